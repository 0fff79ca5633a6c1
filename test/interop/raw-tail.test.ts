// The same samples go to a real Prometheus and to promsketch.

import { beforeAll, describe, expect, test } from 'vitest';
import { backfilled, query, write, writeHistory } from '../../harness/client.ts';
import { DATASET_NAMES, dataset } from '../../harness/datasets.ts';
import {
  prometheusVersion,
  type Running,
  startPrometheus,
  startPromsketch,
} from '../../harness/processes.ts';
import { errorOf, Statistics } from '../../harness/statistics.ts';
import { unicodeEscape } from '../../src/base/errors.ts';
import { labelsFrom } from '../../src/base/labels.ts';
import { frequencyQuantileOf, heavyPrefixesOf } from '../support/definitions.ts';
import { pointsOf, serversOfFile, WINDOW_CALLS } from './support.ts';

/** In seconds. The long series end here, and the short ones start. */
const T = Math.floor(Date.now() / 60_000) * 60 - 1800;
const GAP = undefined;

/** A sample every 10 seconds. */
const SHORT = {
  plain: [5, 9, 2, 4, 6, 1, 8, 3],
  decimals: [0.1, 0.2, 0.3, 1 / 3, -0.7, 1e-7, 123456.789, 0.000001],
  cancelling: [1e100, 1, -1e100, 1e16, 1, -1e16, 0.1, 3],
  huge: [Number.MAX_VALUE, Number.MAX_VALUE, 1e308, -1e308, -Number.MAX_VALUE, 1e21, 1e20, 1e155],
  tiny: [5e-324, 5e-324, 1e-320, -5e-324, 2.3e-308, 1e-162, 0, 1e-300],
  zeros: [0, -0, 0, -0, -0, -0, 0, 0],
  negativeZeros: [-0, -0, -0, -0, -0, -0, -0, -0],
  someNaN: [NaN, 1, 2, NaN, 3, -1, 4, NaN],
  allNaN: [NaN, NaN, NaN, NaN, NaN, NaN, NaN, NaN],
  infinite: [1, 2, Infinity, 3, Infinity, Infinity, 4, 5],
  bothInfinite: [-Infinity, 1, 2, Infinity, -Infinity, NaN, Infinity, 0],
  stale: [1, 2, 'stale', 3, 'stale', 'stale', 4, 'stale'],
  onlyStale: ['stale'],
  gaps: [1, GAP, GAP, GAP, GAP, 2, GAP, 3],
  single: [GAP, GAP, GAP, 7],
  'quotes "\'`\\': [1, 2, 3],
  'two\nlines\t\r': [4, 5, 6],
  'emoji 😀 é 日本': [7, 8, 9],
  'markup <&> \u2028 \u0001 \u007f': [1, 1, 2],
};

const LONG_SAMPLES = 40_000;
const LONG = DATASET_NAMES.map((name) => ({ name, values: dataset(name, LONG_SAMPLES, 1) }));

const VERSION = prometheusVersion();
const keep = serversOfFile();
let prometheus: Running;
let standalone: Running;
let backed: Running;

beforeAll(async () => {
  prometheus = await keep(startPrometheus());
  standalone = await keep(startPromsketch({ flags: [`--promql.version=${VERSION}`] }));
  await writeHistory(prometheus.url, {
    start: (T - LONG_SAMPLES + 1) * 1000,
    interval: 1000,
    series: LONG.map(({ name, values }) => ({
      labels: labelsFrom({ __name__: 'long', name }),
      values,
    })),
  });
  // An instant query's order is unspecified. Prometheus's is that of arrival, and ours is sorted.
  const short = Object.keys(SHORT)
    .sort()
    .map((name) => ({
      labels: labelsFrom({ __name__: 'short', name }),
      times: SHORT[name].flatMap((value, i) => (value === GAP ? [] : (T + 10 * i) * 1000)),
      values: SHORT[name].filter((value) => value !== GAP),
    }));
  await write([prometheus.url, standalone.url], short);
  const cache = { learn: false, series: [{ match: 'long', window: '1d' }] };
  backed = await keep(startPromsketch({ config: { backend: { url: prometheus.url }, cache } }));
  await backfilled(backed.url);
});

/** Prometheus 3 no longer escapes these in a label. It is the same JSON either way. */
const escaped = (text) =>
  VERSION.startsWith('2.') ? text : text.replace(/[<>&\u2028]/g, unicodeEscape);

/** The first series that two replies write differently. */
function firstDifference(...texts) {
  const [ours, theirs] = texts.map((text) => text.split(/(?={"metric")/));
  const index = ours.findIndex((series, i) => series !== theirs[i]);
  return { ours: ours[index], theirs: theirs[index] };
}

/** Some answers are rightly empty, but not all may be. */
async function expectSameText(queries, times) {
  const differences = [];
  let answered = 0;
  for (const promql of queries) {
    for (const when of times) {
      const [ours, theirs] = await Promise.all(
        [standalone, prometheus].map(({ url }) => query(url, promql, when)),
      );
      if (escaped(ours.text) !== escaped(theirs.text))
        differences.push({
          promql,
          when,
          ...firstDifference(escaped(ours.text), escaped(theirs.text)),
        });
      if (theirs.body.data.result.length > 0) answered++;
    }
  }
  expect(differences.slice(0, 3)).toEqual([]);
  expect(answered).toBeGreaterThan(0);
}

// On a sample, a millisecond to each side, and the same at the end of the 5m lookback.
const INSTANTS = [-1, 0, 20, 29.999, 30, 30.001, 50, 70, 100, 369.999, 370, 370.001].map(
  (seconds) => ({ time: T + seconds }),
);
const RANGES = [
  { start: T - 20, end: T + 400, step: 10 },
  { start: T + 0.5, end: T + 90, step: 7.25 },
];
const MODIFIERS = [
  '',
  ' offset 20s',
  ' offset -10s',
  ` @ ${T + 40}`,
  ` @ ${T + 60.001} offset 10s`,
  ' @ start()',
  ' @ end()',
];
const WINDOWS = [
  ...['1ms', '10s', '29s999ms', '1h'].map((range) => `short[${range}]`),
  ...MODIFIERS.map((modifier) => `short[30s]${modifier}`),
];
const SELECTORS = [
  ...Object.keys(SHORT).map((name) => `short{name=${JSON.stringify(name)}}`),
  'short{name=~"two.*|emoji . .*"}',
  'short{name=~"(?s)two.*"}',
  'short{name!~".*(?i:nan)",name!="plain",missing=""}',
  '{__name__=~"sh.rt",name=~"gaps|single"}',
];

describe("inside the raw samples, the reply is Prometheus's text", () => {
  test.each([
    ...WINDOW_CALLS,
    ...['0', '0.5', '1', '1/3', '-0.1', '1.1', 'NaN'].map((phi) => `quantile_over_time(${phi}, `),
  ])('%s...)', (call) =>
    expectSameText(
      WINDOWS.map((window) => `${call}${window})`),
      [...INSTANTS, ...RANGES],
    ),
  );

  test.each(MODIFIERS)('the instant selector short%s', (modifier) =>
    expectSameText([`short${modifier}`], [...INSTANTS, ...RANGES]),
  );

  test.each(WINDOWS)('the range selector %s', (window) => expectSameText([window], INSTANTS));

  test('label matchers', () => expectSameText(SELECTORS, [{ time: T + 30 }, RANGES[0]]));

  test('the labels of absent_over_time', () =>
    expectSameText(
      ['name="stale"', 'name="no",a="b"', 'name=~"no",a!="b"', 'a="b",a="c",d=""'].map(
        (matchers) => `absent_over_time(short{${matchers}}[10s])`,
      ),
      [{ time: T + 50 }, RANGES[0]],
    ));
});

describe("from the backend's raw samples", () => {
  const share = (values, holds) => values.filter(holds).length / values.length;
  const commonest = (values, k) => {
    const counts = new Map();
    for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
    return [...counts].sort((a, b) => b[1] - a[1]).slice(0, k);
  };
  const zipf = LONG.find(({ name }) => name === 'zipf').values;
  const window = 'long{name="zipf"}[1h]';
  // Both ends of the window hold a sample, and Prometheus 3 leaves out the first.
  const length = VERSION.startsWith('2.') ? 3601 : 3600;
  const valuesAt = (time) => zipf.subarray(0, LONG_SAMPLES - (T - time)).subarray(-length);

  test.each([
    ['distinct_over_time(W)', (_, exact) => exact.distinct],
    ['entropy_over_time(W)', (_, exact) => exact.entropy],
    ['l1_over_time(W)', (values) => values.length],
    ['l2_over_time(W)', (_, exact) => exact.l2],
    ['sum2_over_time(W)', (values) => values.reduce((sum, value) => sum + value ** 2, 0)],
    ['median_over_time(W)', (_, exact) => exact.quantile(0.5)],
    ['count_le_over_time(W, 10)', (values) => values.filter((value) => value <= 10).length],
    ['count_gt_over_time(W, 10)', (values) => values.filter((value) => value > 10).length],
    ['share_le_over_time(W, 10)', (values) => share(values, (value) => value <= 10)],
    ['share_gt_over_time(W, 10)', (values) => share(values, (value) => value > 10)],
    [
      'quantiles_over_time("phi", 0.25, 0.999, W)',
      (_, exact) => [0.25, 0.999].map((phi) => [{ phi: String(phi) }, exact.quantile(phi)]),
    ],
    [
      'topk_over_time(2, W)',
      (values) => commonest(values, 2).map(([value, count]) => [{ value: String(value) }, count]),
    ],
    ['count_eq_over_time(W, 1)', (values) => values.filter((value) => value === 1).length],
    ['frequency_quantile_over_time(0.9, W)', (values) => frequencyQuantileOf(values, 0.9)],
    [
      'heavy_prefixes_over_time(0.05, W)',
      (values) =>
        Object.entries(heavyPrefixesOf(values, 0.05)).map(([prefix, count]) => [{ prefix }, count]),
    ],
    ['pooled_quantile_over_time(0.9, W, "name")', (_, exact) => exact.quantile(0.9)],
  ])('%s follows its definition', async (call, define) => {
    const promql = call.replace('W', window);
    const times = [T - 1000, T - 500, T];
    const expected = times.flatMap((time) => {
      const defined = define(valuesAt(time), new Statistics(valuesAt(time)));
      return (Array.isArray(defined) ? defined : [[{}, defined]]).map(([labels, value]) => ({
        metric: { name: 'zipf', ...labels },
        value: [time, String(value)],
      }));
    });
    const ask = (when) => query(backed.url, promql, { ...when, cache: 'off' });
    const range = await ask({ start: times[0], end: T, step: 500 });
    const instants = await Promise.all(times.map((time) => ask({ time })));
    expect(range.source).toBe('backend');

    const truth = pointsOf({ body: { data: { result: expected } } });
    for (const points of [pointsOf(range), Object.assign({}, ...instants.map(pointsOf))]) {
      expect(Object.keys(points).sort()).toEqual(Object.keys(truth).sort());
      for (const [key, { value }] of Object.entries(truth))
        expect(errorOf(points[key].value, value), key).toBeLessThan(1e-12);
    }
  });
});

describe.each([
  ['[11h]', { time: T }],
  ['[3h]', { time: T }],
  ['[8h] offset 1h', { time: T - 0.5 }],
  ['[9h]', { start: T - 3600, end: T, step: 900 }],
])('over long%s at %j', (window, when) => {
  const calls = [
    ...WINDOW_CALLS.filter((call) => !call.startsWith('absent')),
    ...[0.5, 0.99].map((phi) => `quantile_over_time(${phi}, `),
  ];
  const compare = (promql, parameters) =>
    Promise.all([
      query(backed.url, promql, { ...when, ...parameters }).then(pointsOf),
      query(prometheus.url, promql, when).then(pointsOf),
    ]);

  test.each(calls)("the cache's bounds on %s...) hold Prometheus's value", async (call) => {
    const parameters = { cache: 'only', bounds: true, max_error: 'Inf' };
    const [ours, theirs] = await compare(`${call}long${window})`, parameters);
    expect(Object.keys(theirs).length).toBeGreaterThanOrEqual(LONG.length);
    expect(Object.keys(ours).sort()).toEqual(Object.keys(theirs).sort());
    for (const [key, { value }] of Object.entries(theirs)) {
      const [low, high] = ours[key].bounds;
      // A window that cuts no bucket is exact, apart from the order in which its sums are rounded.
      const rounding = low === high ? 1e-12 * Math.abs(value) : 0;
      expect.soft(low, key).toBeLessThanOrEqual(value + rounding);
      expect.soft(high, key).toBeGreaterThanOrEqual(value - rounding);
    }
  });

  test.each(calls)('%s...) is within 5%, and a hit for some series', async (call) => {
    const sources = [];
    for (const { name } of LONG) {
      const promql = `${call}long{name="${name}"}${window})`;
      const reply = await query(backed.url, promql, when);
      const [ours, theirs] = [reply, await query(prometheus.url, promql, when)].map(pointsOf);
      sources.push(reply.source);
      expect(theirs).not.toEqual({});
      expect(Object.keys(ours)).toEqual(Object.keys(theirs));
      for (const [key, { value }] of Object.entries(theirs))
        expect.soft(errorOf(ours[key].value, value), key).toBeLessThanOrEqual(0.05);
    }
    expect(sources).toContain('cache');
  });
});
