// Functions that a quantile sketch answers.

import { bounded, type Estimate, exactly, unbounded } from '../../base/estimate.ts';
import * as ranks from '../../sketch/common/distribution.ts';
import { quantileOf, sortedBy } from '../../sketch/common/ranges.ts';
import type { QuantileSketch } from '../../sketch/sketch.ts';
import type { WindowView } from '../buckets/window-view.ts';
import { quantileOutOfRange } from './exact.ts';
import { extreme, mayHoldNaN, valueRange } from './extremes.ts';
import { perSample } from './sums.ts';

export function quantiles(
  view: WindowView,
  sketch: QuantileSketch,
  phis: readonly number[],
): Estimate[] {
  const extent = extentOf(view);
  const distribution = view.distribution(sketch, phis);
  const allFinite = Number.isFinite(extent.values.high - extent.values.low);
  return phis.map((phi) => {
    const fixed = quantileOutOfRange(phi);
    if (fixed !== undefined) return exactly(fixed);
    if (allFinite && (phi === 0 || phi === 1)) return extreme(view, phi === 0 ? 'min' : 'max');
    return quantileOf(distribution, phi, extent);
  });
}

export function countBy(
  view: WindowView,
  sketch: QuantileSketch,
  side: 'le' | 'gt',
  limit: number,
): Estimate {
  const extent = extentOf(view);
  const { low, high } = extent.values;
  if (!mayHoldNaN(view) && (high <= limit || low > limit)) {
    return high <= limit === (side === 'le') ? view.count : exactly(0);
  }
  return ranks.countBy(view.distribution(sketch), side, limit, extent);
}

export function shareBy(
  view: WindowView,
  sketch: QuantileSketch,
  side: 'le' | 'gt',
  limit: number,
): Estimate {
  const count = countBy(view, sketch, side, limit);
  if (count === view.count) return exactly(1);
  const { value, low, high } = perSample(view, count);
  return bounded(value, low, Math.min(high, 1));
}

/** Estimates mad_over_time, by taking each distance from the median at its least and its most. */
export function medianDeviation(view: WindowView, sketch: QuantileSketch): Estimate {
  const extent = extentOf(view);
  const distribution = view.distribution(sketch);
  const { pool, lowOf, highOf, rankError } = distribution;
  const range = extent.values.high - extent.values.low;
  const median = quantileOf(distribution, 0.5, extent);
  const medianOf = (distance: (low: number, high: number) => number) => {
    const distances = Array.from(pool.values, (_, cell) =>
      // Clip the cell, which may be wider than the range of all values.
      distance(
        Math.max(lowOf(cell), extent.values.low),
        Math.min(highOf(cell), extent.values.high),
      ),
    );
    // A count within some distance is the difference of two ranks, so the error doubles.
    const sorted = ranks.pointDistribution(sortedBy(distances, pool), 2 * rankError);
    return ranks.quantile(sorted, 0.5, { count: view.count, values: { low: 0, high: 2 * range } });
  };
  if (mayHoldNaN(view)) return unbounded(NaN);
  const guess = medianOf((low, high) => Math.abs(low / 2 + high / 2 - median.value)).value;
  if (!Number.isFinite(range)) return unbounded(guess);
  return bounded(
    guess,
    medianOf((low, high) => Math.max(low - median.high, median.low - high, 0)).low,
    medianOf((low, high) => Math.max(high - median.low, median.high - low)).high,
  );
}

export function extentOf(view: WindowView): ranks.Extent {
  const { low, high } = valueRange(view);
  return { count: view.count, values: { low: mayHoldNaN(view) ? -Infinity : low, high } };
}
