import fc from 'fast-check';
import { pino } from 'pino';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { backfilled, metric, query, write, writeHistory } from '../../harness/client.ts';
import { dataset } from '../../harness/datasets.ts';
import { startFaultyProxy } from '../../harness/faulty-proxy.ts';
import {
  flushVictoriaMetrics,
  type Running,
  startPromsketch,
  startVictoriaMetrics,
  waitFor,
} from '../../harness/processes.ts';
import { errorOf } from '../../harness/statistics.ts';
import { DAY } from '../../src/base/duration.ts';
import { labelsFrom } from '../../src/base/labels.ts';
import { BackendClient } from '../../src/remote/backend/client.ts';
import { BackendMonitor } from '../../src/remote/backend/monitor.ts';
import { BackendReader } from '../../src/remote/backend/reader.ts';
import { countUp, evenSeries, serve, valuesOf } from '../support/servers.ts';
import { pointsOf, serversOfFile, WINDOW_CALLS } from './support.ts';

/** In seconds: the newest sample. VictoriaMetrics withholds the latest 30 seconds. */
const T = Math.floor(Date.now() / 60_000) * 60 - 600;
const SAMPLES = 30_000;
const NAMES = ['zipf', 'uniform', 'latency'];
/** It keeps about 12 digits of a value. */
const ROUNDING = 1e-9;

const TEXTS = ['', ...'x xy XY xzy x.y x\ny \n x\n \ny y yy'.split(' ')];

const keep = serversOfFile();
let victoria: Running;
let promsketch: Running;

beforeAll(async () => {
  victoria = await keep(startVictoriaMetrics());
  const odd = { someNaN: [1, NaN, 3, 4, NaN], infinite: [1, 2, Infinity, 4, 5] };
  await write(
    victoria.url,
    Object.entries({ ...odd, stale: [1, 2, 'stale', 4, 'stale'] }).map(([name, values]) =>
      evenSeries({ __name__: 'odd', name }, (T - 4) * 1000, values),
    ),
  );
  await write(
    victoria.url,
    TEXTS.map((a) => evenSeries({ __name__: 'text', ...(a && { a }) }, T * 1000, [1])),
  );
  await writeHistory(victoria.url, {
    start: (T - SAMPLES + 1) * 1000,
    interval: 1000,
    series: NAMES.map((name) => ({
      labels: labelsFrom({ __name__: 'long', name, note: '"é😀"\n' }),
      values: dataset(name, SAMPLES, 1),
    })),
  });
  await waitFor('the samples to be searchable', async () => {
    await flushVictoriaMetrics(victoria);
    const total = 'sum(count_over_time(long[1d]))';
    const { body } = await query(victoria.url, total, { time: T, nocache: 1 });
    return Number(body.data.result[0]?.value[1]) === NAMES.length * SAMPLES;
  });
  const series = ['long', 'odd', 'text'].map((match) => ({
    match,
    window: '1d',
    sketches: ['udd', 'theta'],
  }));
  promsketch = await keep(
    startPromsketch({
      config: { backend: { url: victoria.url }, cache: { learn: false, series } },
    }),
  );
  await backfilled(promsketch.url);
});

async function expectAgreement(promql, when, parameters, tolerance) {
  const reply = await query(promsketch.url, promql, { ...when, ...parameters });
  const ours = pointsOf(reply);
  const direct = await query(victoria.url, promql, when);
  // The functions beyond Prometheus drop the name behind every backend. It keeps it for these two.
  if (/^(?:median|quantiles)_over_time/.test(promql)) {
    for (const { metric } of direct.body.data.result) delete metric.__name__;
  }
  const theirs = pointsOf(direct);
  expect(theirs).not.toEqual({});
  expect(Object.keys(ours).sort()).toEqual(Object.keys(theirs).sort());
  for (const [key, { value }] of Object.entries(theirs))
    expect.soft(errorOf(ours[key].value, value), key).toBeLessThanOrEqual(tolerance);
  return reply.source;
}

const CALLS = [
  ...WINDOW_CALLS.filter((call) => !call.startsWith('absent')).map((call) => `${call}W)`),
  'distinct_over_time(W)',
  'sum2_over_time(W)',
  'median_over_time(W)',
  'quantiles_over_time("phi", 0.5, 0.99, W)',
  ...['count_le', 'count_gt', 'share_le', 'share_gt'].map((name) => `${name}_over_time(W, 3)`),
];

describe.each([
  ['an instant query', { time: T }],
  ['a range query', { start: T - 120, end: T, step: 30 }],
])('%s', (_, when) => {
  test.each(CALLS)('%s on raw samples is a hit, equal but for rounding', (call) =>
    expectAgreement(call.replace('W', 'long[1m]'), when, { cache: 'only' }, ROUNDING),
  );

  test.each(CALLS)('%s on a long window is within 5%, and a hit for some series', async (call) => {
    const sources = [];
    for (const name of NAMES) {
      const promql = call.replace('W', `long{name="${name}"}[7h]`);
      sources.push(await expectAgreement(promql, when, {}, 0.05));
    }
    expect(sources).toContain('cache');
  });

  test.each(CALLS)('%s with cache=off is equal but for rounding', (call) =>
    expectAgreement(call.replace('W', 'long[1h]'), when, { cache: 'off' }, ROUNDING),
  );
});

describe.each(['someNaN', 'stale', 'infinite'])('the series %s', (name) => {
  test.each(['count', 'max', 'avg', 'last', 'distinct', 'median', 'sum2'])(
    'has the same %s_over_time',
    (call) =>
      expectAgreement(`${call}_over_time(odd{name="${name}"}[4s])`, { time: T }, {}, ROUNDING),
  );
});

test.each([...CALLS, 'absent_over_time(W)'])('%s has the same points as a series ends', (call) =>
  expectAgreement(
    call.replace('W', 'long{name="uniform"}[3s]'),
    { start: T - 2, end: T + 8, step: 1 },
    {},
    ROUNDING,
  ),
);

test.each([
  ['sum by (note) (avg_over_time(W))', 'cache'],
  ['max without (name) (max_over_time(W)) * 2', 'cache'],
  ['sum_over_time(W) / count_over_time(W)', 'cache'],
  ['sum_over_time(W) - on (name) avg_over_time(W)', 'cache'],
  ['avg_over_time(W) > 1', 'cache'],
  ['1 - (max_over_time(W) > bool 99999)', 'cache'],
  ['count(min_over_time(W)) / avg(count_over_time(W))', 'cache'],
  ['avg_over_time(W) / sum(avg_over_time(W))', 'backend'],
  ['increase(W)', 'backend'],
  ['abs(avg_over_time(W))', 'backend'],
  ['max_over_time(avg_over_time(W)[5m:1m])', 'backend'],
])('%s agrees, from the %s', async (promql, source) => {
  expect(await expectAgreement(promql.replaceAll('W', 'long[1m]'), { time: T }, {}, ROUNDING)).toBe(
    source,
  );
});

test('a long range query has the same steps, which it moves onto multiples', () =>
  expectAgreement(
    'max_over_time(long[10s])',
    { start: T - 207, end: T - 20, step: 2 },
    {},
    ROUNDING,
  ));

test.each(['range_median(long{name="zipf"})', 'rate(long{name="zipf"}[60])', 'sum('])(
  'its own reply to %s is relayed',
  async (promql) => {
    const [ours, theirs] = await Promise.all(
      [promsketch, victoria].map(({ url }) => query(url, promql, { time: T })),
    );
    // The reply says how long it took, which differs between two requests.
    const untimed = ({ text }) => text.replace(/"executionTimeMsec":\d+/, '');
    expect(ours).toMatchObject({ source: 'backend', status: theirs.status });
    expect(untimed(ours)).toBe(untimed(theirs));
  },
);

test('the history came from its export, and every sample of it', async () => {
  expect(
    await metric(victoria.url, 'vm_http_requests_total{path="/api/v1/export"}'),
  ).toBeGreaterThan(0);
  const counts = await query(promsketch.url, 'count_over_time(long[1d])', {
    time: T,
    cache: 'only',
  });
  expect(valuesOf(counts)).toEqual(NAMES.map(() => `${SAMPLES}`));
  expect(promsketch.log()).not.toMatch(/"level":"(warn|error)"/);
});

test.each([
  ['avg_over_time(long[3h])', 'cache'],
  ['avg_over_time(long[179m])', 'cache'],
  ['avg_over_time(long[4h] offset 1m) > 0', 'cache'],
  ['sum by (__name__) (avg_over_time(long[4h]))', 'backend'],
  ['max_over_time(long[4h]) - on (__name__, name) min_over_time(long[4h])', 'backend'],
  ['count_over_time({__graphite__="lo*g"}[1m])', 'backend'],
  ['count_over_time(long{__graphite__!="x"}[1m])', 'backend'],
])('%s has the same names, from the %s', async (promql, source) => {
  const answered = await expectAgreement(promql, { time: T }, {}, 0.05);
  expect(answered.replace('mixed', 'cache')).toBe(source);
});

test.each([
  [{ time: new Date(T * 1000).toISOString() }, 'cache'],
  [{ time: T - 0.5 }, 'cache'],
  [{ time: T * 1000 }, 'backend'],
  [{ time: `${T}000000` }, 'backend'],
  [{ time: new Date(T * 1000).toISOString().slice(0, 16).concat('Z') }, 'backend'],
  [{ start: (T - 60) * 1000, end: T * 1000, step: 30 }, 'backend'],
  [{ start: T - 60, end: T, step: '0.5m' }, 'backend'],
  [{ start: T - 12_000, end: T, step: 1 }, 'backend'],
])('a query at %j agrees, from the %s', async (when, source) => {
  const promql = 'count_over_time(long{name="zipf"}[1m])';
  expect(await expectAgreement(promql, when, {}, 0)).toBe(source);
});

test('a time that only it can read is an error with cache=only', async () => {
  const { status, body } = await query(promsketch.url, 'long', { time: '-5m', cache: 'only' });
  expect([status, body.error]).toEqual([422, expect.stringContaining('the time "-5m"')]);
});

test('a regular expression selects the same series, or is passed on', async () => {
  const pieces =
    'x y z . .* .+ .? .*? \\n \\. [^z] [xy]+ | | (x|y) (.*) (|y) (.) (.|y) [^\\n] .{1} .{0,} x* ^ $ \\b (?i) (?-s) \\s';
  const regex = fc.array(fc.constantFrom(...pieces.split(' ')), { maxLength: 4 });
  const sources = [];
  await fc.assert(
    fc.asyncProperty(regex, fc.constantFrom('=~', '!~'), async (parts, operator) => {
      const promql = `count_over_time(text{a${operator}${JSON.stringify(parts.join(''))}}[1m])`;
      const [ours, theirs] = await Promise.all(
        [promsketch, victoria].map(({ url }) => query(url, promql, { time: T })),
      );
      expect(pointsOf(ours)).toEqual(pointsOf(theirs));
      sources.push(ours.source);
    }),
    { numRuns: Number(process.env.TEST_RUNS ?? 300) },
  );
  expect(sources.filter((source) => source === 'cache').length).toBeGreaterThan(sources.length / 3);
});

/** It hides X-Server-Hostname, and refuses the paths given. */
async function proxyBefore({ url }, refused = /^$/) {
  const proxy = await startFaultyProxy(url);
  proxy.fault = async ({ path, response, forward }) => {
    const { status, body } = refused.test(path) ? { status: 403, body: '' } : await forward();
    return Boolean(response.writeHead(status).end(body));
  };
  onTestFinished(proxy.stop);
  return proxy;
}

async function infoOf({ url }) {
  const client = new BackendClient(new URL(url));
  const options = { logger: pino({ level: 'silent' }), windows: () => [], onInfo() {} };
  const monitor = new BackendMonitor(client, { ...options, interval: 60_000 });
  await monitor.probe();
  monitor.stop();
  await client.close();
  return monitor.info;
}

test.each([
  [/^$/, 31 * DAY],
  [/status|metrics/, undefined],
])('it is known behind a proxy that refuses %s', async (refused, time) => {
  expect(await infoOf(await proxyBefore(victoria, refused))).toMatchObject({
    kind: 'victoriametrics',
    dialect: { options: { minNamelessAverage: 3 * 3_600_000 } },
    latencyOffset: 30_000,
    retention: { time },
  });
});

test.each([
  ['2', 62],
  ['1.5y', 547.5],
  ['36h', 1.5],
])('a retention of %s is %d days, and its other flags are followed', async (period, days) => {
  const flags = [`-retentionPeriod=${period}`, '-search.latencyOffset=0s', '-search.disableCache'];
  const other = await startVictoriaMetrics({ flags });
  onTestFinished(() => other.stop('SIGKILL'));
  expect(await infoOf(other)).toMatchObject({
    dialect: { options: { minNamelessAverage: undefined } },
    latencyOffset: 0,
    retention: { time: days * DAY, maybeLess: false },
  });
});

test('a query for the present is moved back, and the newest points of a graph repeat', async () => {
  // A sample every 20 seconds, placed so that the test's few seconds change no answer.
  const now = Math.floor(Date.now() / 1000);
  const live = evenSeries({ __name__: 'live' }, (now - 192) * 1000, countUp(10), 20_000);
  await write(victoria.url, [live]);
  await waitFor('the samples to be searchable', async () => {
    await flushVictoriaMetrics(victoria);
    return valuesOf(await query(victoria.url, 'live', { nocache: 1 })).length > 0;
  });
  const cache = { learn: false, series: [{ match: 'live', window: '1h' }] };
  const url = await serve({ backend: { url: victoria.url }, cache });
  await backfilled(url);
  for (const when of [{ time: now }, { start: now - 92, end: now, step: 20 }]) {
    const [ours, theirs] = await Promise.all(
      [url, victoria.url].map((server) => query(server, 'max_over_time(live[10m])', when)),
    );
    expect([ours.source, pointsOf(ours)]).toEqual(['cache', pointsOf(theirs)]);
    expect(Object.values(pointsOf(ours)).at(-1).value).toBe(8);
  }
});

test('more series than it will list are counted, and their labels looked up', async () => {
  const count = 30_500;
  const many = countUp(count).map((i) =>
    evenSeries({ __name__: 'many', i: `${i}` }, T * 1000, [1]),
  );
  await write(victoria.url, many);
  await waitFor('the series to be searchable', async () => {
    await flushVictoriaMetrics(victoria);
    const reply = await query(victoria.url, 'count(many)', { time: T, nocache: 1 });
    return Number(valuesOf(reply)[0]) === count;
  });
  const statusOf = async (path) =>
    (await fetch(`${victoria.url}/api/v1/${path}?match[]=many&start=${T - 60}`)).status;
  expect([await statusOf('series'), await statusOf('labels')]).toEqual([422, 200]);

  const client = new BackendClient(new URL(victoria.url));
  onTestFinished(() => client.close());
  const matchers = [{ name: '__name__', operator: '=', value: 'many' }];
  const span = { start: (T - 60) * 1000, end: Date.now() };
  const reader = new BackendReader(
    client,
    { info: await infoOf(victoria) },
    pino({ level: 'silent' }),
  );
  expect(await reader.countSeries(matchers, span, 1e6, AbortSignal.timeout(30_000))).toBe(count);
});
