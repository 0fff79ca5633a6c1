import {
  type Bounds,
  bounded,
  clamp,
  type Estimate,
  exactly,
  unbounded,
} from '../../base/estimate.ts';
import type { PooledCounts } from './pooled-counts.ts';

/** What a quantile sketch knows: counts in cells, each one value or a range. */
export interface Distribution {
  /** The number of samples in each cell. */
  readonly pool: PooledCounts;
  /** The lowest and highest value that a cell can contain. Cells are indexes into `pool`. */
  lowOf(cell: number): number;
  highOf(cell: number): number;
  /** The maximum error of a rank in `pool.inside` or `pool.outer`, in samples. */
  readonly rankError: number;
  /** Whether cells may overlap, and are in no order. Otherwise they ascend. See ranges.ts. */
  readonly overlaps?: boolean;
  /** A better guess than the cells give at how many samples are at most a value, NaNs included. */
  readonly rankOf?: (value: number) => number;
}

/** What the exact totals say about the window's samples. It tightens a sketch's bounds. */
export interface Extent {
  readonly count: Bounds;
  /** The range of the values. `low` is -Inf if there may be a NaN. */
  readonly values: Bounds;
}

/** A distribution in which each cell is a single value. */
export function pointDistribution(pool: PooledCounts, rankError = 0): Distribution {
  const valueIn = (cell: number) => pool.values[cell];
  return { pool, lowOf: valueIn, highOf: valueIn, rankError };
}

/** Prometheus's interpolation between two neighbouring ranks. Inf * 0 is NaN there too. */
export function interpolate(below: number, above: number, fraction: number): number {
  return below * (1 - fraction) + above * fraction;
}

/**
 * Estimates the φ-quantile of ascending cells, for φ in [0, 1]. The bounds hold whichever edge
 * samples are in the window. Each is the tighter of two arguments, given here for the low side:
 *
 * 1. Only an edge sample below the quantile of the inside samples can pull it down, and each one
 *    does so by 1 - φ ranks.
 * 2. The k-th lowest of a subset is no lower than the k-th lowest of the whole.
 */
export function quantile(distribution: Distribution, phi: number, extent: Extent): Estimate {
  const { pool, lowOf, highOf, rankError } = distribution;
  const inside = new Ranks(pool, 'inside');
  const outer = new Ranks(pool, 'outer');
  const edgeCount = (from: number, to: number) =>
    Math.min(
      outer.between(from, to) - inside.between(from, to) + rankError,
      extent.count.high - inside.size,
    );

  const rank = phi * (inside.size - 1);
  const pullingDown = edgeCount(0, inside.cellAt(Math.ceil(rank + rankError)));
  const pullingUp = edgeCount(inside.cellAt(rank - rankError) + 1, pool.values.length);
  const minCount = Math.max(extent.count.low, 1);
  const isCertain = outer.size === inside.size && rankError === 0;
  // A +Inf just above the rank makes the result NaN, even with a weight of 0.
  const slack = rankError + Number(!isCertain && extent.values.high === Infinity);

  const lows = [
    inside.valueAt(rank - (1 - phi) * pullingDown - rankError, lowOf),
    outer.valueAt(phi * (minCount - 1) - rankError, lowOf),
  ];
  const highs = [
    inside.valueAt(rank + phi * pullingUp + slack, highOf),
    outer.valueAt(outer.size - minCount + phi * (minCount - 1) + slack, highOf),
  ];
  const guess = expectedQuantile(distribution, phi, extent.values);
  if (isCertain && !Number.isFinite(guess) && Object.is(lows[0], highs[0])) return exactly(guess);
  const low = Math.max(extent.values.low, ...lows.filter(isUsable));
  const high = Math.min(extent.values.high, ...highs.filter(isUsable));
  return Number.isNaN(guess) ? unbounded(guess) : bounded(guess, low, high);
}

/** The ranks of the inside samples that `quantile` may look at, if the sketch has no rank error. */
export function ranksFor(phis: readonly number[], insideCount: number, edgeCount: number): Bounds {
  let [lowest, highest] = [1, 0];
  for (const phi of phis) {
    if (phi < lowest) lowest = Math.max(phi, 0);
    if (phi > highest) highest = Math.min(phi, 1);
  }
  const margin = edgeCount + 3;
  return { low: lowest * insideCount - margin, high: highest * insideCount + margin };
}

/** Estimates how many samples are at most `limit` ('le') or above it ('gt'). NaN is neither. */
export function countBy(
  { pool, lowOf, highOf, rankError, rankOf }: Distribution,
  side: 'le' | 'gt',
  limit: number,
  extent: Extent,
): Estimate {
  const passes = (value: number) => (side === 'le' ? value <= limit : value > limit);
  let sure = 0;
  let possible = 0;
  let sureFailures = 0;
  let possibleFailures = 0;
  let guess = 0;
  for (let cell = 0; cell < pool.values.length; cell++) {
    const low = Math.max(lowOf(cell), extent.values.low);
    const high = Math.min(highOf(cell), extent.values.high);
    const all = passes(low) && passes(high);
    const some = passes(low) || passes(high);
    if (all) sure += pool.inside[cell];
    else possibleFailures += pool.outer[cell];
    if (some) possible += pool.outer[cell];
    else sureFailures += pool.inside[cell];
    const shareBelow = clamp((limit - low) / (high - low), 0, 1) || 0;
    const share = all === some ? Number(all) : side === 'le' ? shareBelow : 1 - shareBelow;
    guess += share * pool.expected[cell];
  }
  if (rankOf) guess = Math.abs(rankOf(limit) - rankOf(side === 'le' ? NaN : Infinity));
  // NaN sorts lowest, so with NaNs a count up to the limit is the difference of two ranks.
  const error = extent.values.low === -Infinity ? 2 * rankError : rankError;
  const { count } = extent;
  const low = Math.max(sure, count.low - possibleFailures) - error;
  const high = Math.min(possible, count.high - sureFailures) + error;
  return bounded(
    Math.round(guess),
    Math.max(Math.ceil(low), 0),
    Math.min(Math.floor(high), count.high),
  );
}

/** The best guess at the quantile, assuming that samples are spread evenly within each cell. */
function expectedQuantile(distribution: Distribution, phi: number, within: Bounds): number {
  const { pool, lowOf, highOf } = distribution;
  const ranks = new Ranks(pool, 'expected');
  const valueAt = (rank: number) => {
    const cell = ranks.cellAt(rank);
    const low = Math.max(lowOf(cell), within.low);
    const high = Math.min(highOf(cell), within.high);
    if (!(low < high)) return low;
    const place = (rank - ranks.between(0, cell)) / pool.expected[cell];
    return interpolate(low, high, clamp(place, 0, 1) || 0);
  };
  const last = Math.max(ranks.size - 1, 0);
  const rank = phi * last;
  const below = Math.floor(rank);
  // A sample covers the ranks from r to r + 1, so its middle is at r + 0.5.
  const half = Math.min(0.5, ranks.size / 2);
  const above = Math.min(below + 1, last);
  return interpolate(valueAt(below + half), valueAt(above + half), rank - below);
}

function isUsable(bound: number | undefined): bound is number {
  return bound !== undefined && !Number.isNaN(bound);
}

/** Reused prefix sums of each column. Allocating them for each series costs more than summing. */
const sums = {
  inside: new Float64Array(1),
  outer: new Float64Array(1),
  expected: new Float64Array(1),
};

/** Maps 0-based ranks to cells. Valid until the next Ranks is made for the same column. */
class Ranks {
  readonly size: number;
  readonly #before: Float64Array;
  readonly #cells: number;

  constructor(pool: PooledCounts, column: keyof typeof sums) {
    const counts = pool[column];
    if (sums[column].length <= counts.length) sums[column] = new Float64Array(2 * counts.length);
    const before = sums[column];
    for (let cell = 0, sum = 0; cell < counts.length; cell++) {
      sum += counts[cell];
      before[cell + 1] = sum;
    }
    this.#before = before;
    this.#cells = counts.length;
    this.size = before[counts.length];
  }

  /** The number of samples in the cells [from, to). */
  between(from: number, to: number): number {
    return from < to ? this.#before[Math.min(to, this.#cells)] - this.#before[from] : 0;
  }

  /** The cell of a rank: -1 below the first rank, and the number of cells past the last. */
  cellAt(rank: number): number {
    let [low, high] = [0, this.#cells + 1];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#before[middle] <= rank) low = middle + 1;
      else high = middle;
    }
    return low - 1;
  }

  /** The interpolated value at a rank, or undefined if the rank is out of range. */
  valueAt(rank: number, valueIn: (cell: number) => number): number | undefined {
    if (!(rank >= 0 && rank <= this.size - 1)) return undefined;
    const whole = Math.floor(rank);
    const below = valueIn(this.cellAt(whole));
    const above = valueIn(this.cellAt(Math.min(whole + 1, this.size - 1)));
    return below === above && Number.isFinite(below)
      ? below
      : interpolate(below, above, rank - whole);
  }
}
