// The sketches whose bounds always hold: in any order of merges, and after a fold.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { seededRandom } from '../../harness/random.ts';
import { Statistics } from '../../harness/statistics.ts';
import { sliceSamples } from '../../src/base/samples.ts';
import { countBy } from '../../src/sketch/common/distribution.ts';
import { quantileOf } from '../../src/sketch/common/ranges.ts';
import { indexOfValue, total } from '../../src/sketch/common/value-counts.ts';
import { createSketch } from '../../src/sketch/table.ts';
import { countsOf, mergedSummary, partsOf } from '../support/merging.ts';
import { FINITE_SHAPES, makeSeries, SMALL_SIZES, seriesRecipes } from '../support/series.ts';

/** Checks a merged summary, and a fold of one with raw values. */
function forSummaries(sketch, check) {
  fc.assert(
    fc.property(seriesRecipes(40, 1500), (recipe) => {
      const samples = makeSeries(recipe);
      const random = seededRandom(recipe.seed);
      const older = mergedSummary(sketch, sliceSamples(samples, 0, recipe.length - 20), random);
      const raw = samples.values.subarray(-20);
      check(sketch.merge(older, sketch.summarize({ values: raw })), samples.values, recipe);
      check(sketch.fold({ inside: [older], raw }), samples.values, recipe);
    }),
    { numRuns: Math.ceil(fc.readConfigureGlobal().numRuns / 2) },
  );
}

const extentOf = (values) => ({
  count: { low: values.length, high: values.length },
  values: {
    low: values.some(Number.isNaN) ? -Infinity : Math.min(...values),
    high: Math.max(...values.filter((value) => !Number.isNaN(value))),
  },
});

test.each(['gk', 'spline', 'qdigest'])(
  '%s: counts and quantiles are inside their bounds',
  (name) => {
    const sketch = createSketch(name, SMALL_SIZES);
    forSummaries(sketch, (summary, values, { shape }) => {
      const [distribution, extent] = [sketch.distribution(partsOf(summary)), extentOf(values)];
      expect(total(distribution.pool.inside)).toBe(values.length);
      const misses = [];
      for (const limit of values.subarray(0, 5)) {
        const { low, high } = countBy(distribution, 'le', limit, extent);
        const truth = values.filter((value) => value <= limit).length;
        if (!(low <= truth && truth <= high)) misses.push({ limit, low, high, truth });
      }
      const exact = new Statistics(values);
      for (const phi of shape in FINITE_SHAPES ? [0, 0.01, 0.3, 0.5, 0.99, 1] : []) {
        const [{ low, high }, truth] = [quantileOf(distribution, phi, extent), exact.quantile(phi)];
        const slack = 1e-12 * Math.abs(truth);
        if (!(low - slack <= truth && truth <= high + slack && high < Infinity))
          misses.push({ phi, low, high, truth });
      }
      expect(misses).toEqual([]);
    });
  },
);

test.each([
  ['gk', 'signed', 2600],
  ['spline', 'signed', 2600],
  ['qdigest', 'counter', 1400],
  ['qdigest', 'signed', 2600],
])('%s, on %s values, proves ranks to 4% in %d bytes', (name, shape, bytes) => {
  const sketch = createSketch(name);
  const samples = makeSeries({ shape, length: 8000 });
  const halved = (from, to) =>
    to - from <= 250
      ? sketch.summarize(sliceSamples(samples, from, to))
      : sketch.merge(halved(from, (from + to) / 2), halved((from + to) / 2, to));
  const summary = halved(0, 8000);
  expect(summary.length).toBeLessThan(bytes);
  const [distribution, extent] = [sketch.distribution(partsOf(summary)), extentOf(samples.values)];
  for (const limit of samples.values.subarray(0, 40)) {
    const { value, low, high } = countBy(distribution, 'le', limit, extent);
    const truth = samples.values.filter((other) => other <= limit).length;
    expect(high - low).toBeLessThan(0.04 * 8000);
    expect(Math.abs(value - truth)).toBeLessThan(0.01 * 8000);
  }
});

test.each(['elastic', 'residual'])("%s: each value's count is inside its bounds", (name) => {
  const sketch = createSketch(name, SMALL_SIZES);
  forSummaries(sketch, (summary, values) => {
    const { listed, slack, counts, excessOf = () => slack } = sketch.frequencies(partsOf(summary));
    expect(counts.inside).toBe(values.length);
    const misses = [...countsOf(values)].filter(([value, truth]) => {
      const low = listed.inside[indexOfValue(listed.values, value)] ?? 0;
      return !(low <= truth && truth <= low + excessOf(value) && excessOf(value) <= slack);
    });
    expect(misses).toEqual([]);
  });
});

test("elastic's counters bound a rare value more tightly than its table alone", () => {
  const sketch = createSketch('elastic', { elastic: { slots: 16, columns: 1024 } });
  const samples = makeSeries({ shape: 'integers', length: 5000 });
  const summary = mergedSummary(sketch, samples, seededRandom(1));
  const { slack, excessOf } = sketch.frequencies(partsOf(summary));
  expect(excessOf(299)).toBeLessThan(slack / 4);
  expect(excessOf(-1)).toBe(0);
});
