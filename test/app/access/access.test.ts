import { writeFileSync } from 'node:fs';
import { hashSync } from 'bcryptjs';
import { pino } from 'pino';
import { request } from 'undici';
import { describe, expect, onTestFinished, test } from 'vitest';
import { query } from '../../../harness/client.ts';
import { waitFor } from '../../../harness/processes.ts';
import { Host } from '../../../src/app/host.ts';
import { createApp } from '../../../src/app/http/app.ts';
import { loadWebConfig } from '../../../src/config/web-file.ts';
import { loadConfig, parseConfig } from '../../../src/index.ts';
import { configFile } from '../../support/files.ts';
import { scriptedBackend, serve, serveWithLog } from '../../support/servers.ts';

const RIGHTS = ['read', 'write', 'admin'];
const access = { tokens: RIGHTS.map((right) => ({ token: `secret-${right}`, rights: [right] })) };
const basic = (name, password) => `Basic ${Buffer.from(`${name}:${password}`).toString('base64')}`;
const usersFile = (password = 'secret-pass') =>
  configFile(`basic_auth_users: {ann: '${hashSync(password, 4)}'}`);

async function send(url, { method = 'GET', ...headers } = {}) {
  const response = await request(url, { method, headers });
  return {
    status: response.statusCode,
    headers: response.headers,
    text: await response.body.text(),
  };
}

function rightFor(url) {
  if (/^\/-\/(?:healthy|ready)$/.test(url)) return 'none';
  if (/\/(?:write|otlp\/v1\/metrics)$/.test(url)) return 'write';
  return /\/(?:reload|invalidate)$/.test(url) ? 'admin' : 'read';
}

describe.each(['standalone', 'with a backend'])('%s', (mode) => {
  test('every route refuses no credentials, wrong ones and too few rights, and takes the right ones', async () => {
    const backend = mode === 'standalone' ? {} : { url: (await scriptedBackend()).url };
    const config = parseConfig({ access, backend, cluster: { self: 'http://127.0.0.1:1' } });
    const host = new Host({
      config,
      logger: pino({ level: 'silent' }),
      workers: 1,
      webConfigFile: usersFile(),
      reread: () => config,
    });
    const app = createApp(host);
    await host.start();
    const base = await app.listen({ host: '127.0.0.1', port: 0 });
    onTestFinished(() => Promise.all([app.close(), host.stop()]));

    const routes = routesOf(app);
    expect(routes.map(({ url }) => url)).toEqual(
      expect.arrayContaining([
        '/',
        '/metrics',
        '/api/v1/write',
        '/api/v1/label/:name/values',
        '/cluster/v1/answer',
        '/-/reload',
      ]),
    );
    for (const { method, url } of [...routes, { method: 'GET', url: '/nothing' }]) {
      const right = rightFor(url);
      const outcomeOf = async (authorization) => {
        const { status } = await send(base + url.replace(':name', 'job'), {
          method,
          authorization,
        });
        return status === 401 || status === 403 ? status : 'let in';
      };
      const strangers = [
        undefined,
        'Bearer wrong',
        'Bearer',
        basic('ann', 'wrong'),
        basic('bob', 'secret-pass'),
        basic('', ''),
        'secret-admin',
      ];
      for (const authorization of strangers)
        expect(await outcomeOf(authorization), `${method} ${url} ${authorization}`).toBe(
          right === 'none' ? 'let in' : 401,
        );
      for (const held of RIGHTS) {
        const expected = ['none', held].includes(right) || held === 'admin' ? 'let in' : 403;
        for (const authorization of [`Bearer secret-${held}`, basic('any', `secret-${held}`)])
          expect(await outcomeOf(authorization), `${method} ${url} with ${held}`).toBe(expected);
      }
      expect(await outcomeOf(basic('ann', 'secret-pass')), `${method} ${url}`).toBe('let in');
    }
  });
});

/** Lists the routes from Fastify's own tree, so that no new route is left out. */
function routesOf(app) {
  const paths = [];
  return app
    .printRoutes({ commonPrefix: false })
    .split('\n')
    .flatMap((line) => {
      const [, indent, part, methods] = /^(.*)── (\S+)(?: \((.*)\))?$/.exec(line) ?? [];
      if (!part) return [];
      paths.splice(Math.floor(indent.length / 4), Infinity, part);
      return (methods?.split(', ') ?? []).map((method) => ({ method, url: paths.join('') }));
    });
}

test("a client's credentials stop here, the backend's come from a file, and neither is ever shown", async () => {
  const backend = await scriptedBackend();
  const credentials_file = configFile('secret-backend\n');
  const { url, log } = await serveWithLog({
    access,
    backend: {
      url: backend.url.replace('//', '//u:secret-url@'),
      authorization: { credentials_file },
    },
  });
  const authorization = 'Bearer secret-read';
  const miss = await send(`${url}/api/v1/query?query=m`, { authorization });
  expect(miss.headers['x-promsketch-reason']).toMatch(/^not_cached/);
  expect(backend.requests.at(-1).headers.authorization).toBe('Bearer secret-backend');
  backend.stop();
  const paths = [
    'api/v1/query?query=m',
    'api/v1/explain?query=m',
    'api/v1/status/cache',
    'metrics',
  ];
  const replies = await Promise.all(paths.map((path) => send(`${url}/${path}`, { authorization })));
  expect(JSON.stringify([replies, log])).not.toContain('secret-');
});

test.each([
  ['0.0.0.0', { authorization: { credentials: 'x' } }, {}, true],
  ['0.0.0.0', { headers: { 'X-Api-Key': 'x' } }, {}, true],
  ['0.0.0.0', { authorization: { credentials: 'x' } }, access, false],
  ['0.0.0.0', {}, {}, false],
  ['127.0.0.1', { authorization: { credentials: 'x' } }, {}, false],
])('on %s with %j and %j, a warning of open access is %s', async (host, client, access, warns) => {
  const { log } = await serveWithLog(
    { access, backend: { url: (await scriptedBackend()).url, ...client } },
    { host },
  );
  expect(log.some((line) => line.startsWith('WARNING'))).toBe(warns);
});

test.each([
  [{}, 200],
  [{ origin: 'OWN', 'sec-fetch-site': 'same-origin' }, 200],
  [{ origin: 'http://other.test' }, 403],
  [{ origin: 'null' }, 403],
  [{ origin: 'http://127.0.0.1:1' }, 403],
  [{ 'sec-fetch-site': 'cross-site' }, 403],
  [{ 'sec-fetch-site': 'same-site' }, 403],
  [{ origin: 'http://rebound.test', host: 'rebound.test', 'sec-fetch-site': 'same-origin' }, 403],
])('a reload and an invalidation with %j get %i', async (headers, status) => {
  const url = await serve({ backend: { url: (await scriptedBackend()).url } });
  for (const path of ['/-/reload', '/api/v1/cache/invalidate?match[]=m'])
    expect(
      (
        await send(url + path, {
          method: 'POST',
          ...headers,
          origin: headers.origin?.replace('OWN', url),
        })
      ).status,
    ).toBe(status);
});

test('a reload takes new passwords, and a wrong file leaves the old ones', async () => {
  const webConfigFile = usersFile('old');
  const { url, reload } = await serveWithLog({}, { webConfigFile });
  const statuses = () =>
    Promise.all(
      ['old', 'new'].map(
        async (password) =>
          (await send(`${url}/metrics`, { authorization: basic('ann', password) })).status,
      ),
    );
  writeFileSync(webConfigFile, 'basic_auth_users: {ann: secret-plain}');
  expect(reload()).toMatch(/:1: basic_auth_users.ann: expected a bcrypt hash(?!.*secret)/);
  expect(await statuses()).toEqual([200, 401]);
  writeFileSync(webConfigFile, `basic_auth_users: {ann: '${hashSync('new', 4)}'}`);
  expect([reload(), await statuses()]).toEqual([undefined, [401, 200]]);
});

describe.each(['', 'basic_auth_users:\n'])('a web config cut short to %j', (contents) => {
  test('cannot turn authentication off in a reload', async () => {
    const webConfigFile = usersFile();
    const { url, reload } = await serveWithLog({}, { webConfigFile });
    writeFileSync(webConfigFile, contents);
    expect(reload()).toContain('no user or token is left');
    expect((await send(`${url}/metrics`)).status).toBe(401);
  });

  test.each([
    [{}, true],
    [access, false],
  ])('with %j, a warning at the start is %s', async (access, warns) => {
    const { log } = await serveWithLog({ access }, { webConfigFile: configFile(contents) });
    expect(log.some((line) => line.includes('names no user'))).toBe(warns);
  });
});

test('a reload cannot take the last token away', async () => {
  const { url, reload } = await serveWithLog({ access }, { reread: () => parseConfig() });
  expect(reload()).toContain('no user or token is left');
  expect((await send(`${url}/metrics`)).status).toBe(401);
});

test.each([
  [loadWebConfig, 'basic_auth_user: {}', 'unknown key'],
  [
    loadWebConfig,
    'tls_server_config: {cert_file: none.pem, key_file: none.key}',
    'cert_file: cannot read it',
  ],
  [loadWebConfig, 'tls_server_config: {cert: secret-1, key: secret-2}', 'tls_server_config: '],
  [loadWebConfig, 'tls_server_config: {min_version: TLS13}', 'it needs cert_file and key_file'],
  [loadConfig, 'access: {tokens: [{token: secret-1}]}', 'rights: expected a list'],
  [loadConfig, 'access: {tokens: [{token: "secret-1" x, rights: [read]}]}', 'invalid YAML'],
  [loadConfig, 'access: {tokens: [{token: *secret-1, rights: [read]}]}', 'invalid YAML'],
  [loadConfig, 'access: {tokens: [{token: !secret-1 , rights: [read]}]}', 'invalid YAML'],
  [
    loadConfig,
    'access: {tokens: [{token_file: none, rights: [read]}]}',
    'token_file: cannot read it',
  ],
  [
    loadConfig,
    'backend: {basic_auth: {username: a, password: secret-1, password_file: b}}',
    'expected either',
  ],
])('bad file %# is refused with its cause, and without its secrets', (load, contents, cause) => {
  const file = configFile(contents);
  expect(() => load(file)).toThrow(cause);
  expect(() => load(file)).not.toThrow('secret-');
});

test('queries wait in a queue, and past the queue a refusal names the settings', async () => {
  const held = [];
  const backend = await scriptedBackend((_, response) => held.push(response));
  const url = await serve({
    backend: { url: backend.url },
    limits: { concurrent_queries: 2, queued_queries: 1 },
  });
  const replies = ['a', 'b', 'c', 'd'].map((promql) => query(url, promql));
  expect((await Promise.race(replies)).body.error).toMatch(
    /limits.concurrent_queries \(2\).*limits.queued_queries \(1\)/,
  );
  await waitFor('two to run', () => held.length === 2);
  expect((await send(`${url}/-/healthy`)).status).toBe(200);
  held[0].end('{}');
  await waitFor('the third to run', () => held.length === 3);
  for (const response of held.slice(1)) response.end('{}');
  expect((await Promise.all(replies)).map(({ status }) => status).sort()).toEqual([
    200, 200, 200, 503,
  ]);
});
