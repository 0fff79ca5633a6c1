// Releases samples and series: expired ones, and the oldest when memory is short.

import { MINUTE } from '../../base/duration.ts';
import type { Placement } from '../../base/placement.ts';
import { EMPTY_SPAN, enclosingSpan, NO_SAMPLES, type Span } from '../../base/samples.ts';
import { TimeSlice } from '../../base/time-slice.ts';
import type { Cause } from './losses.ts';
import type { Series } from './series.ts';
import type { SeriesSet } from './series-set.ts';
import type { Shard } from './shard.ts';

/** Long enough that an hourly rule still finds its edge samples and merged window cached. */
const MAX_IDLE_SWEEPS = 70;
/** A series that has had no push for this long is taken to have stopped growing. */
const QUIET_TIME = 10 * MINUTE;
const SERIES_PER_CLOCK_CHECK = 16;

/**
 * Releases expired series and unused caches, and sizes buckets for `shortestWindows`, by set id.
 * Resolves to the ids of the refs that went idle.
 */
export async function sweep(
  shard: Shard,
  now: number,
  shortestWindows: ReadonlyMap<number, number>,
): Promise<number[]> {
  shard.arenas.retireSparse();
  const { isBacked } = shard.options;
  const isOver = (series: Series) => (isBacked ? hasExpired : isIdle)(series, now);
  const timeSlice = new TimeSlice();
  let [seen, released] = [0, 0];
  for (const set of shard.sets) {
    const candidates: Series[] = [];
    const shortestWindow = shortestWindows.get(set.spec.id) ?? 0;
    for (const series of set.series.values()) {
      series.histogram.evictIdle(MAX_IDLE_SWEEPS);
      series.histogram.sizeFor(shortestWindow);
      // With a backend, samples expire by the wall clock, as coverage does.
      if (isBacked) series.histogram.expireBefore(now - series.histogram.retention);
      series.updateUsage(now - series.writtenAt <= QUIET_TIME);
      if (isOver(series)) candidates.push(series);
      if (++seen % SERIES_PER_CLOCK_CHECK === 0 && timeSlice.isOver) await timeSlice.next();
    }
    // A candidate may have been written to, released or moved while the loop yielded.
    const expired = candidates.filter((series) => !series.isReleased && isOver(series));
    released += release(shard, set, expired, 'idle');
  }
  return released > 0 ? shard.releaseRefs() : [];
}

/** Frees cached edge samples and merged windows, which only save time. */
export function dropCaches(shard: Shard): void {
  for (const series of shard.allSeries()) {
    series.histogram.evictIdle(-1);
    series.updateUsage();
  }
}

/** Sets the cluster placement. With a backend, releases the series that other nodes now own. */
export function place(shard: Shard, placement: Placement): void {
  shard.placement = placement;
  for (const set of shard.sets)
    set.release([...set.series.values()].filter((one) => shard.isOwnedElsewhere(one.identity)));
}

/** Standalone: releases every series without recording a loss, before they are loaded again. */
export function clear(shard: Shard): void {
  for (const set of shard.sets) set.release(set.series.values());
}

/** The range of times for which `expireBefore` would drop something. */
export function expirable(shard: Shard): Span {
  let enclosing = EMPTY_SPAN;
  for (const { histogram } of shard.allSeries())
    enclosing = enclosingSpan(enclosing, histogram.expirable);
  return enclosing;
}

/** Returns how many buckets were dropped. A series' raw samples count as one. */
export function expireBefore(shard: Shard, time: number): number {
  let dropped = 0;
  for (const series of shard.allSeries()) {
    const { buckets, head } = series.histogram;
    const [sealed, raw] = [buckets.length, head.length];
    series.histogram.expireBefore(time);
    dropped += sealed - buckets.length + Number(head.length < raw);
    series.updateUsage();
  }
  return dropped;
}

/** Frees about `bytes` by releasing the series that were written longest ago. */
export function releaseIdlest(shard: Shard, bytes: number): { series: number; idleRefs: number[] } {
  let left = bytes;
  const idlest = [...shard.allSeries()]
    .sort((a, b) => a.writtenAt - b.writtenAt)
    .filter((series) => {
      left -= series.bytes;
      return left + series.bytes > 0;
    });
  for (const set of shard.sets) release(shard, set, idlest, 'memory');
  return { series: idlest.length, idleRefs: shard.releaseRefs() };
}

/** Removes the samples before `backendMinTime`, which the backend's retention has deleted. */
export function forgetBefore(shard: Shard, setId: number, backendMinTime: number): void {
  for (const series of shard.seriesOf(setId)) {
    const { histogram } = series;
    const start = histogram.expiredUntil + 1;
    const gone = histogram.buckets.narrow({ start, end: backendMinTime - 1 });
    if (histogram.oldestTime <= gone.end) series.replace(gone, NO_SAMPLES);
    series.updateUsage();
  }
}

/** Releases those of `candidates` that are in this set, and returns how many they were. */
function release(shard: Shard, set: SeriesSet, candidates: Series[], cause: Cause): number {
  const own = candidates.filter(({ owner }) => owner === set);
  if (!shard.options.isBacked)
    for (const { labels, lifetime } of own) shard.recordLoss(cause, labels, lifetime);
  set.release(own);
  return own.length;
}

function hasExpired({ lifetime, histogram, writtenAt }: Series, now: number): boolean {
  return lifetime.end < now - histogram.retention && now - writtenAt > QUIET_TIME;
}

/** Standalone, a series expires by when it was written, so that an import of old data stays. */
function isIdle({ writtenAt, histogram }: Series, now: number): boolean {
  return now - writtenAt > histogram.retention;
}
