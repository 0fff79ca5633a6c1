import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** A folder that lasts as long as the test. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'promsketch-'));
  onTestFinished(() => rmSync(folder, { recursive: true, maxRetries: 3 }));
  return folder;
}

/** The path of a config.yml that lasts as long as the test. */
export function configFile(contents) {
  const file = join(scratchFolder(), 'config.yml');
  writeFileSync(file, contents);
  return file;
}
