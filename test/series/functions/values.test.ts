// The functions over client addresses, against their plain definitions.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FLOODING_NETWORKS, floodUntil } from '../../../harness/flood.ts';
import { integerBetween, seededRandom } from '../../../harness/random.ts';
import { crossedBoundsCount, relativeError } from '../../../src/base/estimate.ts';
import { samplesWithin } from '../../../src/base/samples.ts';
import { SlidingWindow } from '../../../src/index.ts';
import { createSketch } from '../../../src/sketch/table.ts';
import { frequencyQuantileOf, heavyPrefixesOf, steadyValuesOf } from '../../support/definitions.ts';
import { SMALL_SIZES } from '../../support/series.ts';

const RUNS = Math.max(Math.ceil(fc.readConfigureGlobal().numRuns / 10), 6);
const RAW = { rawSamples: 1e6 };

function windowOf({ times, values }, sketches, options = {}) {
  const window = new SlidingWindow({ retention: Infinity, sketches, ...options });
  for (const [i, time] of times.entries()) window.append(time, values[i]);
  return window;
}

/** A clock, a loud host, networks of each size, noise, and values that are no addresses. */
function clients(random, length) {
  const spread = [3, 30, 2 ** 32][integerBetween(random, 0, 2)];
  const within = (size) => Math.floor(random() * Math.min(size, spread));
  const kinds = [
    () => 0x0a010203,
    () => 0x0a010200 + within(256),
    () => 0x0a010000 + 97 * within(675),
    () => 0x0a000000 + 9973 * within(1682),
    () => 2 ** 32 - 1 - within(2 ** 32),
    () => [NaN, -1, 0.5, 2 ** 32][within(4)],
  ].filter((_, i) => i === 0 || random() < 0.7);
  // No time is a multiple of 10, so none is the start of a window.
  const times = Float64Array.from({ length }, (_, i) => 10 * i + 5);
  const values = times.map((_, i) =>
    i % 7 === 0 ? 42 : kinds[integerBetween(random, 0, kinds.length - 1)](),
  );
  return { times, values };
}

const CASES = {
  heavy_prefixes_over_time: {
    best: 'residual',
    argumentsOf: (random) => [[0.05, 0.12, 0.3, 1][integerBetween(random, 0, 3)]],
    define: (samples, span, share) => heavyPrefixesOf(samplesWithin(samples, span).values, share),
  },
  steady_values_over_time: {
    best: 'theta',
    argumentsOf: (random) => [
      integerBetween(random, 1, 4),
      [0, 1, 30, 1e4][integerBetween(random, 0, 3)],
    ],
    define: (samples, { start, end }, ...args) => steadyValuesOf(samples, start, end, ...args),
  },
};

test.each([
  ...['theta', 'univ', 'elastic', 'residual'].map((sketch) => ['heavy_prefixes_over_time', sketch]),
  ...['theta', 'univ', 'elastic'].map((sketch) => ['steady_values_over_time', sketch]),
])('%s with %s is exact on raw samples, and else right or in doubt', (name, sketch) => {
  const { argumentsOf, define, best } = CASES[name];
  const crossedBefore = crossedBoundsCount();
  let proven = 0;
  for (const seed of fc.sample(fc.nat(), RUNS)) {
    const random = seededRandom(seed);
    const samples = clients(random, 1500);
    const sketches = [createSketch(sketch, SMALL_SIZES)];
    const sealed = windowOf(samples, sketches, { rawSamples: 20, bucketsPerSize: 10 });
    const raw = windowOf(samples, [], RAW);
    for (let trial = 0; trial < 8; trial++) {
      const [start, end] = [integerBetween(random, 0, 500), integerBetween(random, 1000, 1500)];
      const [span, args] = [{ start: 10 * start, end: 10 * end }, argumentsOf(random)];
      const [truth, where] = [define(samples, span, ...args), JSON.stringify({ seed, span, args })];
      const byLabel = (window, pick) =>
        Object.fromEntries(
          window.evaluate(name, span, ...args).map((result) => [result.label.value, pick(result)]),
        );
      expect(
        byLabel(raw, ({ value }) => value),
        where,
      ).toEqual(truth);
      const results = byLabel(sealed, (result) => result);
      const misses = Object.entries(results).filter(
        ([label, { low, high }]) => truth[label] < low - 1e-9 || truth[label] > high + 1e-9,
      );
      expect(misses, where).toEqual([]);
      if (Object.values(results)[0]?.inDoubt !== false) continue;
      expect(Object.keys(results).sort(), where).toEqual(Object.keys(truth).sort());
      proven++;
    }
  }
  expect(crossedBoundsCount()).toBe(crossedBefore);
  if (sketch === best) expect(proven).toBeGreaterThan(0);
});

test("residual proves a flood's networks among more addresses than it can list", () => {
  const { start, interval, series } = floodUntil(1.7e12);
  const [{ values }] = series;
  const samples = { times: values.map((_, i) => start + i * interval), values };
  const span = { start: 1.7e12 - 600_000, end: 1.7e12 };
  const sketches = [
    createSketch('theta'),
    createSketch('residual', { residual: { prefixes: 32 } }),
  ];
  const results = windowOf(samples, sketches).evaluate('heavy_prefixes_over_time', span, 0.1);
  expect(results.map(({ label }) => label.value).sort()).toEqual(FLOODING_NETWORKS);
  expect(results.filter((result) => result.inDoubt || relativeError(result) > 0.05)).toEqual([]);
});

test.each([RAW, { rawSamples: 20, bucketsPerSize: 2 }])(
  'a prefix with just the share is heavy, with %j',
  (options) => {
    const times = Float64Array.from({ length: 100 }, (_, i) => i);
    const samples = { times, values: times.map((i) => (i < 7 ? 1 : -1)) };
    const window = windowOf(samples, [createSketch('residual')], options);
    const results = window.evaluate('heavy_prefixes_over_time', { start: 0, end: 100 }, 0.07);
    expect(results).toMatchObject([{ label: { value: '0.0.0.1/32' }, value: 7, inDoubt: false }]);
  },
);

test('steady values in many periods do not look up every value in every period', () => {
  const sketch = createSketch('elastic', { elastic: { slots: 8, columns: 16 } });
  const { frequencies } = sketch;
  let lookups = 0;
  sketch.frequencies = (parts) => {
    const found = frequencies.call(sketch, parts);
    const excessOf = (value) => {
      lookups++;
      return found.excessOf(value);
    };
    return { ...found, excessOf };
  };
  const times = Float64Array.from({ length: 3000 }, (_, i) => i);
  const window = windowOf({ times, values: times }, [sketch], {
    rawSamples: 20,
    bucketsPerSize: 5,
  });
  window.evaluate('steady_values_over_time', { start: 0, end: 2000 }, 100, 0);
  expect(lookups).toBeGreaterThan(0);
  expect(lookups).toBeLessThan(1000);
});

test('a frequency quantile is bounded from a sample of the values, once they are too many', () => {
  const random = seededRandom(1);
  const times = Float64Array.from({ length: 60_000 }, (_, i) => i);
  const values = times.map(() => Math.floor(3000 * random()));
  const window = windowOf({ times, values }, [createSketch('theta', { theta: { values: 256 } })]);
  for (const phi of [0.1, 0.5, 0.9]) {
    const [{ low, high }] = window.evaluate(
      'frequency_quantile_over_time',
      { start: 0, end: 6e4 },
      phi,
    );
    const truth = frequencyQuantileOf(values, phi);
    expect([low <= truth, truth <= high, high - low < truth / 2]).toEqual([true, true, true]);
  }
});

test.each([
  [['theta', 'elastic'], 'count_eq_over_time', [7], 'elastic'],
  [['elastic', 'residual', 'theta'], 'distinct_over_time', [], 'theta'],
  [['residual', 'univ'], 'topk_over_time', [1], 'univ'],
  [['elastic'], 'entropy_over_time', [], 'elastic'],
])('of %s, %s%j is answered by %s', (names, name, args, answering) => {
  const random = seededRandom(1);
  const times = Float64Array.from({ length: 6000 }, (_, i) => i);
  const samples = { times, values: times.map(() => Math.floor(900 * random() ** 3)) };
  const [together, alone] = [names, [answering]].map((some) => {
    const sketches = some.map((one) => createSketch(one, SMALL_SIZES));
    return windowOf(samples, sketches).evaluate(name, { start: 100, end: 6000 }, ...args);
  });
  expect(together).toEqual(alone);
});
