import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { hashSync } from 'bcryptjs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { query } from '../../../harness/client.ts';
import { freePort, PROMSKETCH, startPromsketch, waitFor } from '../../../harness/processes.ts';
import manifest from '../../../package.json' with { type: 'json' };
import { run as runCommand } from '../../../src/app/cli/commands.ts';
import { configFile } from '../../support/files.ts';
import { scriptedBackend, serve } from '../../support/servers.ts';

const run = (...args) =>
  spawnSync(process.execPath, [PROMSKETCH, ...args], { encoding: 'utf8', timeout: 30_000 });

test('--help and --version', () => {
  expect(run('--help')).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('--backend.url'),
  });
  expect(run('--version')).toMatchObject({ status: 0, stdout: `promsketch ${manifest.version}\n` });
});

test.each([
  ['', 'expected a command'],
  ['serve --backend-url=x', 'unknown flag "--backend-url"'],
  ['serve --backend.url', '--backend.url needs a value'],
  ['serve --web.listen-address=9490', '--web.listen-address: expected host:port'],
  ['serve --promql.version=latest', '--promql.version: expected a version'],
  ['serve --config.file=missing.yml', 'missing.yml: cannot read it'],
])('promsketch %s exits 2 with the cause', async (line, cause) => {
  // In this process, since a new one takes two seconds. The next test checks a real exit code.
  const printed = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => printed.mockRestore());
  expect(await runCommand(line.split(' ').filter(Boolean))).toBe(2);
  expect(printed).toHaveBeenCalledWith(expect.stringContaining(cause));
});

test('a bad config exits 2 with its file, line and key', () => {
  const file = configFile('cache:\n  max_lag: soon\n');
  const stderr = expect.stringContaining(`${file}:2: cache.max_lag: expected a duration`);
  expect(run('serve', '--config.file', file)).toMatchObject({ status: 2, stderr });
});

test('check takes a web config, by its flag or by its keys', () => {
  const good = configFile(`basic_auth_users: {ann: '${hashSync('secret', 4)}'}`);
  const bad = configFile('tls_server_config: {cert_file: none.pem, key_file: none.key}');
  const stdout = expect.stringContaining(`${good}: a valid web config, with no TLS and 1 user\n`);
  expect(run('check', good, 'config/with-rules.yml')).toMatchObject({ status: 0, stdout });
  const stderr = expect.stringContaining(`${bad}: tls_server_config.cert_file: cannot read it`);
  expect(run('check', `--web.config.file=${bad}`)).toMatchObject({ status: 2, stderr });
});

test('a port that is taken exits 1', async () => {
  const result = run('serve', `--web.listen-address=${new URL(await serve()).host}`);
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining('already in use') });
});

test('SIGTERM lets a query finish, and exits 0', async () => {
  const held = [];
  const backend = await scriptedBackend((_, response) => held.push(response));
  const server = await startPromsketch({ flags: [`--backend.url=${backend.url}`] });
  const reply = query(server.url, 'sum(m)');
  await waitFor('the backend to be asked', () => held.length);
  const exit = server.stop('SIGTERM');
  await waitFor('the stop to begin', () => server.log().includes('stopping'));
  held[0].end('{}');
  expect([(await reply).status, await exit]).toEqual([200, 0]);
  const lines = server.log().trim().split('\n');
  expect(lines.map((line) => JSON.parse(line).msg).at(-1)).toBe('stopped');
});

test('the demo prints close answers, and the query that it offers works', async () => {
  const args = ['--import=tsx', 'demo/main.ts', '--samples=20000', `--port=${await freePort()}`];
  const demo = spawn(process.execPath, args);
  onTestFinished(() => demo.kill('SIGKILL'));
  let output = '';
  demo.stdout.on('data', (text) => {
    output += text;
  });
  await waitFor('the demo to finish', () => output.includes('Ctrl-C') || demo.exitCode !== null);
  const errors = [...output.matchAll(/([\d.]+)% \|/g)].map(([, error]) => Number(error));
  expect(errors.length).toBeGreaterThan(4);
  expect(Math.max(...errors)).toBeLessThan(5);

  const [, url, promql] = /curl (\S+)\/api\/v1\/query .*'query=(.+)'/.exec(output);
  expect((await query(url, promql)).body.data.result).toHaveLength(1);
  demo.kill('SIGINT');
  expect(await once(demo, 'exit')).toEqual([0, null]);
});
