// Holds the flat histogram, with its kernels and its sliding interiors, against the plain one.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { integerBetween, seededRandom } from '../../../harness/random.ts';
import { ByteReader, pack } from '../../../src/base/bytes.ts';
import { ALL_TIME, samplesWithin } from '../../../src/base/samples.ts';
import { BucketMerger } from '../../../src/series/buckets/bucket-merger.ts';
import { PlainHistogram } from '../../../src/series/buckets/plain-histogram.ts';
import { Arenas } from '../../../src/series/flat/arenas.ts';
import { FlatHistogram } from '../../../src/series/flat/flat-histogram.ts';
import { quantile } from '../../../src/sketch/common/distribution.ts';
import { total } from '../../../src/sketch/common/value-counts.ts';
import { createSketch } from '../../../src/sketch/table.ts';
import { columnsOf, makeSeries, seriesRecipes } from '../../support/series.ts';

const SKETCH_LISTS = [
  [createSketch('udd')],
  [createSketch('udd', { udd: { exactValues: 4, bins: 6, relativeError: 0.05 } })],
  [createSketch('sampling'), createSketch('udd', { udd: { exactValues: 2000 } })],
];
const uddIn = (sketches) => sketches.find(({ family }) => family === 'quantiles');

/** All that a histogram stores, other than totals. Summaries are compared as bytes. */
function contentsOf({ buckets, head, expiredUntil, newestTime }) {
  const bytesOf = (summary) => Buffer.from(summary).toString('hex');
  const { times, values } = head.within(ALL_TIME);
  return {
    ...columnsOf(buckets),
    summaries: buckets.sketches.map((one) =>
      buckets.summaries(one, 0, buckets.length).map(bytesOf),
    ),
    raw: [[...times], [...values], head.length],
    expiredUntil,
    newestTime,
  };
}

/** Sums may differ by rounding, since the order of additions does. */
function expectSameTotals(totals, truth) {
  const { sum, spread, resetSum, ...counted } = totals;
  expect(truth).toMatchObject(counted);
  const scale = truth.count * Math.max(-truth.min, truth.max);
  for (const [own, expected, rounding] of [
    [sum.value, truth.sum.value, 1e-15 * scale],
    [resetSum, truth.resetSum, 1e-13 * scale],
    [spread, truth.spread, 1e-5 * spread],
  ])
    if (!Object.is(own, expected)) expect(Math.abs(own - expected)).toBeLessThanOrEqual(rounding);
}

function expectSameContents(flat, plain) {
  expect(contentsOf(flat)).toEqual(contentsOf(plain));
  for (let i = 0; i < flat.buckets.length; i++)
    expectSameTotals(flat.buckets.totals(i, i + 1), plain.buckets.totals(i, i + 1));
}

/** The ranges of a distribution's cells, with their counts. */
function cellsOf({ pool, lowOf, highOf }) {
  return Array.from(pool.values, (_, i) => ({
    low: lowOf(i),
    high: highOf(i),
    counts: [pool.inside[i], pool.outer[i], Math.round(1e6 * pool.expected[i])],
  }));
}

/** Whether each of `coarse` is the sum of those `fine` cells that lie in it. */
function isCollapsed(coarse, fine) {
  let next = 0;
  const hasFault = coarse.some(({ low, high, counts }) => {
    const left = counts.slice(0, 2);
    for (; left[1] > 0 && next < fine.length; next++) {
      const cell = fine[next];
      if (!(Object.is(cell.low, low) || (cell.low >= low && cell.high <= high))) return true;
      for (const column of [0, 1]) left[column] -= cell.counts[column];
    }
    return left.some((count) => count !== 0);
  });
  return !hasFault && next === fine.length;
}

function expectSameWindow(flat, plain, span, phi) {
  const sketch = uddIn(flat.buckets.sketches);
  const view = flat.view(span);
  const truth = plain.view(span, { merger: new BucketMerger(plain) });
  expectSameTotals(view.inside, truth.inside);

  const exact = cellsOf(truth.distribution(sketch));
  expect(cellsOf(flat.view(span, { isThorough: true }).distribution(sketch))).toEqual(exact);
  const whole = view.distribution(sketch);
  // Kept bins are finer if they took in samples that have since been sealed.
  const kept = cellsOf(whole);
  expect(isCollapsed(kept, exact) || isCollapsed(exact, kept)).toBe(true);
  if (total(whole.pool.expected) === 0) return;
  const extent = { count: view.count, values: { low: -Infinity, high: Infinity } };
  const fromAllCells = quantile(whole, phi, extent);
  const { value, ...bounds } = quantile(view.distribution(sketch, [phi]), phi, extent);
  expect(fromAllCells).toMatchObject(bounds);
  if (!Object.is(value, fromAllCells.value)) expect(value / fromAllCells.value).toBeCloseTo(1, 6);
}

test('both hold and merge the same, through every kind of change', () => {
  let windows = 0;
  const run = (recipe, sketchList, bucketsPerSize) => {
    const sketches = SKETCH_LISTS[sketchList];
    const samples = makeSeries(recipe);
    const { times, values } = samples;
    const random = seededRandom(recipe.seed);
    const reach = Math.ceil((times.at(-1) - times[0]) / 3);
    const options = { retention: 2 * reach, bucketsPerSize, rawSamples: 40, sketches };
    const arenas = new Arenas(2000);
    const plain = new PlainHistogram(options);
    let flat = new FlatHistogram(options, arenas);
    const both = (change) => expect(change(flat)).toBe(change(plain));
    const late = [];
    const EVENTS = [
      [0.01, () => late.splice(0).map((i) => both((one) => one.append(times[i], values[i])))],
      [0.0003, () => both((one) => one.sizeFor(reach))],
      [0.001, (time) => both((one) => one.expireBefore(time - 1.2 * reach))],
      [
        0.001,
        (time) => {
          const [start, end] = [reach, reach / 8].map((age) => Math.floor(time - age * random()));
          const from = Math.max(start, plain.expiredUntil + 1);
          const span = plain.buckets.widen({ start: from, end: Math.max(from, end) });
          both((one) => one.replace(span, samplesWithin(samples, span)));
        },
      ],
      [
        0.001,
        () => {
          arenas.retireSparse();
          flat.memory.arena.isRetired = true;
          expect(flat.relocate()).toBe(true);
        },
      ],
      [
        0.02,
        (time) => {
          const end = time - (random() < 0.7 ? 0 : integerBetween(random, 0, reach >> 3));
          const start = end - (random() < 0.8 ? reach : Math.floor(reach * random()));
          expectSameWindow(flat, plain, { start, end }, [0, 0.5, 0.99, random()][windows++ % 4]);
        },
      ],
    ];
    for (const [i, time] of times.entries()) {
      if (random() < 0.02) late.push(i);
      else if (flat.append(time, values[i]) !== plain.append(time, values[i])) expect.unreachable();
      // Some stretches have no queries, so that interiors fall behind.
      if (i % 1000 < 700) for (const [chance, event] of EVENTS) if (random() < chance) event(time);
    }
    expectSameContents(flat, plain);

    const saved = pack((writer) => flat.save(writer));
    const { kernels } = flat.memory.arena;
    const usedByOthers = kernels.usedBytes() - flat.memory.byteLength;
    flat.free();
    expect([usedByOthers, kernels.usedBytes()]).toEqual([0, 0]);
    flat = new FlatHistogram(options, arenas);
    flat.load(new ByteReader(saved));
    expectSameContents(flat, plain);
  };
  fc.assert(
    fc.property(
      seriesRecipes(500, 4000),
      fc.nat(SKETCH_LISTS.length - 1),
      fc.integer({ min: 2, max: 10 }),
      run,
    ),
  );
  expect(windows).toBeGreaterThan(100);
});
