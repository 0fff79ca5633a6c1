import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../../harness/random.ts';
import { samplesWithin } from '../../../src/base/samples.ts';
import { SMALL_BUCKET } from '../../../src/series/buckets/bucket-sizes.ts';
import { cellAround } from '../../../src/series/buckets/grid.ts';
import { Totals } from '../../../src/series/buckets/totals.ts';
import { total } from '../../../src/sketch/common/value-counts.ts';
import { UddSketch } from '../../../src/sketch/udd/udd.ts';
import { columnsOf, fill, flatHistogram, makeSeries, seriesRecipes } from '../../support/series.ts';

const ALL_TIME = { start: -(2 ** 50), end: 2 ** 50 };

const histogramOf = (options = {}) =>
  flatHistogram({ retention: Infinity, sketches: [new UddSketch()], ...options });

function forHistograms(check) {
  fc.assert(
    fc.property(seriesRecipes(1, 6000), fc.integer({ min: 2, max: 12 }), (recipe, k) => {
      const samples = makeSeries(recipe);
      check(fill(histogramOf({ bucketsPerSize: k }), samples), samples, k);
    }),
  );
}

describe('invariants', () => {
  test('every sample is in one bucket or in the head, and the newest 256 are raw', () => {
    forHistograms((histogram, { times, values }) => {
      const { raw } = histogram.view(ALL_TIME);
      const { counts, firstTimes, lastTimes } = columnsOf(histogram.buckets);
      expect(raw.times.length).toBeGreaterThanOrEqual(Math.min(256, times.length));
      expect(raw.values).toEqual(values.subarray(total(counts)));
      expect(firstTimes).toEqual(counts.map((_, i) => times[total(counts, 0, i)]));
      expect(lastTimes).toEqual(counts.map((_, i) => times[total(counts, 0, i + 1) - 1]));
    });
  });

  test('a bucket is all the samples of one grid cell', () => {
    forHistograms(({ buckets }, samples) => {
      const inCell = (i) =>
        samplesWithin(samples, cellAround(buckets.firstTime(i), buckets.lastTime(i)));
      expect(columnsOf(buckets).counts.map((_, i) => inCell(i).times.length)).toEqual(
        columnsOf(buckets).counts,
      );
    });
  });

  test('a bucket is at most 1/k of what is newer, in samples and in time', () => {
    forHistograms(({ buckets, newestTime }, { times }, k) => {
      columnsOf(buckets).counts.forEach((count, i) => {
        if (count <= SMALL_BUCKET) return;
        expect(count * k).toBeLessThanOrEqual(times.length - buckets.samplesIn(0, i + 1));
        const span = buckets.lastTime(i) - buckets.firstTime(i);
        expect(span * k).toBeLessThanOrEqual(newestTime - buckets.lastTime(i));
      });
    });
  });

  test.each(['even', 'irregular', 'outages'])('%s samples make O(k log n) buckets', (spacing) => {
    const { buckets } = fill(
      histogramOf({ bucketsPerSize: 10 }),
      makeSeries({ shape: 'up', spacing, length: 100_000 }),
    );
    expect(buckets.length).toBeLessThan(2 * 10 * Math.log2(100_000 / SMALL_BUCKET));
  });

  test('merged totals are those of the samples', () => {
    forHistograms((histogram, samples) => {
      const { sum, spread, resetSum, ...merged } = histogram.view(ALL_TIME).inside;
      const {
        sum: trueSum,
        spread: trueSpread,
        resetSum: trueResetSum,
        ...direct
      } = Totals.of(samples);
      expect(merged).toEqual(direct);
      if (!samples.values.every(Number.isFinite)) return;
      const error = (a, b) => Math.abs(a - b) / (Math.abs(b) || 1);
      expect(error(sum.value, trueSum.value)).toBeLessThan(1e-14);
      expect(error(resetSum, trueResetSum)).toBeLessThan(1e-9);
      expect(error(spread, trueSpread)).toBeLessThan(1e-6);
    });
  });

  test('queries between writes do not change later answers', () => {
    const samples = makeSeries({ shape: 'integers', length: 20_000 });
    const histogram = histogramOf({ retention: 8000 * 15_000 });
    for (const [i, time] of samples.times.entries()) {
      histogram.append(time, samples.values[i]);
      if (i % 97 !== 0) continue;
      const span = { start: columnsOf(histogram.buckets).firstTimes[0] ?? 0, end: time };
      const { values } = samplesWithin(samples, span);
      const view = histogram.view(span);
      const sketch = view.sketch({ family: 'quantiles' });
      expect(view.inside.sum.value).toBe(total(values));
      expect(total(view.distribution(sketch).pool.inside)).toBe(values.length);
    }
  });
});

test('totals count resets and changes as PromQL does', () => {
  const values = Float64Array.of(5, 9, 2, 2, NaN, NaN, 4, 1);
  expect(Totals.of({ times: values.map((_, i) => i * i), values })).toMatchObject({
    count: 8,
    nans: 2,
    changes: 5,
    resets: 2,
    resetSum: 13,
    min: 1,
    max: 9,
    maxTime: 1,
    minGap: 1,
    maxGap: 13,
  });
});

describe('writes', () => {
  test('samples that are a little late, or sent twice, end up as if they came in order', () => {
    fc.assert(
      fc.property(seriesRecipes(1, 2000), (recipe) => {
        const samples = makeSeries(recipe);
        const random = seededRandom(recipe.seed);
        const arrivals = [...samples.times.keys(), ...samples.times.keys()]
          .map((i) => ({ i, arrival: i + 100 * random() }))
          .sort((a, b) => a.arrival - b.arrival);
        const histogram = histogramOf({ bucketsPerSize: 5 });
        const outcomes = arrivals.map(({ i }) =>
          histogram.append(samples.times[i], samples.values[i]),
        );
        expect(outcomes.filter((outcome) => outcome === 'stored')).toHaveLength(recipe.length);
        const { count, changes, resets, last, maxGap } = Totals.of(samples);
        expect(histogram.view(ALL_TIME).inside).toMatchObject({
          count,
          changes,
          resets,
          last,
          maxGap,
        });
      }),
    );
  });

  test('a sample older than the head is refused, and the first value at a time wins', () => {
    const samples = makeSeries({ shape: 'up', length: 3000 });
    const histogram = fill(histogramOf(), samples);
    expect(histogram.append(samples.times[10] + 1, 7)).toBe('too_old');
    expect(histogram.append(samples.times[2990], 7)).toBe('duplicate');
    expect(histogram.view(ALL_TIME).inside).toMatchObject({ count: 3000, max: 1 });
  });

  test('old buckets expire, and nothing within the retention does', () => {
    const samples = makeSeries({ shape: 'up', length: 20_000 });
    const histogram = fill(histogramOf({ retention: 4000 * 15_000 }), samples);
    const kept = histogram.view(ALL_TIME).count.value;
    expect(kept).toBeGreaterThan(4000);
    expect(kept).toBeLessThan(4400);
    expect(histogram.expiredUntil).toBe(samples.times[20_000 - kept - 1]);
  });

  test('one far-future timestamp expires nothing and blocks nothing', () => {
    const histogram = histogramOf({ retention: 5000 });
    for (let time = 0; time < 3000; time++) {
      expect(histogram.append(time, 1)).toBe('stored');
      if (time === 1000) histogram.append(1e14, 1);
    }
    expect(histogram.view({ start: 0, end: 3000 }).count.value).toBe(3000);
  });

  test.each([1.5, NaN, 2 ** 53])('a time of %d is an error', (time) => {
    expect(() => histogramOf().append(time, 1)).toThrow(/whole milliseconds/);
  });
});
