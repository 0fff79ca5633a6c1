import { beforeAll, describe, expect, test } from 'vitest';
import { backfilled, metric, query, write, writeHistory } from '../../harness/client.ts';
import { dataset } from '../../harness/datasets.ts';
import {
  flushVictoriaMetrics,
  type Running,
  startPromsketch,
  startVictoriaMetrics,
  waitFor,
} from '../../harness/processes.ts';
import { errorOf } from '../../harness/statistics.ts';
import { labelsFrom } from '../../src/model/labels.ts';
import { evenSeries, valuesOf } from '../support/servers.ts';
import { pointsOf, serversOfFile, WINDOW_CALLS } from './support.ts';

/** In seconds: the newest sample. VictoriaMetrics withholds the latest 30 seconds. */
const T = Math.floor(Date.now() / 60_000) * 60 - 600;
const SAMPLES = 30_000;
const NAMES = ['zipf', 'uniform', 'latency'];
/** It keeps about 12 digits of a value. */
const ROUNDING = 1e-9;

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
  const series = ['long', 'odd'].map((match) => ({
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
    expect(ours).toMatchObject({ source: 'backend', status: theirs.status, text: theirs.text });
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
