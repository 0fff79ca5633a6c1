import fc from 'fast-check';
import { expect, test } from 'vitest';
import { integerBetween, seededRandom } from '../../../harness/random.ts';
import { samplesWithin } from '../../../src/base/samples.ts';
import { BucketMerger } from '../../../src/series/buckets/bucket-merger.ts';
import { PlainHistogram } from '../../../src/series/buckets/plain-histogram.ts';
import { total } from '../../../src/sketch/common/value-counts.ts';
import { UddSketch } from '../../../src/sketch/udd/udd.ts';
import { makeSeries, seriesRecipes } from '../../support/series.ts';

const sketch = new UddSketch();

function statsOf(view) {
  const { count, nans, first, last, min, max, changes, resets, maxGap } = view.inside;
  const sketched = total(sketch.distribution(view.parts(sketch)).pool.inside);
  return { count, nans, first, last, min, max, changes, resets, maxGap, sketched };
}

test('a cached merge equals a fresh one, through appends, late samples, repairs and expiry', () => {
  let remembered = 0;
  fc.assert(
    fc.property(seriesRecipes(1000, 3000), (recipe) => {
      const samples = makeSeries(recipe);
      const { times, values } = samples;
      const random = seededRandom(recipe.seed);
      const reach = Math.ceil((times.at(-1) - times[0]) / 3);
      const histogram = new PlainHistogram({
        retention: reach,
        bucketsPerSize: 4,
        rawSamples: 64,
        sketches: [sketch],
      });
      const late = [];
      for (const [i, time] of times.entries()) {
        if (random() < 0.02) late.push(i);
        else histogram.append(time, values[i]);
        if (random() < 0.01) for (const j of late.splice(0)) histogram.append(times[j], values[j]);
        if (random() < 0.002) {
          const start = integerBetween(random, time - Math.ceil(reach / 2), time);
          const span = histogram.buckets.widen({
            start: Math.max(start, histogram.expiredUntil + 1),
            end: time,
          });
          histogram.replace(span, samplesWithin(samples, span));
        }
        if (random() > 0.05) continue;
        const end = times[Math.max(i - integerBetween(random, 0, 20), 0)];
        const span = { start: end - (random() < 0.5 ? reach : 2 * reach), end };
        const bytes = histogram.byteLength;
        const fresh = statsOf(histogram.view(span, { merger: new BucketMerger(histogram) }));
        expect(statsOf(histogram.view(span))).toEqual(fresh);
        remembered += Number(histogram.byteLength > bytes);
      }
    }),
    { numRuns: 40 },
  );
  expect(remembered).toBeGreaterThan(100);
});
