import fc from 'fast-check';
import { expect, test } from 'vitest';
import { integerBetween, seededRandom } from '../../../harness/random.ts';
import { joinSamples, samplesWithin, sliceSamples } from '../../../src/base/samples.ts';
import { Totals } from '../../../src/series/buckets/totals.ts';
import { total } from '../../../src/sketch/common/value-counts.ts';
import { UddSketch } from '../../../src/sketch/udd/udd.ts';
import { columnsOf, fill, flatHistogram, makeSeries, seriesRecipes } from '../../support/series.ts';

const ALL_TIME = { start: -(2 ** 50), end: 2 ** 50 };

const histogramOf = () =>
  flatHistogram({ retention: Infinity, bucketsPerSize: 5, sketches: [new UddSketch()] });

function expectToHold(histogram, samples) {
  const { firstTimes, lastTimes, counts } = columnsOf(histogram.buckets);
  const { raw } = histogram.view(ALL_TIME);
  expect(firstTimes).toEqual(counts.map((_, i) => samples.times[total(counts, 0, i)]));
  expect(lastTimes).toEqual(counts.map((_, i) => samples.times[total(counts, 0, i + 1) - 1]));
  expect(raw.values).toEqual(samples.values.subarray(total(counts)));
  const { count, min, max, changes, resets, maxGap } = Totals.of(samples);
  expect(histogram.view(ALL_TIME).inside).toMatchObject({
    count,
    min,
    max,
    changes,
    resets,
    maxGap,
  });
  expect(histogram.replace(ALL_TIME, samples)).toBe('same');
}

test('a back-fill in slices, newest first, holds what appends would, in about as many buckets', () => {
  fc.assert(
    fc.property(seriesRecipes(1, 6000), (recipe) => {
      const samples = makeSeries(recipe);
      const random = seededRandom(recipe.seed);
      const histogram = histogramOf();
      for (let to = recipe.length, end = ALL_TIME.end; to > 0; ) {
        const from = Math.max(to - integerBetween(random, 1, 900), 0);
        histogram.replace({ start: samples.times[from], end }, sliceSamples(samples, from, to));
        [to, end] = [from, samples.times[from] - 1];
      }
      expectToHold(histogram, samples);
      expect(histogram.view(ALL_TIME).raw.times.length).toBeGreaterThanOrEqual(
        Math.min(256, recipe.length),
      );
      expect(histogram.buckets.length).toBeLessThan(
        1.5 * fill(histogramOf(), samples).buckets.length + 20,
      );
    }),
  );
});

test('a loss at any age is repaired, and appends go on after it', () => {
  fc.assert(
    fc.property(seriesRecipes(10, 4000), (recipe) => {
      const samples = makeSeries(recipe);
      const random = seededRandom(recipe.seed);
      const [from, to, pause] = [0, 0, 0]
        .map(() => integerBetween(random, 0, recipe.length - 1))
        .sort((a, b) => a - b);
      const histogram = fill(
        histogramOf(),
        joinSamples([sliceSamples(samples, 0, from), sliceSamples(samples, to + 1, pause + 1)]),
      );
      // Fill the cache of merged windows, which the repair must invalidate.
      expect(histogram.view(ALL_TIME).inside.count).toBe(pause - to + from);
      const span = histogram.buckets.widen({ start: samples.times[from], end: samples.times[to] });
      expect(histogram.replace(span, samplesWithin(samples, span))).not.toBe('same');
      expectToHold(fill(histogram, sliceSamples(samples, pause + 1, recipe.length)), samples);
    }),
  );
});

test('any window is exact once its edge samples are cached', () => {
  fc.assert(
    fc.property(seriesRecipes(500, 4000), (recipe) => {
      const samples = makeSeries(recipe);
      const random = seededRandom(recipe.seed);
      const histogram = fill(histogramOf(), samples);
      const { buckets } = histogram;
      const [start, end] = [0, 0]
        .map(() => integerBetween(random, samples.times[0], samples.times.at(-1)))
        .sort((a, b) => a - b);
      for (const index of buckets.cutByEnds({ start, end }))
        buckets.edgeSamples.add(samplesWithin(samples, buckets.spanOf(index)));
      const view = histogram.view({ start, end }, { isThorough: true });
      const { count, first, last, changes, resets, max } = Totals.of(
        samplesWithin(samples, { start, end }),
      );
      expect(view.edges).toEqual([]);
      expect(view.inside).toMatchObject({ count, first, last, changes, resets, max });
    }),
  );
});
