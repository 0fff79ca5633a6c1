import type { Labels } from '../../base/labels.ts';
import { EMPTY_SPAN, enclosingSpan, NO_SAMPLES, type Span } from '../../base/samples.ts';
import { TimeSlice } from '../../base/time-slice.ts';
import { newestOf, type ReadSeries } from '../../remote/backend/read-result.ts';
import { differingSpan, hasSample } from '../../series/buckets/compare.ts';
import type { Series } from './series.ts';
import type { Shard } from './shard.ts';
import { MIN_CONFIRMATIONS } from './unchecked-pushes.ts';

/** The span and time of one backend read, and which part of it is final. */
export interface BackendRead {
  readonly span: Span;
  readonly readAt: number;
  readonly showsStaleness: boolean;
  /** The read is final up to this time: the backend will not get samples that it lacked. */
  readonly settled: number;
  /** Cached samples after this time may have come by remote write alone. */
  readonly checkedUntil: number;
  /** Up to this time, the backend's retention may explain why it lacks a sample. */
  readonly keptUntil: number;
  /** Whether to compute `RepairResult.changed`. */
  readonly findsChanges: boolean;
}

export interface RepairResult {
  /** How many series had missing or extra samples before their newest. */
  repaired: number;
  /** The span from the first change to the last, if `findsChanges` was set. */
  changed: Span;
  /** A series with pushes that the backend lacks, and the span of all such pushes. */
  mismatched: Labels | undefined;
  missingInBackend: Span;
}

export function emptyRepairResult(): RepairResult {
  return { repaired: 0, changed: EMPTY_SPAN, mismatched: undefined, missingInBackend: EMPTY_SPAN };
}

/** Makes series agree with what a backend read found, by identity. Undefined means no samples. */
export async function repairFound(
  shard: Shard,
  id: number,
  read: BackendRead,
  found: ReadonlyMap<string, ReadSeries | undefined>,
): Promise<RepairResult> {
  const result = emptyRepairResult();
  const set = shard.find(id);
  if (!set) return result;
  const timeSlice = new TimeSlice();
  for (const [identity, backend] of found) {
    let series = set.series.get(identity);
    // Labels are tested again because remote read takes a matcher on an external label as met.
    if (!series && backend && set.selects(backend.labels) && !shard.isOwnedElsewhere(identity))
      series = set.create(identity, backend.labels, set.seriesOptions, read.readAt);
    if (!series) continue;
    const settled = settledPart(series, backend, read);
    if (set.spec.takesPushes && !series.isRecorded)
      verifyPushes(series, backend, settled, read, result);
    replaceSamples(series, backend, settled, read, result);
    series.updateUsage();
    if (timeSlice.isOver) await timeSlice.next();
  }
  return result;
}

/** Repairs the series that were `asked` for (default: all) and that the read has not `returned`. */
export function repairMissing(
  shard: Shard,
  id: number,
  read: BackendRead,
  returned: ReadonlySet<string>,
  asked?: readonly string[],
): Promise<RepairResult> {
  const missing = new Map<string, undefined>();
  for (const { identity } of shard.seriesOf(id, asked))
    if (!returned.has(identity)) missing.set(identity, undefined);
  return repairFound(shard, id, read, missing);
}

/** The span in which the read is final. Past the backend's newest sample, pushes may be ahead. */
function settledPart(
  { histogram, unchecked }: Series,
  backend: ReadSeries | undefined,
  { span, settled, readAt, keptUntil }: BackendRead,
): Span {
  const until = Math.min(settled, unchecked?.deliveredUntil(readAt) ?? Infinity);
  // Retention deletes the oldest samples first, so it has spared all from the backend's first on.
  const first = Math.min(backend?.times[0] ?? Infinity, backend?.staleTimes[0] ?? Infinity);
  return histogram.buckets.narrow({
    start: Math.max(span.start, histogram.expiredUntil + 1, Math.min(first, keptUntil + 1)),
    end: Math.min(span.end, Math.max(until, newestOf(backend))),
  });
}

/** Distrusts a series if the backend lacks its pushes: another sender's, or relabelled ones. */
function verifyPushes(
  series: Series,
  backend: ReadSeries | undefined,
  settled: Span,
  { span, readAt, checkedUntil }: BackendRead,
  result: RepairResult,
): void {
  const { histogram, unchecked } = series;
  unchecked?.recordRead(span, readAt);
  // No read is made for expired pushes, nor for the older ones of a distrusted sender.
  const isDistrusted = series.confirmationsNeeded > 0 && span.end > checkedUntil;
  unchecked?.forgetBefore(isDistrusted ? span.start : histogram.expiredUntil + 1);
  const firstPush = Math.min(checkedUntil + 1, unchecked?.span.start ?? Infinity);
  const start = Math.max(settled.start, firstPush);
  const pushed = { start, end: settled.end };
  const taken = start <= settled.end ? histogram.head.within(pushed) : NO_SAMPLES;
  const matches = unchecked?.verify(backend, settled) ?? [];
  if (!taken.times.every((time, i) => backend && hasSample(backend, time, taken.values[i])))
    matches.push(false);

  if (matches.includes(false) && series.confirmationsNeeded === 0) {
    series.mismatches++;
    result.mismatched = series.labels;
    result.missingInBackend = enclosingSpan(result.missingInBackend, pushed);
  }
  // Each mismatch requires more confirmations, so an unreliable sender is soon never trusted.
  const required = MIN_CONFIRMATIONS ** Math.max(series.mismatches, 1);
  for (const isMatch of matches)
    series.confirmationsNeeded = isMatch ? Math.max(series.confirmationsNeeded - 1, 0) : required;
  if (unchecked?.isDone) series.owner.unchecked.delete(series);
}

function replaceSamples(
  series: Series,
  backend: ReadSeries | undefined,
  settled: Span,
  { showsStaleness, findsChanges }: BackendRead,
  result: RepairResult,
): void {
  const { histogram } = series;
  if (backend) {
    series.firstTime = Math.min(series.firstTime, backend.times[0] ?? Infinity);
    series.isInBackend = true;
    for (const uncacheable of backend.uncacheable) series.recordUncacheable(uncacheable);
  }
  if (settled.start > settled.end) return;
  const samples = backend ?? NO_SAMPLES;
  if (findsChanges)
    result.changed = enclosingSpan(result.changed, differingSpan(histogram, settled, samples));
  const staleTimes = showsStaleness ? (backend?.staleTimes ?? []) : undefined;
  const outcome = series.replace(settled, samples, staleTimes);
  result.repaired += Number(outcome === 'repaired');
}
