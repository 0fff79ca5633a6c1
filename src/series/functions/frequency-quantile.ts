// Estimates frequency_quantile_over_time: a quantile of the values' counts.

import { type Bounds, bounded, type Estimate } from '../../base/estimate.ts';
import { DISTINCT, expectedTerm } from '../../sketch/common/frequencies.ts';
import type { PooledCounts } from '../../sketch/common/pooled-counts.ts';
import { emptyRanges, quantileOf, rangeDistribution } from '../../sketch/common/ranges.ts';
import { total } from '../../sketch/common/value-counts.ts';
import { type FrequencySketch, LOG_INVERSE_DELTA } from '../../sketch/sketch.ts';
import type { WindowView } from '../buckets/window-view.ts';

/**
 * The listed values give bounds that always hold, and are tight while few samples are unlisted.
 * After that, the sketch's random subset of the values has nearly the same quantiles as all do.
 */
export function frequencyQuantile(
  view: WindowView,
  sketch: FrequencySketch,
  phi: number,
): Estimate {
  const { listed, slack, sampled, counts } = sketch.frequencies(view.parts(sketch));
  const unlisted = counts.outer - total(listed.outer);
  const range = { low: 1, high: listed.outer.reduce((most, n) => Math.max(most, n), 0) + slack };
  const certain = quantilesOfCounts(listed, range, slack, unlisted)(phi);
  const size = sampled.inside.reduce((sum, count) => sum + Number(count > 0), 0);
  if (unlisted === 0 || size === 0) return certain;

  // Bernstein's inequality, and room for the interpolation between two ranks.
  const margin =
    Math.sqrt((2 * phi * (1 - phi) * LOG_INVERSE_DELTA) / size) +
    ((2 * LOG_INVERSE_DELTA) / 3 + 3) / size;
  const ofSample = quantilesOfCounts(sampled, range, 0, 0);
  const low = Math.max(certain.low, phi > margin ? ofSample(phi - margin).low : 1);
  const high = Math.min(certain.high, phi + margin < 1 ? ofSample(phi + margin).high : Infinity);
  return low <= high ? bounded(ofSample(phi).value, low, high) : certain;
}

/** Treats each value's count as one sample, and allows for up to `unlisted` more values. */
function quantilesOfCounts(
  pool: PooledCounts,
  range: Bounds,
  slack: number,
  unlisted: number,
): (phi: number) => Estimate {
  const { length } = pool.inside;
  const ranges = emptyRanges(length + Number(unlisted > 0));
  const set = (cell: number, low: number, high: number, outer: number, expected: number) => {
    ranges.lows[cell] = Math.max(low, 1);
    ranges.highs[cell] = high;
    ranges.inside[cell] = Number(low > 0);
    ranges.outer[cell] = outer;
    ranges.expected[cell] = expected;
  };
  for (let i = 0; i < length; i++)
    set(i, pool.inside[i], pool.outer[i] + slack, 1, expectedTerm(DISTINCT, pool, i));
  if (unlisted > 0) set(length, 0, slack, unlisted, (2 * unlisted) / (1 + slack));
  const count = { low: total(ranges.inside), high: total(ranges.outer) };
  const distribution = rangeDistribution(ranges);
  return (phi) => quantileOf(distribution, phi, { count, values: range });
}
