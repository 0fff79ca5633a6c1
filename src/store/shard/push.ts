// Decides what happens to a pushed sample that direct-appends.ts cannot take: a series' first, a
// late one, a stale marker. With a backend, one that could make a series differ from the backend's is
// skipped, and read from there. Standalone, a dropped one is recorded as a loss.

import { MINUTE } from '../../base/duration.ts';
import { quote } from '../../base/errors.ts';
import { type Labels, labelValue, METRIC_NAME } from '../../base/labels.ts';
import { hasSample } from '../../series/buckets/compare.ts';
import { MAX_TIME } from '../../series/buckets/histogram.ts';
import type { IngestReport, PushedSamples } from './pushed-samples.ts';
import type { Series } from './series.ts';
import type { Shard } from './shard.ts';
import { MIN_CONFIRMATIONS } from './unchecked-pushes.ts';

/** How far in the future a sample may be. Prometheus's remote write receiver has the same limit. */
export const MAX_CLOCK_SKEW = 10 * MINUTE;

type Outcome = keyof IngestReport['samples'];

/** Appends an entry's samples, from `from` on. Returns whether the series has any of them. */
export function push(
  shard: Shard,
  series: Series,
  replica: string,
  pushed: PushedSamples,
  entry: number,
  from: number,
  report: IngestReport,
): boolean {
  const { now, times, values, stale, keepsNaN, ends, histograms } = pushed;
  const to = ends[entry];
  const { isBacked, maxLag } = shard.options;
  if (!series.acceptsReplica(replica, now, maxLag)) {
    report.samples.standby += to - from;
    if (to > from) series.standbyUntil = times[to - 1];
    return false;
  }
  series.stopDirectAppends();
  if (series.switchReplica(replica)) recordFailover(shard, series, to > from ? times[from] : now);
  const isOwn = isOwnResult(series, pushed);
  series.isRecorded ||= isOwn;
  if (isOwn) series.owner.unchecked.delete(series);
  const { histogram, failoverTime } = series;
  const { version } = histogram;
  let hasAny = false;
  for (let i = from; i < to; i++) {
    const time = times[i];
    // A stale marker has no value.
    const value = stale[i] ? undefined : values[i];
    let outcome: Outcome;
    if (time > now + MAX_CLOCK_SKEW || time < -MAX_TIME) outcome = refuseTime(series, time, report);
    else if (!keepsNaN && Number.isNaN(value)) outcome = 'ignored_nan';
    else if (isOwn) outcome = series.append(time, values[i], value === undefined);
    // Only this service's rules may write a recorded series.
    else if (series.isRecorded) outcome = hasSame(series, time, value) ? 'duplicate' : 'standby';
    else if (isBacked) outcome = pushBacked(series, time, value, now, maxLag);
    else outcome = time <= failoverTime ? 'standby' : pushStandalone(shard, series, time, value);
    report.samples[outcome]++;
    hasAny ||= outcome === 'stored' || outcome === 'duplicate';
  }
  const uncacheable = histograms.size > 0 && histograms.get(entry);
  if (uncacheable) series.recordUncacheable(uncacheable);
  series.writtenAt = now;
  if (histogram.version !== version) series.updateUsage();
  return hasAny;
}

/** With a backend: whether these pushes to the series count before the backend has them. */
export function trustsPushes(series: Series, pushed: PushedSamples): boolean {
  return series.isRecorded ? isOwnResult(series, pushed) : series.isTrusted;
}

export function nameOf(labels: Labels): string {
  return `series ${quote(labelValue(labels, METRIC_NAME))}`;
}

function recordFailover(shard: Shard, series: Series, firstTime: number): void {
  // The backend may follow a different replica, so it must confirm this one's samples.
  if (shard.options.isBacked) {
    series.confirmationsNeeded = Math.max(series.confirmationsNeeded, MIN_CONFIRMATIONS);
    return;
  }
  const start = Math.floor(series.failoverTime) + 1;
  const end = Math.min(series.standbyUntil, firstTime - 1);
  if (start > -Infinity && start <= end) shard.recordLoss('standby', series.labels, { start, end });
  series.standbyUntil = -Infinity;
}

function isOwnResult({ owner }: Series, { isRecorded }: PushedSamples): boolean {
  return isRecorded && owner.spec.isRecorded;
}

/** With a backend, a push is accepted only as the next sample of a trusted series. */
function pushBacked(
  series: Series,
  time: number,
  value: number | undefined,
  now: number,
  maxLag: number,
): Outcome {
  const { histogram, owner, isTrusted } = series;
  if (time <= Math.max(now - histogram.retention, histogram.expiredUntil)) return 'too_old';
  const isNext = time > histogram.newestTime;
  if (isTrusted && !isNext && hasSame(series, time, value)) return 'duplicate';
  // A counter that falls may be a reset, or a second sender that is a little behind.
  if (!isTrusted || !isNext || isCounterDrop(series, value)) {
    // A distrusted sender is verified by its newest samples alone.
    if (series.confirmationsNeeded === 0 || time > now - maxLag)
      owner.uncheckedPushesOf(series).recordSkipped(time, value, now);
    return isTrusted && !isNext ? 'too_old' : 'not_in_backend';
  }
  if (time <= now - maxLag)
    owner.uncheckedPushesOf(series).recordTaken({ start: time, end: time }, now);
  return series.append(time, value ?? NaN, value === undefined);
}

function pushStandalone(
  shard: Shard,
  series: Series,
  time: number,
  value: number | undefined,
): Outcome {
  const { histogram, labels } = series;
  const isAfterFailover =
    histogram.newestTime <= series.failoverTime && isCounterDrop(series, value);
  const outcome = series.append(time, value ?? NaN, value === undefined);
  if (value === undefined || (outcome === 'stored' && !isAfterFailover)) return outcome;
  const instant = { start: time, end: time };
  if (outcome === 'stored') shard.recordLoss('failover', labels, instant);
  else if (outcome === 'duplicate') {
    if (!hasSame(series, time, value)) shard.recordLoss('conflict', labels, instant);
  }
  // Most old samples are a resent batch, which a bucket of evenly spaced samples can prove.
  else if (histogram.countIn(instant).low > 0) {
    if (isOutsideBucket(series, time, value)) shard.recordLoss('conflict', labels, instant);
    return 'duplicate';
  } else shard.recordLoss('late', labels, instant);
  return outcome;
}

/** Whether the value is outside the range of the bucket at this time. */
function isOutsideBucket({ histogram: { buckets } }: Series, time: number, value: number): boolean {
  const { from, to } = buckets.overlapping({ start: time, end: time });
  const { min, max, nans } = buckets.totals(from, to);
  return Number.isNaN(value) ? nans === 0 : !(min <= value && value <= max);
}

function hasSame({ histogram }: Series, time: number, value: number | undefined): boolean {
  if (value === undefined) return histogram.markers.latest(time) === time;
  return hasSample(histogram.head.within({ start: time, end: time }), time, value);
}

function isCounterDrop(series: Series, value: number | undefined): boolean {
  return value !== undefined && value < series.histogram.head.lastValue && series.isCounter;
}

function refuseTime(series: Series, time: number, report: IngestReport): Outcome {
  const cause = time > 0 ? `over ${MAX_CLOCK_SKEW / MINUTE} minutes in the future` : 'out of range';
  report.fault ??= `${nameOf(series.labels)} has a timestamp, ${time} ms, that is ${cause}`;
  return 'invalid';
}
