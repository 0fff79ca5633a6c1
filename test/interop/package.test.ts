// Both ways to install start from the committed files, as a user's would.

import { mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { query, write } from '../../harness/client.ts';
import { startPromsketch } from '../../harness/processes.ts';
import { evenSeries, valuesOf } from '../support/servers.ts';
import { run, serversOfFile } from './support.ts';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

const PROGRAM = `
  import { parseConfig, SlidingWindow, startServer } from 'promsketch';

  const window = new SlidingWindow({ retention: 60_000, sketches: [] });
  [1, 2, 6].forEach((value, i) => window.append(1000 * i, value));
  const [{ value }] = window.evaluate('avg_over_time', { start: 0, end: 2000 });

  const server = await startServer({ config: parseConfig({}), port: 0 });
  const { status } = await fetch(server.url + '/-/ready');
  await server.close();
  console.log(JSON.stringify({ value, status }));
`;

const keep = serversOfFile();
const scratch = mkdtempSync(join(tmpdir(), 'promsketch-'));
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

/** A clone has no dist/, so packing has to build it. */
async function pack() {
  const clone = join(scratch, 'clone');
  await run('git', ['clone', ROOT, clone]);
  symlinkSync(join(ROOT, 'node_modules'), join(clone, 'node_modules'));
  await run('npm', ['pack'], { cwd: clone });
  return join(
    clone,
    readdirSync(clone).find((name) => name.endsWith('.tgz')),
  );
}

// An install from git fetches every development dependency, so a short run leaves it out.
const isShortRun = Number(process.env.TEST_RUNS) < 100;

describe.each([
  ['tarball', pack],
  ...(isShortRun ? [] : [['git URL', () => `git+${pathToFileURL(ROOT)}`]]),
])('installed from a %s', (name, source) => {
  const cwd = join(scratch, name);

  beforeAll(async () => {
    mkdirSync(cwd);
    writeFileSync(join(cwd, 'package.json'), '{"private": true}');
    const flags = ['--prefer-offline', '--no-audit', '--no-fund'];
    await run('npm', ['install', ...flags, await source()], { cwd });
  });

  test('the command serves a write and a query', async () => {
    const { url } = await keep(startPromsketch({}, [join(cwd, 'node_modules/.bin/promsketch')]));
    await write(url, [evenSeries({ __name__: 'm' }, Date.now() - 10_000, [1, 2, 6])]);
    expect(valuesOf(await query(url, 'avg_over_time(m[1h])'))).toEqual(['3']);
  });

  test('every kernel comes built', () => {
    const kernels = readdirSync(join(ROOT, 'kernels'), { withFileTypes: true })
      .filter((entry) => entry.isDirectory())
      .map((folder) => `${folder.name}.wasm`);
    expect(readdirSync(join(cwd, 'node_modules/promsketch/dist/kernels'))).toEqual(kernels);
  });

  test('a program imports the window and the server', async () => {
    writeFileSync(join(cwd, 'main.mjs'), PROGRAM);
    const output = await run(process.execPath, ['main.mjs'], { cwd });
    expect(output).toContain('{"value":3,"status":200}');
  });
});
