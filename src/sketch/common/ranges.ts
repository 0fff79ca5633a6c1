// Distributions whose cells may overlap: each says only that some samples lie in a range.

import { type Bounds, bounded, type Estimate } from '../../base/estimate.ts';
import { type Distribution, type Extent, pointDistribution, quantile } from './distribution.ts';
import type { PooledCounts, Unpacked } from './pooled-counts.ts';
import { compareValues, total, type ValueCounts } from './value-counts.ts';

/** `counts[i]` samples lie from `lows[i]` to `highs[i]`. In no order. */
export interface Ranges {
  readonly lows: readonly number[];
  readonly highs: readonly number[];
  readonly counts: readonly number[];
}

/** The ranges of all parts of a window. The counts mean what those of PooledCounts do. */
export interface PooledRanges extends Omit<PooledCounts, 'values'> {
  readonly lows: Float64Array;
  readonly highs: Float64Array;
}

/** Keeps rounding in a sum of ranks from moving a bound inwards. */
const RANK_ROUNDING = 1e-11;
const BISECTIONS = 64;

export function rangesOfCounts({ values, counts }: ValueCounts): Ranges {
  return { lows: values, highs: values, counts };
}

export function emptyRanges(length: number): PooledRanges {
  const column = () => new Float64Array(length);
  return { lows: column(), highs: column(), inside: column(), outer: column(), expected: column() };
}

/** Lays the ranges of a window's summaries end to end. */
export function poolRanges<Summary>(
  { inside, edges }: Unpacked<Summary>,
  rangesIn: (summary: Summary) => Ranges[],
): PooledRanges {
  const parts = [
    ...inside.flatMap(rangesIn).map((ranges) => ({ ranges, share: 1, isInside: true })),
    ...edges.flatMap(({ summary, share }) =>
      rangesIn(summary).map((ranges) => ({ ranges, share, isInside: false })),
    ),
  ];
  const pooled = emptyRanges(total(parts.map(({ ranges }) => ranges.counts.length)));
  let start = 0;
  for (const { ranges, share, isInside } of parts) {
    const { lows, highs, counts } = ranges;
    pooled.lows.set(lows, start);
    pooled.highs.set(highs, start);
    pooled.outer.set(counts, start);
    if (isInside) pooled.inside.set(counts, start);
    for (const count of counts) pooled.expected[start++] = share * count;
  }
  return pooled;
}

export function isEachOneValue({ lows, highs }: PooledRanges): boolean {
  return lows.every((low, cell) => !(low < highs[cell]));
}

/** If each range is one value, the distribution is in order, so that quantiles are interpolated. */
export function rangeDistribution(ranges: PooledRanges, rankError = 0): Distribution {
  return rankError === 0 && isEachOneValue(ranges)
    ? pointDistribution(sortedBy(ranges.lows, ranges))
    : overlappingDistribution(ranges, rankError);
}

/** The ranges as they are, with no time spent on sorting. */
export function overlappingDistribution(ranges: PooledRanges, rankError: number): Distribution {
  const { lows, highs, ...counts } = ranges;
  return {
    pool: { ...counts, values: lows },
    lowOf: (cell) => lows[cell],
    highOf: (cell) => highs[cell],
    rankError,
    overlaps: true,
  };
}

/** Sorts counts by the given value of each. */
export function sortedBy(
  values: ArrayLike<number>,
  pool: Omit<PooledCounts, 'values'>,
): PooledCounts {
  const order = cellsOf(values).sort((a, b) => compareValues(values[a], values[b]));
  const sorted = (counts: Float64Array) => counts.map((_, i) => counts[order[i]]);
  return {
    values: order.map((cell) => values[cell]),
    inside: sorted(pool.inside),
    outer: sorted(pool.outer),
    expected: sorted(pool.expected),
  };
}

/** Estimates the φ-quantile of any distribution, for φ in [0, 1]. */
export function quantileOf(distribution: Distribution, phi: number, extent: Extent): Estimate {
  if (!distribution.overlaps) return quantile(distribution, phi, extent);
  const bounds = quantileBounds(distribution, phi, extent.values);
  return bounded(guessQuantile(distribution, phi, bounds), bounds.low, bounds.high);
}

/**
 * How many more samples could lie below `value`, and how many above it, with the φ-quantile still
 * proven not to be on that side. Negative if there is no such proof. The margins of two sets of
 * samples add up, to within one sample.
 *
 * Of n samples, at most φ(n - 1) may be below. So each one below uses up 1 - φ of the margin, and
 * each other one adds φ. An edge's sample counts only where it does harm.
 */
export function rankMargins(
  { pool, lowOf, highOf, rankError }: Distribution,
  phi: number,
  value: number,
): { below: number; above: number } {
  let [below, above] = [-phi - rankError, phi - 1 - rankError];
  for (let cell = 0; cell < pool.inside.length; cell++) {
    const [inside, outer] = [pool.inside[cell], pool.outer[cell]];
    below += lowOf(cell) >= value ? phi * inside : (phi - 1) * outer;
    above += highOf(cell) > value ? -phi * outer : (1 - phi) * inside;
  }
  return { below, above };
}

/** The highest value whose margin below is not negative, and the lowest whose margin above is not. */
function quantileBounds(distribution: Distribution, phi: number, values: Bounds): Bounds {
  const { pool, lowOf, highOf, rankError } = distribution;
  const size = total(pool.inside);
  /** `share` of the ranks are on the side where `keyOf` is low. */
  const boundOf = (keyOf: (cell: number) => number, share: number, reserve: number) => {
    const margin = share * (size - 1) - rankError - reserve - RANK_ROUNDING * size;
    const costOf = (cell: number) => (1 - share) * pool.outer[cell] + share * pool.inside[cell];
    return margin >= 0 && size > 0
      ? keyPast(cellsOf(pool.inside), keyOf, costOf, margin)
      : -Infinity;
  };
  // A +Inf just above the rank makes the result NaN, even with a weight of 0.
  const reserve = Number(values.high === Infinity);
  return {
    low: Math.max(
      values.low,
      boundOf((cell) => lowestIfNaN(lowOf(cell)), phi, 0),
    ),
    high: Math.min(values.high, -boundOf((cell) => -lowestIfNaN(highOf(cell)), 1 - phi, reserve)),
  };
}

function guessQuantile(distribution: Distribution, phi: number, bounds: Bounds): number {
  const { pool, lowOf, highOf, rankOf } = distribution;
  const rank = phi * (total(pool.expected) - 1) + 0.5;
  let { low, high } = bounds;
  if (!(rankOf && Number.isFinite(low) && Number.isFinite(high))) {
    const guessIn = (cell: number) => lowestIfNaN(middleOf(lowOf(cell), highOf(cell)));
    return keyPast(cellsOf(pool.inside), guessIn, (cell) => pool.expected[cell], rank);
  }
  if (rankOf(low) >= rank) return low;
  for (let round = 0; round < BISECTIONS; round++) {
    const middle = low < 0 && high > 0 ? 0 : low / 2 + high / 2;
    if (rankOf(middle) >= rank) high = middle;
    else low = middle;
  }
  return high;
}

/** Geometric where it can be, since a wide range is most often a long tail. */
function middleOf(low: number, high: number): number {
  return low > 0 && low < high ? Math.sqrt(low) * Math.sqrt(high) : low / 2 + high / 2;
}

/** Quickselect: the lowest key up to which the cells weigh over `limit`, or else the highest. */
function keyPast(
  cells: readonly number[],
  keyOf: (cell: number) => number,
  weightOf: (cell: number) => number,
  limit: number,
): number {
  for (let [left, room] = [cells, limit]; ; ) {
    const pivot = keyOf(left[left.length >> 1]);
    const [lower, higher]: number[][] = [[], []];
    let [below, through] = [0, 0];
    for (const cell of left) {
      const key = keyOf(cell);
      if (key > pivot) higher.push(cell);
      else through += weightOf(cell);
      if (!(key < pivot)) continue;
      lower.push(cell);
      below += weightOf(cell);
    }
    if (below > room && lower.length > 0) left = lower;
    else if (through <= room && higher.length > 0) [left, room] = [higher, room - through];
    else return pivot;
  }
}

function cellsOf({ length }: ArrayLike<number>): number[] {
  const cells: number[] = [];
  while (cells.length < length) cells.push(cells.length);
  return cells;
}

function lowestIfNaN(value: number): number {
  return Number.isNaN(value) ? -Infinity : value;
}
