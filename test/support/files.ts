import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** The path of a config.yml that lasts as long as the test. */
export function configFile(contents) {
  const folder = mkdtempSync(join(tmpdir(), 'promsketch-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'config.yml'), contents);
  return join(folder, 'config.yml');
}
