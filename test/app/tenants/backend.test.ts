import { readdirSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { waitFor } from '../../../harness/processes.ts';
import { MINUTE } from '../../../src/base/duration.ts';
import { parseConfig } from '../../../src/index.ts';
import { configFile, scratchFolder } from '../../support/files.ts';
import { scriptedBackend, serve, serveWithLog } from '../../support/servers.ts';
import { askAs, tenantsIn, valueAs } from '../../support/tenants.ts';

const EMPTY = '{"status":"success","data":{"resultType":"vector","result":[]}}';
const emptyBackend = () => scriptedBackend((_, response) => response.end(EMPTY));
const cache = { learn: false };
const NAMING = ['x-scope-orgid', 'authorization', 'x-api-key', 'thanos-tenant'];
const whose = ({ headers }) => NAMING.flatMap((name) => headers[name] ?? []).join(', ');

/** The tenant and credentials with which a client's look-up reaches the backend. */
async function sentFor(url, backend, who) {
  backend.requests.length = 0;
  await askAs(url, who, '/api/v1/labels');
  return backend.requests.map(whose).join(' and ');
}

test("credentials go only with their own tenant, and what a client's read is not kept", async () => {
  const [backend, other] = [await emptyBackend(), await emptyBackend()];
  const tenants = {
    red: { backend: { authorization: { credentials: 'red-secret' } } },
    apart: { backend: { url: other.url } },
  };
  const url = await serve({
    backend: {
      url: backend.url.replace('//', '//u:p@'),
      headers: { 'X-Scope-OrgID': 'ours', 'X-Api-Key': 'key' },
    },
    cache,
    tenancy: { enabled: true, tenants },
  });
  const client = (name) => ({ 'x-scope-orgid': name, authorization: 'Bearer client' });
  for (const [who, sent] of [
    [undefined, 'ours, Basic dTpw, key'],
    ['ours', ''],
    ['red', 'red, Bearer red-secret'],
    ['red', ''],
    [client('red'), 'red, Bearer client'],
    [client('blue'), 'blue, Bearer client'],
    [client('blue'), 'blue, Bearer client'],
    ['blue', 'blue'],
    ['blue', ''],
    [{ 'x-scope-orgid': 'red', 'thanos-tenant': 't' }, 'red, t'],
    ['ours|red', 'ours|red'],
    ['ours|red', 'ours|red'],
    [client('red|blue'), 'red|blue, Bearer client'],
  ])
    expect(await sentFor(url, backend, who), JSON.stringify(who)).toBe(sent);
  expect(await sentFor(url, other, 'apart')).toBe('apart');
  expect(await valueAs(url, 'apart|red', 'm')).toMatch(/^422 .*own backend.url/);
});

test('a bound token cannot name a tenant by another header', async () => {
  const backend = await emptyBackend();
  const url = await serve({
    backend: { url: backend.url },
    cache,
    tenancy: { enabled: true },
    access: { tokens: [{ token: 't', rights: ['read'], tenants: ['red'] }] },
  });
  const who = { authorization: 'Bearer t', 'thanos-tenant': 'blue' };
  expect(await sentFor(url, backend, who)).toBe('red');
});

test("rules' results and alerts name their tenant, and lack the default tenant's credentials", async () => {
  const [backend, receiver] = [await emptyBackend(), await emptyBackend()];
  const rules = 'groups: [{name: g, interval: 50ms, rules: [{alert: A, expr: vector(1)}]}]';
  const red = { rule_files: [configFile(rules)], alerting: { alertmanagers: [receiver.url] } };
  await serve({
    backend: {
      url: backend.url,
      write_url: `${receiver.url.replace('//', '//u:p@')}/push`,
      write: { authorization: { credentials: 'secret' } },
    },
    ingest: { external_labels: {} },
    cache: { max_lag: '100ms' },
    tenancy: { enabled: true, tenants: { red } },
  });
  const sent = () => receiver.requests.filter(({ headers }) => headers['x-scope-orgid'] === 'red');
  const sentTo = (path) => sent().find(({ url }) => url === path);
  await waitFor('both', () => sentTo('/push') && sentTo('/api/v2/alerts'));
  expect(new Set(sent().map(whose))).toEqual(new Set(['red']));
  // The default tenant, which has no rules, only tries its write_url at the start.
  const others = receiver.requests.filter((request) => !sent().includes(request));
  expect(others.map(whose)).toEqual(['Bearer secret']);
  const [{ generatorURL }] = JSON.parse(sentTo('/api/v2/alerts').body);
  expect(generatorURL).toMatch(/\/graph\?g0.expr=.*&tenant=red$/);
});

test.each([
  ['with caches', {}],
  ['that are passed on', { authorization: 'Bearer client' }],
])("of two tenants %s, one's flood of queries leaves the other its slots", async (_, headers) => {
  const backend = await scriptedBackend((request, response) => {
    if (!request.url.endsWith('query=slow')) response.end(EMPTY);
  });
  const url = await serve({
    backend: { url: backend.url },
    cache,
    limits: { concurrent_queries: 1, queued_queries: 1 },
    tenancy: { enabled: true },
  });
  const as = (name) => ({ 'x-scope-orgid': name, ...headers });
  const flood = [1, 2, 3].map(() => valueAs(url, as('red'), 'slow'));
  expect(await Promise.race(flood)).toMatch(/^503 limits.concurrent_queries/);
  expect(await valueAs(url, as('blue'), 'm')).toBe('');
  backend.stop();
  await Promise.all(flood);
});

test('at the limit a query is passed on, until an idle tenant gives up its place and files', async () => {
  const [backend, storagePath] = [await emptyBackend(), scratchFolder()];
  const tenancy = { enabled: true, max_tenants: 4, tenants: { listed: {} } };
  const url = await serve({ backend: { url: backend.url }, cache, tenancy }, { storagePath });
  for (const name of ['idle', 'busy', 'late']) expect(await sentFor(url, backend, name)).toBe(name);
  expect(await tenantsIn(url)).toEqual(['anonymous', 'listed', 'idle', 'busy']);

  const { now } = Date;
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() + 6 * MINUTE);
  onTestFinished(() => clock.mockRestore());
  await valueAs(url, 'busy', 'm');
  clock.mockImplementation(() => now() + 11 * MINUTE);
  await waitFor('the folder to go', () => !readdirSync(storagePath).includes('tenant-idle'));
  await valueAs(url, 'late', 'm');
  expect(await tenantsIn(url)).toEqual(['anonymous', 'listed', 'busy', 'late']);
});

test('a reload moves a running tenant to its own backend, and takes its credentials back', async () => {
  const [common, own] = [await emptyBackend(), await emptyBackend()];
  const configOf = (tenants) => ({
    backend: { url: common.url },
    cache,
    tenancy: { enabled: true, tenants },
  });
  let next = configOf({});
  const options = { reread: () => parseConfig(next), storagePath: scratchFolder() };
  const { url, reload } = await serveWithLog(next, options);
  expect(await sentFor(url, common, 'red')).toBe('red');
  next = configOf({ red: { backend: { url: own.url, authorization: { credentials: 's' } } } });
  reload();
  expect(await sentFor(url, own, 'red')).toBe('red, Bearer s');
  next = configOf({});
  reload();
  expect(await sentFor(url, common, 'red')).toBe('red');

  // The look-up is kept now, so only an invalidation sends it to the backend again.
  const who = { 'x-scope-orgid': 'red', authorization: 'Bearer gateway' };
  await askAs(url, who, '/api/v1/cache/invalidate?match[]=m', { method: 'POST' });
  expect(await sentFor(url, common, 'red')).toBe('red');
});
