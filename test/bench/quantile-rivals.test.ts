import { describe, expect, test } from 'vitest';
import { batchesOf, mergeAll } from '../../bench/quantiles/batches.ts';
import { largestWithin } from '../../bench/quantiles/size-search.ts';
import { LayeredQdigest } from '../../bench/rivals/layered-qdigest.ts';
import { Magnifier } from '../../bench/rivals/magnifier.ts';
import { PSquare } from '../../bench/rivals/p-square.ts';
import { dataset } from '../../harness/datasets.ts';
import { seededRandom } from '../../harness/random.ts';
import { Statistics } from '../../harness/statistics.ts';

const PHIS = [0.1, 0.33, 0.5, 0.9, 0.99];
const latency = dataset('latency', 5000, 1);

function filled<Sketch extends { add(value: number): void }>(
  sketch: Sketch,
  values: Iterable<number>,
): Sketch {
  for (const value of values) sketch.add(value);
  return sketch;
}

function worstRankError(values: Float64Array, quantile: (phi: number) => number): number {
  const exact = new Statistics(values);
  return Math.max(...PHIS.map((phi) => exact.rankError(phi, quantile(phi))));
}

describe('P²', () => {
  test("ends the paper's example with the markers of its Table I", () => {
    // The paper's text gives the second sample as 0.5, but its table follows from 0.15.
    const samples = [
      0.02, 0.15, 0.74, 3.39, 0.83, 22.37, 10.15, 15.43, 38.62, 15.92, 34.6, 10.28, 1.47, 0.4, 0.05,
      11.39, 0.27, 0.42, 0.09, 11.37,
    ];
    const markers = filled(PSquare.forQuantile(0.5), samples);
    expect(markers.positions).toEqual([1, 6, 10, 16, 20]);
    // The paper rounds to two decimals.
    for (const [i, height] of [0.02, 0.5, 4.44, 17.22, 38.62].entries())
      expect(Math.abs(markers.heights[i] - height)).toBeLessThan(0.02);
    expect(markers.quantile(0.5)).toBeCloseTo(4.44, 2);
  });

  test('as a histogram, is near every exact quantile', () => {
    const markers = filled(PSquare.withCells(50), latency);
    expect(worstRankError(latency, (phi) => markers.quantile(phi))).toBeLessThan(0.015);
  });
});

describe('MagnifierSketch', () => {
  test('is near the exact quantile on either side of the median', () => {
    const sizes = { candidates: 64, representatives: 64 };
    const quantile = (phi: number) =>
      filled(new Magnifier(phi, sizes, seededRandom(1)), latency).quantile;
    expect(worstRankError(latency, quantile)).toBeLessThan(0.03);
  });

  test.each([0.001, 0.999])('at %f, gives a sample from that side for an infinity', (phi) => {
    const values = latency.subarray(0, 300);
    const sizes = { candidates: 16, representatives: 10 };
    const padded = Array.from({ length: 20 }, (_, seed) =>
      filled(new Magnifier(phi, sizes, seededRandom(seed)), values),
    ).filter(({ median }) => !Number.isFinite(median));
    expect(padded.length).toBeGreaterThan(0);
    for (const { quantile } of padded) {
      expect(values).toContain(quantile);
      expect(quantile > new Statistics(values).quantile(0.5)).toBe(phi > 0.5);
    }
  });
});

describe('the layered q-digest', () => {
  const values = dataset('dynamic', 800, 1);
  const digestOf = (samples: Float64Array, layers: number, precision: number) =>
    filled(new LayeredQdigest({ universe: 2 ** 17, precision, layers }), samples);

  // With precisions this low, ε itself would allow almost any answer.
  test.each([2, 3])('with %i layers, is well within ε of the exact ranks', (layers) => {
    const digest = digestOf(values, layers, 3);
    expect(worstRankError(values, digest.quantiles())).toBeLessThan(1 / 3 / 8);
    expect(digest.bytes).toBeLessThan(600);
  });

  test('is exact while it keeps raw samples', () => {
    const few = values.subarray(0, 20);
    expect(worstRankError(few, digestOf(few, 2, 3).quantiles())).toBe(0);
  });

  test('stays as near after merges', () => {
    const parts = batchesOf(values, 200).map((batch) => digestOf(batch.values, 2, 3));
    const whole = mergeAll(parts, (older, newer) => {
      older.absorb(newer);
      return older;
    });
    expect(worstRankError(values, whole.quantiles())).toBeLessThan(1 / 3 / 8);
  });
});

test('the search for a size nearly fills the budget, and never exceeds it', () => {
  const sizes = { min: 1, max: 65_536, start: 100 };
  for (const bytesOf of [(size: number) => 40 + 25 * size, (size: number) => 20 * size ** 0.5]) {
    const { summary } = largestWithin(1000, sizes, (size) => ({ bytes: bytesOf(size) }));
    expect(summary.bytes).toBeGreaterThanOrEqual(950);
    expect(summary.bytes).toBeLessThanOrEqual(1000);
  }
  expect(() => largestWithin(10, sizes, () => ({ bytes: 11 }))).toThrow('no summary fits');
});
