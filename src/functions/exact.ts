// The window functions over raw samples, to the last digit as Prometheus computes them.
// None is called on an empty window.

import { CompensatedSum } from '../model/compensated-sum.ts';
import type { Dialect } from '../promql/dialect.ts';
import { interpolate } from '../sketch/distribution.ts';
import { sortedValues, tallyOf } from '../sketch/tally.ts';

export function sum(values: Float64Array): number {
  const total = new CompensatedSum();
  for (const value of values) total.add(value);
  return total.value;
}

export function sumOfSquares(values: Float64Array): number {
  return sum(values.map((value) => value * value));
}

export function average(values: Float64Array, { averagesBySum }: Dialect): number {
  if (!values.every(Number.isFinite)) return sum(values.filter((value) => !Number.isFinite(value)));
  if (averagesBySum) {
    const total = new CompensatedSum();
    for (const value of values) total.add(value);
    const mean = total.rounded / values.length + total.lost / values.length;
    if (Number.isFinite(mean)) return mean;
  }
  // A running mean cannot overflow.
  const mean = new CompensatedSum();
  values.forEach((value, i) => {
    mean.add(value / (i + 1) - mean.rounded / (i + 1));
  });
  return mean.value;
}

/** Population variance, by Welford's method. */
export function variance(values: Float64Array): number {
  const mean = new CompensatedSum();
  const spread = new CompensatedSum();
  values.forEach((value, i) => {
    const delta = value - mean.value;
    mean.add(delta / (i + 1));
    spread.add(delta * (value - mean.value));
  });
  // An overflow is NaN in Prometheus too.
  return Number.isFinite(spread.value) ? spread.value / values.length : NaN;
}

/** The first of equals wins, which decides between 0 and -0. NaN only if every value is. */
export function minimum(values: Float64Array): number {
  return values.reduce((min, value) => (value < min || Number.isNaN(min) ? value : min));
}

export function maximum(values: Float64Array): number {
  return values.reduce((max, value) => (value > max || Number.isNaN(max) ? value : max));
}

/** What any window's quantile is when φ is not in [0, 1]. */
export function quantileOutOfRange(phi: number): number | undefined {
  if (phi >= 0 && phi <= 1) return undefined;
  return Number.isNaN(phi) ? NaN : Math.sign(phi) * Infinity;
}

export function quantiles(values: Float64Array, phis: readonly number[]): number[] {
  const sorted = sortedValues(values);
  // 0 and -0 are equal to Prometheus's sort, which keeps their order in a short window.
  const zeros = values.filter((value) => value === 0);
  if (zeros.length > 0) sorted.set(zeros, sorted.indexOf(0));
  return phis.map((phi) => {
    const rank = phi * (sorted.length - 1);
    const below = Math.floor(rank);
    const above = Math.min(below + 1, sorted.length - 1);
    return quantileOutOfRange(phi) ?? interpolate(sorted[below], sorted[above], rank - below);
  });
}

export function quantile(values: Float64Array, phi: number): number {
  return quantiles(values, [phi])[0];
}

/** The median absolute deviation. Before 3.14, a NaN counted as the lowest value. */
export function medianDeviation(values: Float64Array, dialect: Dialect): number {
  if (dialect.atLeast('3.14') && values.some(Number.isNaN)) return NaN;
  const median = quantile(values, 0.5);
  return quantile(
    values.map((value) => Math.abs(value - median)),
    0.5,
  );
}

export function countBy(values: Float64Array, side: 'le' | 'gt', limit: number): number {
  return values.reduce(
    (count, value) => count + Number(side === 'le' ? value <= limit : value > limit),
    0,
  );
}

export function distinct(values: Float64Array): number {
  return tallyOf(values).values.length;
}

export function entropy(values: Float64Array): number {
  const { length } = values;
  return tallyOf(values).counts.reduce(
    (bits, count) => bits + (count / length) * Math.log2(length / count),
    0,
  );
}

export function l2Norm(values: Float64Array): number {
  return Math.sqrt(tallyOf(values).counts.reduce((squares, count) => squares + count * count, 0));
}
