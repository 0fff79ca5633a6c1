import { ByteReader, pack } from '../../base/bytes.ts';
import { clamp } from '../../base/estimate.ts';
import { type Span, spanCovers, spansOverlap } from '../../base/samples.ts';
import { HASH_RANGE, hashNumber } from '../../sketch/common/hash.ts';
import type { CertainParts, Sketch } from '../../sketch/sketch.ts';
import { BucketMerger, type Interior } from './bucket-merger.ts';
import { Totals } from './totals.ts';

const MAX_MERGED_WINDOWS = 16;
const MERGED_WINDOW_BYTES = 400;
/** An entry omits this many newest samples, so that a window that ends a bit earlier can use it. */
const OMITTED_SAMPLES = 8;
/** An entry is extended once this many samples follow it. The larger it is, the more it waits for. */
const [MIN_UNMERGED, MAX_UNMERGED] = [32, 1024];
const BYTES_PER_UNMERGED = 64;
/** An entry is obsolete once a window starts after it by less than this fraction of its length. */
const SLIDE = 1 / 8;
/** Fewer samples than this are quick to fold again, and need no core. */
const MIN_CORE_SAMPLES = 16_384;
/** A new core starts between these fractions of its window. */
const [MIN_PIVOT, MAX_PIVOT] = [1 / 8, 3 / 8];
/** A core that follows the present is extended once it lags by this fraction of its length. */
const MAX_CORE_LAG = 1 / 128;

/** The merge of all samples from `start`, which starts a bucket, to `end`. Both are times of samples. */
interface Merge extends Span {
  readonly record: Uint8Array;
}

interface MergedWindow {
  /** The sketch whose folds the records are. If undefined, they hold totals. */
  readonly sketch: Sketch | undefined;
  /** The number of samples, for totals. */
  readonly count: number;
  whole: Merge;
  /** The fold of the window's later part, which outlives `whole`. It may be `whole` itself. */
  core: Merge | undefined;
  /** Whether the window ended in the head, so that the next one will want the newer samples too. */
  readonly isRecent: boolean;
  /** The number of `evictIdle` calls since the entry was last used. */
  idle: number;
}

/**
 * Caches a window's merged interior between evaluations. A long window's first whole bucket seldom
 * changes, so the next evaluation reads one record and the few samples that arrived since.
 *
 * A fold cannot give up a bucket that the window's start has passed. So a long window also keeps a
 * core, and only the buckets before that are folded again. Series' cores start at different times,
 * so they do not all run out at once.
 *
 *     window  |edge|  buckets                                  | head |
 *     whole        |----------------------------------------------|
 *     core                     |------------------------------|
 */
export class MergedWindowCache extends BucketMerger {
  byteLength = 0;
  /** The entries, oldest first. */
  #entries: readonly MergedWindow[] = NONE;

  override totals(interior: Interior): Totals {
    const { cached, rest } = this.#split(undefined, interior);
    const earlier = totalsOf(cached);
    const merged = this.#partToMerge(rest, cached, rest.to - rest.from);
    if (!merged) return this.totalsAfter(earlier, rest);
    const totals = this.totalsAfter(earlier, merged);
    const { firstTime: start, lastTime: end, count } = totals;
    const whole = { start, end, record: owned(pack((writer) => totals.write(writer))) };
    this.#add({ sketch: undefined, count, whole, core: undefined, isRecent: false }, cached);
    return this.totalsAfter(totals, after(merged, rest));
  }

  override parts(sketch: Sketch, interior: Interior): CertainParts {
    if (!sketch.fold) return super.parts(sketch, interior);
    const { buckets } = this.data;
    const { cached, rest } = this.#split(sketch, interior);
    const following = (merge: Merge | undefined, part: Interior) => {
      const { inside, raw } = super.parts(sketch, part);
      return { inside: merge ? [merge.record, ...inside] : inside, raw };
    };
    const sealed = cached ? buckets.samplesIn(rest.from, rest.to) : rest.to - rest.from;
    const merged = this.#partToMerge(rest, cached, sealed);
    if (!merged) return following(cached?.whole, rest);

    const span = { start: buckets.firstTime(interior.from), end: merged.span.end };
    const donor = cached ?? this.#withCoreFor(sketch, span);
    const core = cached ? cached.core : this.#coreOf(sketch, span, donor?.core);
    const whole = this.#fold(sketch, span, cached?.whole ?? core);
    const isRecent = interior.to === buckets.length;
    const isSpent = donor && (donor.whole === donor.core || this.#cutsBucket(donor.whole));
    this.#add({ sketch, count: 0, whole, core, isRecent }, cached || isSpent ? donor : undefined);
    return following(whole, after(merged, rest));
  }

  /**
   * Called before the samples of a span, raw or sealed, become one bucket. A fold that has only some
   * of them takes in the rest, while they can still be told apart.
   */
  beforeJoin(joined: Span): void {
    for (const entry of this.#entries) {
      const { sketch, whole, core, isRecent } = entry;
      if (!sketch) continue;
      if (core) {
        const isBehind = isRecent && joined.end - core.end > MAX_CORE_LAG * (core.end - core.start);
        if (isBehind || spansOverlap(core, joined)) entry.core = this.#widen(sketch, core, joined);
      }
      // A bucket that joins the first one is the window's edge, which `whole` must not have.
      if (whole === core) entry.whole = entry.core ?? whole;
      else if (joined.start >= whole.start && joined.start <= whole.end)
        entry.whole = this.#widen(sketch, whole, joined);
      if (entry.whole !== whole || entry.core !== core) this.#setEntries(this.#entries);
    }
  }

  /** Drops what overlaps a span whose samples have changed. */
  forget(span: Span): void {
    if (this.#entries === NONE) return;
    for (const entry of this.#entries) {
      if (entry.core && spansOverlap(entry.core, span)) entry.core = undefined;
      if (entry.core && spansOverlap(entry.whole, span)) entry.whole = entry.core;
    }
    this.#setEntries(this.#entries.filter(({ whole }) => !spansOverlap(whole, span)));
  }

  /** Evicts the entries that have been unused for more than `maxIdle` calls. */
  evictIdle(maxIdle: number): void {
    if (this.#entries !== NONE)
      this.#setEntries(this.#entries.filter((entry) => ++entry.idle <= maxIdle));
  }

  /** Splits an interior into the longest cached entry that it starts with, and the rest. */
  #split(
    sketch: Sketch | undefined,
    interior: Interior,
  ): { cached?: MergedWindow; rest: Interior } {
    const { buckets } = this.data;
    const { from, to, span } = interior;
    if (from === to) return { rest: interior };
    const end = to < buckets.length ? buckets.lastTime(to - 1) : span.end;
    let best: MergedWindow | undefined;
    for (const cached of this.#entries) {
      const { whole } = cached;
      const fits =
        cached.sketch === sketch && whole.start === buckets.firstTime(from) && whole.end <= end;
      if (fits && !(best && best.whole.end > whole.end) && !this.#cutsBucket(whole)) best = cached;
    }
    if (!best) return { rest: interior };
    best.idle = 0;
    const start = best.whole.end + 1;
    const rest = { from: buckets.startingBefore(start), to, span: { start, end: span.end } };
    return { cached: best, rest };
  }

  /** The leading part of an interior, ending at a sample, if it is long enough to merge. */
  #partToMerge(
    { from, to, span }: Interior,
    cached: MergedWindow | undefined,
    sealed: number,
  ): Interior | undefined {
    if (!cached && from === to) return undefined;
    const { times } = this.raw(span);
    const limit = (cached?.whole.record.length ?? 0) / BYTES_PER_UNMERGED;
    if (sealed + times.length <= clamp(limit, MIN_UNMERGED, MAX_UNMERGED)) return undefined;
    const end = times.at(-1 - OMITTED_SAMPLES) ?? this.data.buckets.lastTime(to - 1);
    return { from, to, span: { start: span.start, end } };
  }

  /** The newest entry whose core lies in a span, and starts in its first half. */
  #withCoreFor(sketch: Sketch, { start, end }: Span): MergedWindow | undefined {
    const fits = (core: Merge) =>
      core.start >= start &&
      core.start <= (start + end) / 2 &&
      core.end <= end &&
      !this.#cutsBucket(core);
    return this.#entries.findLast(
      (entry) => entry.sketch === sketch && entry.core && fits(entry.core),
    );
  }

  /** An earlier core, extended to the span's end. Else a new one, if the span is long. */
  #coreOf(sketch: Sketch, { start, end }: Span, earlier: Merge | undefined): Merge | undefined {
    if (earlier) return this.#fold(sketch, { start: earlier.start, end }, earlier);
    const { buckets } = this.data;
    const { from, to } = buckets.overlapping({ start, end });
    if (buckets.samplesIn(from, to) < MIN_CORE_SAMPLES) return undefined;
    // Series share their times, but seldom their means.
    const chance = hashNumber(buckets.totals(from, from + 1).mean, 0) / HASH_RANGE;
    const share = MIN_PIVOT + chance * (MAX_PIVOT - MIN_PIVOT);
    const pivot = Math.min(buckets.startingBefore(start + share * (end - start)), to - 1);
    return this.#fold(sketch, { start: buckets.firstTime(pivot), end }, undefined);
  }

  #widen(sketch: Sketch, known: Merge, { start, end }: Span): Merge {
    const span = { start: Math.min(known.start, start), end: Math.max(known.end, end) };
    return spanCovers(known, span) || this.#cutsBucket(known)
      ? known
      : this.#fold(sketch, span, known);
  }

  /** Folds a span that cuts no bucket, given the fold of a part of it. */
  #fold(sketch: Sketch, span: Span, known: Merge | undefined): Merge {
    if (known?.start === span.start && known.end === span.end) return known;
    const { buckets } = this.data;
    const { from, to } = buckets.overlapping(span);
    const skipped = known ? buckets.overlapping(known) : { from, to: from };
    const inside = [
      ...buckets.summaries(sketch, from, skipped.from),
      ...(known ? [known.record] : []),
      ...buckets.summaries(sketch, skipped.to, to),
    ];
    const raw = this.raw({ start: known ? known.end + 1 : span.start, end: span.end }).values;
    return { ...span, record: owned((sketch as Required<Sketch>).fold({ inside, raw })) };
  }

  #cutsBucket({ start, end }: Span): boolean {
    const { buckets } = this.data;
    return buckets.cutBy(start) !== undefined || buckets.cutBy(end + 1) !== undefined;
  }

  #add(fresh: Omit<MergedWindow, 'idle'>, replaced: MergedWindow | undefined): void {
    const { start, end } = fresh.whole;
    const similar = this.#entries.filter((entry) => entry.sketch === fresh.sketch);
    const maxSlide = SLIDE * (end - start);
    const slidPast = similar.filter(
      ({ whole }) => whole.start < start && start - whole.start < maxSlide,
    );
    // Keep one other entry with this start: a rule and a dashboard may ask for different ends.
    const sameStart = similar.filter((entry) => entry.whole.start === start && entry !== replaced);
    const obsolete = [replaced, ...slidPast, ...sameStart.slice(0, -1)];
    const entries = this.#entries.filter((entry) => !obsolete.includes(entry));
    entries.push({ ...fresh, idle: 0 });
    this.#setEntries(entries.slice(-MAX_MERGED_WINDOWS));
  }

  #setEntries(entries: readonly MergedWindow[]): void {
    this.#entries = entries.length > 0 ? entries : NONE;
    this.byteLength = 0;
    for (const { whole, core } of entries) {
      this.byteLength += MERGED_WINDOW_BYTES + whole.record.length;
      if (core && core !== whole) this.byteLength += MERGED_WINDOW_BYTES + core.record.length;
    }
  }
}

const NONE: readonly MergedWindow[] = [];

/** Copies a record that shares its buffer, because a pooled buffer would keep its whole pool alive. */
function owned(record: Uint8Array): Uint8Array {
  return record.length === record.buffer.byteLength ? record : new Uint8Array(record);
}

function totalsOf(cached: MergedWindow | undefined): Totals {
  if (!cached) return new Totals();
  const { record, start, end } = cached.whole;
  return new Totals().read(new ByteReader(record), cached.count, start, end);
}

function after({ to, span }: Interior, whole: Interior): Interior {
  return { from: to, to, span: { start: span.end + 1, end: whole.span.end } };
}
