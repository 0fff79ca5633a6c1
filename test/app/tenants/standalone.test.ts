import { cpSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pino } from 'pino';
import { expect, test } from 'vitest';
import { freePorts, urlAt } from '../../../harness/cluster.ts';
import { waitFor } from '../../../harness/processes.ts';
import { explain } from '../../../src/app/cli/explain.ts';
import { parseConfig } from '../../../src/index.ts';
import { configFile, scratchFolder } from '../../support/files.ts';
import { countUp, serve, serveWithLog } from '../../support/servers.ts';
import { askAs, tenantsIn, valueAs, writeAs } from '../../support/tenants.ts';

const tenancy = { enabled: true };
const VALUES = { red: 70_001, blue: 70_002 };

const rulesOf = (name) =>
  configFile(
    `groups: [{name: ${name}, interval: 50ms, rules: [{record: copy, expr: m}, {alert: A, expr: 'm > 0'}]}]`,
  );

async function writeBoth(url) {
  for (const [name, value] of Object.entries(VALUES))
    expect(await writeAs(url, name, { m: value, [`only_${name}`]: 1 })).toMatchObject({
      status: 204,
    });
}

/** Each route must show a tenant its own name or value, and neither of any other. */
async function expectApart(url, extraPaths = []) {
  const [all, now] = [encodeURIComponent('{__name__=~".+"}'), Date.now() / 1000];
  const paths = [
    'query?query=m',
    `query_range?query=m&start=${now - 1}&end=${now}&step=1`,
    `series?match[]=${all}`,
    'label/__name__/values',
    'status/cache',
    ...extraPaths,
  ];
  for (const path of [...paths.map((one) => `/api/v1/${one}`), '/metrics']) {
    for (const tenant of ['red', 'blue', 'green', 'anonymous']) {
      const { status, text } = await askAs(url, tenant, path);
      const shown = Object.entries(VALUES)
        .filter(([name, value]) =>
          new RegExp(`["_]${name}"|"${value}"|"7.000${value % 10}e`).test(text),
        )
        .map(([name]) => name);
      expect([status, shown], `${tenant} ${path}`).toEqual([200, tenant in VALUES ? [tenant] : []]);
    }
  }
}

/** A data directory as `kill -9` would leave it. */
function crashed(path) {
  const copy = scratchFolder();
  cpSync(path, copy, { recursive: true, filter: (file) => !/lock-|\.tmp$/.test(file) });
  return copy;
}

test('no route shows a tenant the series, rules or alerts of another', async () => {
  const tenants = {
    red: { rule_files: [rulesOf('red')] },
    blue: { rule_files: [rulesOf('blue')] },
  };
  const lines = [];
  const logger = pino({}, { write: (line) => lines.push(JSON.parse(line)) });
  const url = await serve({ tenancy: { ...tenancy, tenants } }, { logger });
  await writeBoth(url);
  for (const name in VALUES)
    await waitFor('an alert', () => valueAs(url, name, 'count(ALERTS) and count(copy)'));
  await expectApart(url, ['rules', 'alerts', 'query?query=copy']);

  const params = new URLSearchParams({ query: 'only_red' });
  expect(await explain({ url: new URL(url), tenant: 'red', params })).toMatch(/series: +1/);
  expect(await explain({ url: new URL(url), tenant: 'blue', params })).toMatch(/series: +0/);
  const warned = lines.filter(({ msg }) => msg.includes('no alert is sent'));
  expect(warned.map(({ tenant }) => tenant).sort()).toEqual(['blue', 'red']);

  // Tenants without a cache share a service, whose counts none of them may see.
  const { data } = JSON.parse((await askAs(url, 'green', '/api/v1/status/cache')).text);
  expect(data).toMatchObject({ tenant: 'green', series: 0, queries: { cache: 0 } });
  const { text, headers } = await askAs(url, undefined, '/metrics');
  const types = text.match(/^# TYPE .*/gm);
  expect(types).toEqual([...new Set(types)]);
  expect(text).toContain('promsketch_write_requests_total{code="204",tenant="red"} 1\n');
  expect(headers['content-type']).toContain('version=0.0.4');
  expect((await askAs(await serve(), 'red', '/metrics')).text).not.toContain('tenant=');
});

test("data from before tenancy is the default tenant's, and every name survives a crash", async () => {
  const before = scratchFolder();
  await writeAs(await serve({}, { storagePath: before }), undefined, { m: 9 });
  const storagePath = crashed(before);
  const url = await serve({ tenancy }, { storagePath });
  const odd = ['Red', '...', "!-_.*'()", '__proto__', 'constructor', 'Z'.repeat(150)];
  await writeBoth(url);
  for (const [i, name] of odd.entries()) await writeAs(url, name, { m: i });
  await valueAs(url, 'green', 'm');
  const folders = readdirSync(storagePath).filter((name) => name.startsWith('tenant'));
  expect(folders.filter((name) => /^tenant[-=][a-z\d_]+$/.test(name))).toHaveLength(odd.length + 2);

  // Stored tenants start even if the limit has been lowered.
  const after = crashed(storagePath);
  const again = await serveWithLog(
    { tenancy: { ...tenancy, max_tenants: 1 } },
    { storagePath: after },
  );
  await expectApart(again.url);
  for (const [i, name] of odd.entries()) expect(await valueAs(again.url, name, 'm')).toBe(`${i}`);
  for (const who of [undefined, 'anonymous']) expect(await valueAs(again.url, who, 'm')).toBe('9');
  await again.close();
  expect(await valueAs(await serve({}, { storagePath: after }), undefined, 'm')).toBe('9');
});

test('a tenant that cannot start gets a 503, and starts once it can', async () => {
  const storagePath = scratchFolder();
  const url = await serve({ tenancy }, { storagePath });
  writeFileSync(join(storagePath, 'tenant-red'), '');
  const refusal = { status: 503, text: expect.stringContaining('cannot start') };
  expect(await writeAs(url, 'red', { m: 1 })).toMatchObject(refusal);
  rmSync(join(storagePath, 'tenant-red'));
  await writeAs(url, 'red', { m: 2 });
  expect(await valueAs(url, 'red', 'm')).toBe('2');
});

test('bad names are refused, reads take no place, and a write past the limit names it', async () => {
  const url = await serve({ tenancy: { ...tenancy, max_tenants: 3 } });
  for (const name of [
    '',
    '.',
    '..',
    '../a',
    'a b',
    'a\\b',
    'é',
    'a|',
    '__mimir_cluster',
    'a'.repeat(151),
  ]) {
    expect(await valueAs(url, name, 'm'), name).toMatch(/^400 X-Scope-OrgID must be/);
    expect((await writeAs(url, name, { m: 1 })).status, name).toBe(400);
  }
  for (const i of countUp(5)) expect(await valueAs(url, `reader${i}`, 'm')).toBe('');
  await writeBoth(url);
  const refusal = { status: 400, text: expect.stringContaining('tenancy.max_tenants (3)') };
  expect(await writeAs(url, 'green', { m: 1 })).toMatchObject(refusal);
  expect(await tenantsIn(url)).toEqual(['anonymous', 'red', 'blue']);
  expect(await valueAs(url, 'red|blue', 'm')).toMatch(/^422 several tenants/);
  expect(await valueAs(url, 'red|red', 'm')).toBe('70001');
  expect((await writeAs(url, 'red|blue', { m: 1 })).status).toBe(400);
});

test("one tenant's flood of series meets its own limits, and costs another nothing", async () => {
  const tenants = { blue: { limits: { series: 3 } } };
  const url = await serve({ tenancy: { ...tenancy, tenants }, cache: { memory_limit: '1MiB' } });
  await writeAs(url, 'blue', { m: 2 });
  const flood = Object.fromEntries(countUp(2000).map((i) => [`m${i}`, i]));
  expect((await writeAs(url, 'red', flood)).text).toContain('cache.memory_limit');
  expect((await writeAs(url, 'blue', { n: 3, o: 4 })).status).toBe(204);
  expect(await valueAs(url, 'blue', 'sum({__name__=~".+"})')).toBe('9');
  expect((await writeAs(url, 'blue', { p: 5 })).text).toContain('limits.series (3)');
});

test('a token reaches only its tenants, with the rights that it has for each', async () => {
  const tokens = [
    { token: 'all', rights: ['admin'] },
    { token: 'red', rights: ['admin'], tenants: ['red'] },
    { token: 'two', rights: ['read'], tenants: ['red'] },
    { token: 'two', rights: ['read', 'write'], tenants: ['blue'] },
  ];
  const [port] = await freePorts(1);
  const url = await serve(
    { tenancy, access: { tokens }, cluster: { self: urlAt(port) } },
    { port },
  );
  const as = (token, tenant = undefined) => ({
    authorization: `Bearer ${token}`,
    'x-scope-orgid': tenant,
  });
  const written = [
    as('red'),
    as('two', 'blue'),
    as('two', 'red'),
    as('red', 'new'),
    as('no', 'new'),
  ];
  const statuses = [];
  for (const [i, who] of written.entries())
    statuses.push((await writeAs(url, who, { m: i })).status);
  expect(statuses).toEqual([204, 204, 403, 403, 401]);
  expect(await valueAs(url, as('two', 'red'), 'm')).toBe('0');
  expect(await valueAs(url, as('all', 'blue'), 'm')).toBe('1');
  expect(await valueAs(url, as('two'), 'm')).toMatch(/^400 this token is for several/);
  for (const tenant of ['blue', 'anonymous', 'red|blue'])
    expect(await valueAs(url, as('red', tenant), 'm')).toMatch(/^403/);
  expect(await tenantsIn(url, as('red'))).toEqual(['red']);
  expect(await tenantsIn(url, as('red', 'blue'))).toEqual([]);
  expect(await tenantsIn(url, as('all'))).toEqual(['anonymous', 'red', 'blue']);
  const post = async (who, path) => (await askAs(url, who, path, { method: 'POST' })).status;
  for (const path of ['/-/reload', '/cluster/v1/tenants', '/cluster/v1/hello'])
    expect(await post(as('red'), path), path).toBe(403);
  expect(await post(as('all', 'red'), '/cluster/v1/tenants')).toBe(403);
  expect(await post(as('all'), '/-/reload')).toBe(200);
  const { headers } = await askAs(url, as('red'), '/api/v1/labels');
  expect(headers['x-content-type-options']).toBe('nosniff');
});

test("a reload starts new tenants' rules, and one bad file changes no tenant", async () => {
  let next = {};
  const { url, reload } = await serveWithLog({ tenancy }, { reread: () => parseConfig(next) });
  const groupsOf = async (name) =>
    JSON.parse((await askAs(url, name, '/api/v1/rules')).text).data.groups.map(({ name }) => name);
  const withRules = (blue) => ({
    tenancy: {
      ...tenancy,
      tenants: { red: { rule_files: [rulesOf('r')] }, blue: { rule_files: [blue] } },
    },
  });
  await writeAs(url, 'red', { m: 1 });
  next = withRules(configFile('groups: 1'));
  expect(reload()).toContain('groups');
  const { text } = await askAs(url, 'red', '/-/reload', { method: 'POST' });
  expect(JSON.parse(text).error).toBe('failed to reload the config: see the log');
  expect([await groupsOf('red'), await groupsOf('blue')]).toEqual([[], []]);
  next = withRules(rulesOf('b'));
  expect(reload()).toBeUndefined();
  expect([await groupsOf('red'), await groupsOf('blue')]).toEqual([['r'], ['b']]);
  expect(await valueAs(url, 'red', 'm')).toBe('1');
});

/** Resolves to a function that starts one member, by its index. */
async function planCluster(size) {
  const ports = await freePorts(size);
  return (i, settings = { tenancy }) =>
    serveWithLog(
      { ...settings, cluster: { self: urlAt(ports[i]), peers: ports.map(urlAt) } },
      { port: ports[i] },
    );
}

test('every node of a cluster keeps tenants apart, also after it restarts empty', async () => {
  const start = await planCluster(3);
  const nodes = await Promise.all(countUp(3).map((i) => start(i)));
  await writeBoth(nodes[0].url);
  for (const { url } of nodes) await expectApart(url);
  await nodes[2].close();
  const { url } = await start(2);
  const values = ['red', 'blue', 'green'].map((name) => valueAs(url, name, 'm'));
  expect(await Promise.all(values)).toEqual(['70001', '70002', '']);
});

test("a member without tenancy is given none of a tenant's samples", async () => {
  const start = await planCluster(2);
  const [on, off] = [await start(0), await start(1, {})];
  expect((await writeAs(on.url, undefined, { m: 1 })).status).toBe(204);
  const refusal = { status: 503, text: expect.stringContaining('does not speak') };
  expect(await writeAs(on.url, 'red', { m: 2 })).toMatchObject(refusal);
  expect(await valueAs(off.url, undefined, 'm')).toBe('1');
});
