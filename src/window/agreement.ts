// Whether what a histogram holds is what some samples say. A bucket is judged by its totals.

import { type Samples, samplesWithin } from '../model/samples.ts';
import type { Buckets } from './buckets.ts';
import { Totals } from './totals.ts';

/** VictoriaMetrics keeps about 12 digits of a value. */
const ROUNDING = 1e-10;

const SAME = ['count', 'nans', 'firstTime', 'lastTime', 'minGap', 'maxGap'] as const;
const CLOSE = ['first', 'last', 'min', 'max'] as const;

export function samplesAgree(ours: Samples, truth: Samples): boolean {
  return (
    ours.times.length === truth.times.length &&
    ours.times.every(
      (time, i) => time === truth.times[i] && isClose(ours.values[i], truth.values[i]),
    )
  );
}

export function bucketAgrees(buckets: Buckets, index: number, truth: Samples): boolean {
  const ours = buckets.totals(index, index + 1);
  const theirs = Totals.of(samplesWithin(truth, buckets.spanOf(index)));
  const sumScale = ours.count * Math.max(-ours.min, ours.max);
  return (
    SAME.every((key) => ours[key] === theirs[key]) &&
    CLOSE.every((key) => isClose(ours[key], theirs[key])) &&
    isClose(ours.sum.value, theirs.sum.value, sumScale)
  );
}

function isClose(a: number, b: number, scale = Math.abs(a)): boolean {
  return Object.is(a, b) || (Number.isFinite(a) && Math.abs(a - b) <= ROUNDING * scale);
}
