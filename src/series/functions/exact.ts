// The window functions over raw samples, computed as Prometheus does, to the last digit. None is
// called on an empty window.

import { CompensatedSum } from '../../base/compensated-sum.ts';
import { type Samples, sliceSamples } from '../../base/samples.ts';
import type { Work } from '../../base/work.ts';
import { BLOCK, inBlocks, shouldYield, someIndex, sortedNumbers } from '../../base/work.ts';
import type { Dialect } from '../../promql/dialect.ts';
import { interpolate } from '../../sketch/common/distribution.ts';
import { precedes, type ValueCounts, valueCountsOf } from '../../sketch/common/value-counts.ts';
import { Totals } from '../buckets/totals.ts';

export function* sum(values: Float64Array): Work<number> {
  const total = new CompensatedSum();
  yield* inBlocks(values.length, (from, to) => {
    for (let i = from; i < to; i++) total.add(values[i]);
  });
  return total.value;
}

/** Sums without compensating for rounding. */
export function plainSum(values: Float64Array): Work<number> {
  return fold(values, -0, (total, value) => total + value);
}

export function* sumOfSquares(values: Float64Array): Work<number> {
  const total = new CompensatedSum();
  yield* inBlocks(values.length, (from, to) => {
    for (let i = from; i < to; i++) total.add(values[i] * values[i]);
  });
  return total.value;
}

export function* average(values: Float64Array, { averagesBySum }: Dialect): Work<number> {
  const { length } = values;
  const total = new CompensatedSum();
  /** How many values are in `total`, which stops before it would overflow. */
  let summed = 0;
  let special = 0;
  yield* inBlocks(length, (from, to) => {
    for (let i = from; i < to; i++) {
      if (!Number.isFinite(values[i])) special += values[i];
      else if (averagesBySum && summed === i && Number.isFinite(total.rounded + values[i]))
        total.add(values[summed++]);
    }
  });
  if (special !== 0) return special;
  if (summed === length) return total.rounded / length + total.lost / length;

  // Fall back to a running mean, which cannot overflow.
  const mean = new CompensatedSum();
  if (summed > 0) [mean.rounded, mean.lost] = [total.rounded / summed, total.lost / summed];
  yield* inBlocks(length, (from, to) => {
    for (let i = Math.max(from, summed); i < to; i++) {
      if (averagesBySum) {
        mean.rounded *= i / (i + 1);
        mean.lost *= i / (i + 1);
        mean.add(values[i] / (i + 1));
      } else mean.add(values[i] / (i + 1) - mean.rounded / (i + 1));
    }
  });
  return mean.value;
}

/** Population variance, by Welford's method. */
export function* variance(values: Float64Array, dialect: Dialect): Work<number> {
  const mean = new CompensatedSum();
  const spread = new CompensatedSum();
  yield* inBlocks(values.length, (from, to) => {
    for (let i = from; i < to; i++) {
      const delta = values[i] - mean.value;
      mean.add(delta / (i + 1));
      spread.add(delta * (values[i] - mean.value));
    }
  });
  // Before 2.53, Prometheus's compensated sum turned an overflow into NaN.
  return Number.isFinite(spread.value) || dialect.atLeast('2.53')
    ? spread.value / values.length
    : NaN;
}

export function* deviation(values: Float64Array, dialect: Dialect): Work<number> {
  return Math.sqrt(yield* variance(values, dialect));
}

/** The first of equal values wins, which decides between 0 and -0. NaN only if all are NaN. */
export function minimum(values: Float64Array): Work<number> {
  return fold(values, NaN, (min, value) => (value < min || Number.isNaN(min) ? value : min));
}

export function maximum(values: Float64Array): Work<number> {
  return fold(values, NaN, (max, value) => (value > max || Number.isNaN(max) ? value : max));
}

export function* ofTotals(samples: Samples, pick: (totals: Totals) => number): Work<number> {
  const totals = new Totals();
  yield* inBlocks(samples.times.length, (from, to) =>
    totals.append(Totals.of(sliceSamples(samples, from, to))),
  );
  return pick(totals);
}

/** The quantile of any window if φ is outside [0, 1], and otherwise undefined. */
export function quantileOutOfRange(phi: number): number | undefined {
  if (phi >= 0 && phi <= 1) return undefined;
  return Number.isNaN(phi) ? NaN : Math.sign(phi) * Infinity;
}

export function* quantiles(values: Float64Array, phis: readonly number[]): Work<number[]> {
  const sorted = yield* ascending(values);
  return phis.map((phi) => {
    const rank = phi * (sorted.length - 1);
    const below = Math.floor(rank);
    const above = Math.min(below + 1, sorted.length - 1);
    return quantileOutOfRange(phi) ?? interpolate(sorted[below], sorted[above], rank - below);
  });
}

export function* quantile(values: Float64Array, phi: number): Work<number> {
  return (yield* quantiles(values, [phi]))[0];
}

/** The median absolute deviation. Before 3.14, a NaN counted as the lowest value. */
export function* medianDeviation(values: Float64Array, dialect: Dialect): Work<number> {
  const { length } = values;
  if (dialect.atLeast('3.14') && (yield* someIndex(length, (i) => Number.isNaN(values[i]))))
    return NaN;
  const median = yield* quantile(values, 0.5);
  const distances = new Float64Array(length);
  yield* inBlocks(length, (from, to) => {
    for (let i = from; i < to; i++) distances[i] = Math.abs(values[i] - median);
  });
  return yield* quantile(distances, 0.5);
}

export function countBy(values: Float64Array, side: 'le' | 'gt', limit: number): Work<number> {
  const passes = (value: number) => (side === 'le' ? value <= limit : value > limit);
  return fold(values, 0, (count, value) => count + Number(passes(value)));
}

export function countEqual(values: Float64Array, wanted: number): Work<number> {
  return fold(values, 0, (count, value) => count + Number(value === wanted));
}

export function* frequencyQuantile(values: Float64Array, phi: number): Work<number> {
  return yield* quantile(Float64Array.from((yield* countValues(values)).counts), phi);
}

export function* distinct(values: Float64Array): Work<number> {
  return (yield* countValues(values)).values.length;
}

export function* entropy(values: Float64Array): Work<number> {
  const { length } = values;
  const { counts } = yield* countValues(values);
  return yield* fold(counts, 0, (bits, n) => bits + (n / length) * Math.log2(length / n));
}

export function* l2Norm(values: Float64Array): Work<number> {
  const { counts } = yield* countValues(values);
  return Math.sqrt(yield* fold(counts, 0, (squares, count) => squares + count * count));
}

/** Counts how often each value occurs, in the order of ValueCounts. */
export function* countValues(
  values: Float64Array,
): Work<Record<keyof ValueCounts, ArrayLike<number>>> {
  if (values.length <= BLOCK) return valueCountsOf(values);
  // Preallocate: an array that grows to millions of entries is copied again and again.
  const [sorted, counts] = [yield* ascending(values), new Uint32Array(values.length)];
  let size = 0;
  yield* inBlocks(sorted.length, (from, to) => {
    for (let i = from; i < to; i++) {
      if (size === 0 || precedes(sorted[size - 1], sorted[i])) sorted[size++] = sorted[i] + 0;
      counts[size - 1]++;
    }
  });
  return { values: sorted.subarray(0, size), counts: counts.subarray(0, size) };
}

/** Returns a sorted copy, with NaN lowest. */
function* ascending(values: Float64Array): Work<Float64Array> {
  const { length } = values;
  const copy = new Float64Array(length);
  let [numbers, negatives, zeros] = [0, 0, 0];
  yield* inBlocks(length, (from, to) => {
    for (let i = from; i < to; i++) {
      const value = values[i];
      if (!Number.isNaN(value)) copy[numbers++] = value;
      if (value < 0) negatives++;
      else if (value === 0) zeros++;
    }
  });
  const nans = length - numbers;
  const unsorted = nans === 0 ? copy : copy.subarray(0, numbers);
  const sorted = numbers <= BLOCK ? unsorted.sort() : yield* sortedNumbers(unsorted);
  // Prometheus's sort treats 0 and -0 as equal, and keeps their order in a short window.
  if (zeros > 0) {
    yield* inBlocks(length, (from, to) => {
      for (let i = from; i < to; i++) if (values[i] === 0) sorted[negatives++] = values[i];
    });
  }
  if (nans === 0) return sorted;
  copy.set(sorted, nans);
  return copy.fill(NaN, 0, nans);
}

function* fold(
  values: ArrayLike<number>,
  start: number,
  add: (total: number, value: number) => number,
): Work<number> {
  let total = start;
  for (let from = 0; from < values.length; from += BLOCK) {
    const to = Math.min(from + BLOCK, values.length);
    for (let i = from; i < to; i++) total = add(total, values[i]);
    if (shouldYield(to - from)) yield;
  }
  return total;
}
