// The core that MergedWindowCache keeps of a long window.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { integerBetween, seededRandom } from '../../../harness/random.ts';
import { ByteReader, pack } from '../../../src/base/bytes.ts';
import { samplesWithin } from '../../../src/base/samples.ts';
import { BucketMerger } from '../../../src/series/buckets/bucket-merger.ts';
import { PlainHistogram } from '../../../src/series/buckets/plain-histogram.ts';
import { Arenas } from '../../../src/series/flat/arenas.ts';
import { FlatHistogram } from '../../../src/series/flat/flat-histogram.ts';
import { total } from '../../../src/sketch/common/value-counts.ts';

const [START, INTERVAL, WINDOW] = [1.7e12, 100, 30_000];

/** Its summary is the exact count and sum, and it records how many samples each fold newly takes in. */
function exactSketch() {
  const encode = (count, sum, isFold) =>
    pack((writer) => {
      for (const number of [count, sum, isFold]) writer.varint(number);
    });
  const decode = (summary) => {
    const reader = new ByteReader(summary);
    return [reader.varint(), reader.varint(), reader.varint()];
  };
  const add = ({ inside, raw }) => [
    total(inside.map((summary) => decode(summary)[0])) + raw.length,
    total(inside.map((summary) => decode(summary)[1])) + total(raw),
  ];
  const sketch = {
    family: 'frequencies',
    folded: 0,
    add,
    summarize: ({ values }) => encode(values.length, total(values), 0),
    merge: (...pair) => encode(...add({ inside: pair.slice(0, 2), raw: [] }), 0),
    fold({ inside, raw }) {
      sketch.folded += add({ inside: inside.filter((summary) => !decode(summary)[2]), raw })[0];
      return encode(...add({ inside, raw }), 1);
    },
  };
  return sketch;
}

const arenas = new Arenas();

function growingSeries(seed, { isFlat = true, shortestWindow = 0, ...options } = {}) {
  const random = seededRandom(seed);
  const sketch = exactSketch();
  const all = { retention: 1.25 * WINDOW * INTERVAL, sketches: [sketch], ...options };
  const histogram = isFlat ? new FlatHistogram(all, arenas) : new PlainHistogram(all);
  histogram.sizeFor(shortestWindow);
  let now = START;
  const series = {
    random,
    sketch,
    histogram,
    grow(samples) {
      for (let i = 0; i < samples; i++) {
        now += INTERVAL;
        histogram.append(now, integerBetween(random, 0, 1e6));
      }
    },
    window: (length = WINDOW, lag = 0) => ({
      start: now - (lag + length) * INTERVAL,
      end: now - lag * INTERVAL,
    }),
    /** The count and sum of a window's interior, from the cache unless a merger is given. */
    ask: (span, merger) => sketch.add(histogram.view(span, { merger }).parts(sketch)),
  };
  series.grow(1.1 * WINDOW);
  return series;
}

test('cached folds hold each sample once, through sealing, merging, expiry and repairs', () => {
  const options = fc.record({
    isFlat: fc.boolean(),
    shortestWindow: fc.constantFrom(0, (WINDOW * INTERVAL) / 2),
    bucketsPerSize: fc.constantFrom(3, 10, 50),
    retention: fc.constantFrom(WINDOW * INTERVAL, 1.25 * WINDOW * INTERVAL),
  });
  fc.assert(
    fc.property(fc.nat(), options, (seed, chosen) => {
      const { random, histogram, grow, window, ask } = growingSeries(seed, chosen);
      for (let step = 0; step < 60; step++) {
        grow(Math.floor(5000 * random() ** 4));
        const chance = random();
        if (chance < 0.1)
          histogram.append(window().end - 2 * integerBetween(random, 0, 9000) - 1, 7);
        else if (chance < 0.15) {
          const span = histogram.buckets.widen(window(20, Math.floor(20_000 * random() ** 3)));
          const other = { times: Float64Array.of(span.start + 3), values: Float64Array.of(step) };
          histogram.replace(span, samplesWithin(other, span));
        }
        for (const span of [window(), window(20_000, 50), window(25_000, 3000)])
          expect(ask(span)).toEqual(ask(span, new BucketMerger(histogram)));
      }
    }),
    { numRuns: Math.ceil(fc.readConfigureGlobal().numRuns / 16) },
  );
});

test('a sliding window is seldom folded whole again, and series take turns at it', () => {
  const refolds = [1, 2, 3, 4].map((seed) => {
    const { sketch, grow, window, ask } = growingSeries(seed);
    ask(window());
    const folded = Array.from({ length: 12 }, () => {
      grow(WINDOW / 30);
      sketch.folded = 0;
      ask(window());
      return sketch.folded;
    });
    const whole = folded.flatMap((samples, step) => (samples > WINDOW / 2 ? step : []));
    expect(whole.length).toBeLessThanOrEqual(3);
    return whole[0];
  });
  expect(new Set(refolds).size).toBeGreaterThan(2);
});

test('folds count in byteLength until they are evicted', () => {
  const { histogram, window, ask } = growingSeries(1, { isFlat: false });
  const before = histogram.byteLength;
  ask(window());
  expect(histogram.byteLength).toBeGreaterThan(before + 2 * 400);
  histogram.evictIdle(-1);
  expect(histogram.byteLength).toBe(before);
});
