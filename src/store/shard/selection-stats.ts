import { MINUTE } from '../../base/duration.ts';
import { lengthOf, overlapOf, type Span, spansOverlap } from '../../base/samples.ts';
import type { Series } from './series.ts';
import type { SeriesSet } from './series-set.ts';

const LIVE_TIME = 10 * MINUTE;

/** The time up to which samples should have arrived, and up to which the backend was checked. */
export interface Deadline {
  readonly due: number;
  readonly checkedUntil: number;
}

export interface StatsRequest {
  readonly span: Span;
  /** The length of each window, for `samples`. */
  readonly reach?: number;
  readonly deadline?: Deadline;
  /** If set, `hasOtherWriters` is computed. Otherwise it is true. */
  readonly checkedUntil?: number;
  readonly wantsWidth?: boolean;
}

/** Facts about all the selected series, which a query needs before it evaluates any. */
export interface SelectionStats {
  readonly series: number;
  /** The series that have samples in the span, and those of them that last to its end. */
  readonly seriesInSpan: number;
  readonly liveSeries: number;
  /** About how many samples one window holds, over all the series. */
  readonly samples: number;
  /** Whether any series lacks samples that are due. */
  readonly isLate: boolean;
  /** Whether any series has skipped pushes in the span, which the backend may have. */
  readonly hasSkippedPushes: boolean;
  /** Whether any series is still being written, other than by this service's own rules. */
  readonly hasOtherWriters: boolean;
  /** The duration of the widest bucket at the span's start, if `wantsWidth` was set. */
  readonly width: number;
  /** The shortest window that buckets must be sized for, to serve this request as well as they can. */
  readonly shortestWindow: number;
}

export function statsOf(
  set: SeriesSet,
  selected: readonly Series[],
  { span, reach, deadline, checkedUntil, wantsWidth }: StatsRequest,
): SelectionStats {
  let [seriesInSpan, liveSeries, samples, width] = [0, 0, 0, 0];
  let [newest, shortestInterval] = [-Infinity, Infinity];
  for (const { histogram, lifetime } of selected) {
    if (!spansOverlap(lifetime, span)) continue;
    const { interval } = histogram;
    seriesInSpan++;
    if (lifetime.end >= span.end - LIVE_TIME) liveSeries++;
    if (lifetime.end > newest) newest = lifetime.end;
    if (interval > 0 && interval < shortestInterval) shortestInterval = interval;
    const share = lengthOf(overlapOf(lifetime, span)) / lengthOf(span);
    if (reach) samples += interval ? (share * reach) / interval : 1;
    if (!wantsWidth) continue;
    const { from, to } = histogram.buckets.overlapping(span);
    if (from < to) width = Math.max(width, lengthOf(histogram.buckets.spanOf(from)) - 1);
  }
  const raw = { start: newest - set.seriesOptions.rawSamples * shortestInterval, end: newest };
  return {
    series: selected.length,
    seriesInSpan,
    liveSeries,
    samples,
    width,
    shortestWindow: shortestWindowOf(span, reach ?? span.end - span.start, raw),
    isLate: deadline !== undefined && hasLateSeries(selected, deadline),
    hasSkippedPushes:
      set.unchecked.size > 0 &&
      selected.some(
        (series) => series.confirmationsNeeded === 0 && series.unchecked?.isSkippedIn(span),
      ),
    hasOtherWriters:
      checkedUntil === undefined || hasLateSeries(selected, { due: Infinity, checkedUntil }),
  };
}

/**
 * The least age at which one of the windows that cover a span starts or ends, outside the samples
 * that are always `raw`. That is the window's length if it ends now, and less for a graph.
 */
function shortestWindowOf(span: Span, reach: number, raw: Span): number {
  if (span.start >= raw.start) return Infinity;
  const allEndInRaw = span.start + reach >= raw.start;
  const newestEdge = allEndInRaw ? span.end - reach : span.end;
  return raw.end - Math.min(newestEdge, raw.start);
}

export function addStats(a: SelectionStats, b: SelectionStats): SelectionStats {
  return {
    series: a.series + b.series,
    seriesInSpan: a.seriesInSpan + b.seriesInSpan,
    liveSeries: a.liveSeries + b.liveSeries,
    samples: a.samples + b.samples,
    isLate: a.isLate || b.isLate,
    hasSkippedPushes: a.hasSkippedPushes || b.hasSkippedPushes,
    hasOtherWriters: a.hasOtherWriters || b.hasOtherWriters,
    width: Math.max(a.width, b.width),
    shortestWindow: Math.min(a.shortestWindow, b.shortestWindow),
  };
}

/** Checks every series, because a sender's remote write shards progress independently. */
export function hasLateSeries(series: Iterable<Series>, { due, checkedUntil }: Deadline): boolean {
  for (const { histogram, isRecorded } of series) {
    const { newestTime, interval, markers } = histogram;
    if (isRecorded || newestTime + interval >= due) continue;
    const hasEnded =
      markers.latest(Infinity) === newestTime || newestTime + 2 * interval < checkedUntil;
    if (!hasEnded) return true;
  }
  return false;
}
