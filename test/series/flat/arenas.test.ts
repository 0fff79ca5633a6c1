import { expect, test } from 'vitest';
import { seededRandom } from '../../../harness/random.ts';
import { ALL_TIME, sliceSamples } from '../../../src/base/samples.ts';
import { Arenas } from '../../../src/series/flat/arenas.ts';
import { FlatHistogram } from '../../../src/series/flat/flat-histogram.ts';
import { total } from '../../../src/sketch/common/value-counts.ts';
import { UddSketch } from '../../../src/sketch/udd/udd.ts';
import { fill, makeSeries } from '../../support/series.ts';

const OPTIONS = { retention: Infinity, bucketsPerSize: 5, sketches: [new UddSketch()] };
const SAMPLES = makeSeries({ shape: 'integers', length: 3000 });

const manyIn = (arenas, length) => Array.from({ length }, () => new FlatHistogram(OPTIONS, arenas));
const bytesOf = (all) => total(all.map(({ byteLength }) => byteLength));
const arenasOf = (all) => [...new Set(all.map(({ memory }) => memory.arena))];
const residentBytesOf = (all) => total(arenasOf(all).map(({ kernels }) => kernels.peakBytes()));

function expectWhole(all) {
  const sums = all.map((histogram) => histogram.view(ALL_TIME).inside.sum.value);
  expect(sums).toEqual(all.map(() => total(SAMPLES.values)));
}

test('series that outgrow an arena spread over more, and stay whole', () => {
  const limit = 50_000;
  const all = manyIn(new Arenas(limit), 30);
  expect(arenasOf(all)).toHaveLength(1);
  for (let from = 0; from < 3000; from += 100)
    for (const histogram of all)
      fill(histogram, sliceSamples(SAMPLES, from, from + 100)).relocate();
  const used = arenasOf(all).map(({ kernels }) => kernels.usedBytes());
  expect(total(used)).toBe(bytesOf(all));
  expect(total(used)).toBeGreaterThan(2 * limit);
  expect(Math.max(...used)).toBeLessThan(1.2 * limit);
  expectWhole(all);
});

test('the memory of series that have ended is used again', () => {
  const [arenas, random] = [new Arenas(), seededRandom(1)];
  const newSeries = () => {
    const [histogram] = manyIn(arenas, 1);
    histogram.replace(
      { start: 0, end: 2e12 },
      sliceSamples(SAMPLES, 0, Math.ceil(1000 * random())),
    );
    return histogram;
  };
  const all = Array.from({ length: 200 }, newSeries);
  let most = 0;
  for (let round = 0; round < 1000; round++) {
    const index = Math.floor(random() * all.length);
    all[index].free();
    all[index] = newSeries();
    most = Math.max(most, arenasOf(all)[0].kernels.usedBytes());
  }
  expect(residentBytesOf(all)).toBeLessThan(1.3 * most);
});

test('an arena that is mostly free is given up, and one that is not is kept', () => {
  const arenas = new Arenas(2_000_000);
  const all = manyIn(arenas, 100);
  for (const histogram of all) histogram.replace({ start: 0, end: 2e12 }, SAMPLES);
  const moved = () => {
    arenas.retireSparse();
    return all.filter((histogram) => histogram.relocate()).length;
  };
  expect(moved()).toBe(0);
  const before = residentBytesOf(all);
  for (const histogram of all.splice(0, 80)) histogram.free();
  expect(moved()).toBe(20);
  expect(residentBytesOf(all)).toBeLessThan(before / 3);
  expectWhole(all);
});

test("the kernels' working memory does not count as free", () => {
  const arenas = new Arenas(1_000_000);
  const histogram = new FlatHistogram({ ...OPTIONS, rawSamples: 50_000 }, arenas);
  histogram.replace({ start: 0, end: 2e12 }, makeSeries({ shape: 'up', length: 50_000 }));
  histogram.view(ALL_TIME).distribution(OPTIONS.sketches[0]);
  fill(histogram, makeSeries({ shape: 'latency', length: 2000, start: 1.9e12 }));
  arenas.retireSparse();
  expect(histogram.relocate()).toBe(false);
});

test('a series that was freed cannot be read', () => {
  const [histogram] = manyIn(new Arenas(), 1);
  histogram.free();
  expect(() => histogram.view(ALL_TIME)).toThrow('after its memory was freed');
});
