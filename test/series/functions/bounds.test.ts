// The promise: whatever the data and the window, the exact answer is within the estimate's bounds.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { integerBetween, seededRandom } from '../../../harness/random.ts';
import { crossedBoundsCount } from '../../../src/base/estimate.ts';
import { samplesWithin } from '../../../src/base/samples.ts';
import { Dialect } from '../../../src/promql/dialect.ts';
import { applyToSamples, applyToView, latestSample } from '../../../src/series/functions/apply.ts';
import { WINDOW_FUNCTIONS, windowFunction } from '../../../src/series/functions/table.ts';
import { createSketch } from '../../../src/sketch/table.ts';
import { windowAt } from '../../../src/store/request/columns.ts';
import { contextOf } from '../../../src/store/request/window-request.ts';
import { resultsFor } from '../../../src/store/shard/evaluate-series.ts';
import {
  fill,
  flatHistogram,
  makeSeries,
  SMALL_SIZES,
  seriesRecipes,
} from '../../support/series.ts';

const dialect = new Dialect();
/** These need the newest two samples raw, or have no result for most kinds of values. */
const SELDOM_BOUNDED = /^(?:irate|idelta|heavy_prefixes|steady_values)/;

function randomSpan(random, { times }) {
  const near = (i) => times[Math.min(i, times.length - 1)] + integerBetween(random, -1, 1);
  const first = integerBetween(random, 0, times.length - 1);
  const [start, end] = [near(first), near(first + Math.floor((2 * times.length) ** random()) - 1)];
  return { start: Math.min(start, end), end: Math.max(start, end) };
}

function randomScalars(random, { name }, { values }) {
  const phi = () =>
    [0, 0.001, 0.5, 0.9, 0.999, 1, random(), random()][integerBetween(random, 0, 7)];
  if (name === 'quantiles_over_time') return [phi(), 0.25, -1];
  if (name.endsWith('quantile_over_time')) return [phi()];
  if (name === 'heavy_prefixes_over_time') return [phi() || 0.05];
  if (name === 'steady_values_over_time')
    return [integerBetween(random, 1, 4), Math.floor(1000 ** random()) - 1];
  if (name === 'topk_over_time') return [integerBetween(random, 0, 5)];
  return [values[integerBetween(random, 0, values.length - 1)]];
}

function holds({ value, low, high }, truth, rounding) {
  if (low === -Infinity && high === Infinity) return true;
  if (Number.isNaN(truth) || Number.isNaN(low)) return Number.isNaN(truth) && Number.isNaN(value);
  const slack = Number.isFinite(truth)
    ? rounding * Math.abs(truth) + (Math.abs(truth) < 1e-200 && truth !== 0 ? 0 : 1e-9)
    : 0;
  return low <= value && value <= high && low - slack <= truth && truth <= high + slack;
}

/** Whether an outcome agrees with the exact one, as far as it claims to. */
function agrees(outcome, exact, rounding = 1e-9) {
  const labelsOf = ({ results }) =>
    results
      .map(({ label }) => label?.value)
      .sort()
      .join();
  if (
    !outcome.inDoubt &&
    (labelsOf(outcome) !== labelsOf(exact) || outcome.results.length !== exact.results.length)
  ) {
    return false;
  }
  return outcome.results.every(({ label, estimate }) => {
    const truth = exact.results.find((other) => other.label?.value === label?.value);
    return !truth || holds(estimate, truth.estimate.value, rounding);
  });
}

test.each([
  ['totals', 'udd', 0],
  ['totals', 'sampling', 0],
  ['quantiles', 'udd', 0],
  ['quantiles', 'kll', 0.01],
  ['quantiles', 'gk', 0],
  ['quantiles', 'spline', 0],
  ['quantiles', 'qdigest', 0],
  ['frequencies', 'theta', 0.01],
  ['frequencies', 'univ', 0.01],
  ['frequencies', 'elastic', 0],
  ['frequencies', 'residual', 0],
])(
  'functions of %s with %s are outside their bounds with a chance of %d',
  (summary, sketch, chance) => {
    const rows = WINDOW_FUNCTIONS.filter((row) => row.needs === summary && !row.poolsSeries);
    const statsByName = new Map(
      rows.map(({ name }) => [name, { trials: 0, bounded: 0, wrong: [] }]),
    );
    for (const recipe of fc.sample(seriesRecipes(500, 4000))) {
      const samples = makeSeries(recipe);
      const options = {
        retention: Infinity,
        rawSamples: 20,
        bucketsPerSize: 3 + (recipe.seed % 20),
      };
      const histogram = fill(
        flatHistogram({ ...options, sketches: [createSketch(sketch, SMALL_SIZES)] }),
        samples,
      );
      const random = seededRandom(recipe.seed);
      for (let trial = 0; trial < 12; trial++) {
        const span = randomSpan(random, samples);
        for (const row of rows) {
          const context = {
            dialect,
            scalars: randomScalars(random, row, samples),
            strings: ['phi'],
            range: span.end - span.start + 1,
          };
          const crossedBefore = crossedBoundsCount();
          const outcome = applyToView(row, histogram.view(span), context);
          const exact = applyToSamples(row, samplesWithin(samples, span), context, span.end);
          const stats = statsByName.get(row.name);
          stats.trials++;
          if (outcome.results.some(({ estimate }) => estimate.high < Infinity)) stats.bounded++;
          // Values near 1e9 that differ by 1 leave a spread only about seven digits.
          const rounding = recipe.shape === 'narrow' && /^(std|mad)/.test(row.name) ? 1e-5 : 1e-9;
          if (crossedBoundsCount() > crossedBefore || !agrees(outcome, exact, rounding))
            stats.wrong.push(
              JSON.stringify({ recipe, span, scalars: context.scalars, outcome, exact }),
            );
        }
      }
    }
    for (const [name, { trials, bounded, wrong }] of statsByName) {
      expect(wrong.length, `${name}: ${wrong[0]}`).toBeLessThanOrEqual(chance * trials);
      // Bounds that allow anything would pass the check above.
      expect(bounded / trials, name).toBeGreaterThan(SELDOM_BOUNDED.test(name) ? 0.1 : 0.3);
    }
  },
);

test('an instant selector respects stale markers, in buckets too', () => {
  fc.assert(
    fc.property(seriesRecipes(50, 2000), fc.constantFrom(0.01, 0.4), (recipe, staleShare) => {
      const { times, values } = makeSeries(recipe);
      const random = seededRandom(recipe.seed);
      const isStale = Array.from(times, () => random() < staleShare);
      const histogram = flatHistogram({
        retention: Infinity,
        bucketsPerSize: 5,
        sketches: [],
      });
      for (const [i, time] of times.entries()) {
        if (isStale[i]) histogram.markStale(time);
        else histogram.append(time, values[i]);
      }
      for (let trial = 0; trial < 30; trial++) {
        const span = randomSpan(random, { times });
        const i = times.findLastIndex((time) => time <= span.end);
        const isPresent = times[i] >= span.start && !isStale[i];
        const outcome = latestSample(histogram.view(span), histogram.markers);
        expect(
          agrees(outcome, { results: isPresent ? [{ estimate: { value: values[i] } }] : [] }),
        ).toBe(true);
        if (i >= times.length - 200 && isPresent) expect(outcome.inDoubt).toBe(false);
      }
    }),
  );
});

test.each([
  ['quantile_over_time', [0.99], 'udd'],
  ['count_gt_over_time', [1], 'udd'],
  ['mad_over_time', [], 'udd'],
  ['quantile_over_time', [0.5], 'gk'],
  ['distinct_over_time', [], 'theta'],
  ['count_eq_over_time', [1], 'elastic'],
  ['increase', [], 'udd'],
  ['stddev_over_time', [], 'udd'],
])('every step of a graph of %s is within its bounds', (name, scalars, sketch) => {
  const row = windowFunction(name);
  let shared = 0;
  for (const recipe of fc.sample(seriesRecipes(2000, 3000), 30)) {
    const samples = makeSeries(recipe);
    const histogram = fill(
      flatHistogram({
        retention: Infinity,
        rawSamples: 20,
        bucketsPerSize: 20,
        sketches: [createSketch(sketch)],
      }),
      samples,
    );
    const { buckets } = histogram;
    for (let i = 0; i < buckets.length; i += 2)
      buckets.edgeSamples.add(samplesWithin(samples, buckets.spanOf(i)));
    const [first, last] = [samples.times[0], samples.times.at(-1)];
    const interval = Math.ceil((last - first) / 1000);
    const steps = { first: last - 60 * interval, interval, count: 64 };
    const effort = recipe.seed % 2 ? 'quick' : 'thorough';
    const windowRequest = {
      call: { name, scalars, strings: [] },
      steps,
      reach: 800 * interval,
      dialect,
      effort,
      maxError: 0.05,
    };
    const series = {
      histogram,
      lifetime: { start: first, end: last },
      updateUsage() {},
      hasUncacheable: () => false,
      hasExpiredSamples: () => false,
    };
    const crossedBefore = crossedBoundsCount();
    const outcomes = [...resultsFor(windowRequest, { backendMinTime: -Infinity })(series)].flatMap(
      (outcome) => Array(outcome?.repeats ?? 1).fill(outcome),
    );
    expect(crossedBoundsCount(), JSON.stringify(recipe)).toBe(crossedBefore);
    expect(outcomes).toHaveLength(steps.count);
    outcomes.forEach((outcome, step) => {
      const window = windowAt(windowRequest, step);
      const exact = applyToSamples(
        row,
        samplesWithin(samples, window),
        contextOf(windowRequest),
        window.end,
      );
      expect(
        agrees(outcome, exact, recipe.shape === 'narrow' ? 1e-5 : 1e-9),
        JSON.stringify({ recipe, step, outcome, exact }),
      ).toBe(true);
      const boundsOf = (other) =>
        other?.results.map(({ estimate }) => [estimate.low, estimate.high]).join();
      shared += Number(boundsOf(outcome) === boundsOf(outcomes[step - 1]));
    });
  }
  if (row.needs !== 'totals') expect(shared).toBeGreaterThan(30 * 32);
});
