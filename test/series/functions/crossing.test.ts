// Crossed bounds are treated as a bug, so rounding must never cross them.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { integerBetween, normal, seededRandom } from '../../../harness/random.ts';
import { crossedBoundsCount } from '../../../src/base/estimate.ts';
import { Dialect } from '../../../src/promql/dialect.ts';
import { applyToView } from '../../../src/series/functions/apply.ts';
import { WINDOW_FUNCTIONS, windowFunction } from '../../../src/series/functions/table.ts';
import { createSketch } from '../../../src/sketch/table.ts';
import {
  FINITE_SHAPES,
  fill,
  flatHistogram,
  makeSeries,
  seriesRecipes,
} from '../../support/series.ts';

/** The usual value shapes, plus ones that make bounds meet or digits cancel. */
const SHAPES = Object.entries({
  ...FINITE_SHAPES,
  tenths: (random) => (random() < 0.5 ? 0.1 : 0.3),
  cancelling: (_, i) => (i % 2 ? 1e12 : -1e12) + 0.1,
  lastDigit: (random) => 0.3 + (random() < 0.1 ? 2 ** -54 : 0),
  timestamps: (_, i) => 1.7e9 + 0.015 * i,
  bytes: (random) => 2 ** 50 + 4096 * Math.round(normal(random)),
  steps: (_, i) => 1e6 + 0.1 * Math.floor(i / 37),
  spikes: (random) => (random() < 0.01 ? 1e15 * random() : 0.001),
  restarts: (_, i) => (i % 7) * 0.1 + (i % 400 < 200 ? 1e10 : 0),
  underflowing: (random) => 1e-160 * random(),
  overflowing: (random) => 1e153 * normal(random),
});

test.each(SHAPES)('no bounds cross on values that are %s', (_, shape) => {
  const faults = new Set();
  const runs = Number(process.env.TEST_RUNS ?? 100) / 20;
  for (const recipe of fc.sample(seriesRecipes(100, 1500), runs)) {
    const random = seededRandom(recipe.seed);
    const { times } = makeSeries(recipe);
    const values = times.map((_, i) => shape(random, i));
    const options = { retention: Infinity, rawSamples: 20, bucketsPerSize: 3 + (recipe.seed % 20) };
    const sketches = [createSketch('udd'), createSketch('theta')];
    const histogram = fill(flatHistogram({ ...options, sketches }), { times, values });
    for (let trial = 0; trial < 20; trial++) {
      const first = Math.floor(times.length * (1 - random() ** 2) * 0.999);
      const last = Math.min(first + Math.floor(times.length ** random()) - 1, times.length - 1);
      const span = { start: times[first] - integerBetween(random, 0, 1), end: times[last] };
      // Now and then, a window between two samples.
      if (trial % 5 === 0) [span.start, span.end] = [times[first] + 1, times[first] + 2];
      for (const row of WINDOW_FUNCTIONS) {
        const wanted = [row.name.includes('quantile') ? random() : values[first], 0.5];
        const scalars = row.check?.(wanted) ? [1, 0.5] : wanted;
        const context = {
          dialect: new Dialect(),
          scalars,
          strings: ['phi'],
          range: span.end - span.start + 1,
        };
        const before = crossedBoundsCount();
        applyToView(row, histogram.view(span), context);
        if (crossedBoundsCount() > before) faults.add(row.name);
      }
    }
  }
  expect([...faults]).toEqual([]);
});

test('a spike just outside a window costs no precision in its sum of squares', () => {
  const row = windowFunction('sum2_over_time');
  const context = { dialect: new Dialect(), scalars: [], strings: [], range: 1 };
  const times = new Float64Array(2000).map((_, i) => i);
  const values = times.map((time) => (time % 101 === 0 ? 1e15 / (time + 3) : 0.001));
  const options = { retention: Infinity, rawSamples: 20, bucketsPerSize: 40, sketches: [] };
  const histogram = fill(flatHistogram(options), { times, values });
  for (let start = 1; start < 1950; start++) {
    if (values[start] + values[start + 1] > 1) continue;
    const { low, high } = applyToView(row, histogram.view({ start, end: start + 1 }), context)
      .results[0].estimate;
    expect(
      [low <= 2.000001e-6, high >= 1.999999e-6 && high < Infinity],
      `${low} to ${high}`,
    ).toEqual([true, true]);
  }
});
