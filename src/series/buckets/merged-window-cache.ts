import { ByteReader, pack } from '../../base/bytes.ts';
import { type Span, spansOverlap } from '../../base/samples.ts';
import type { CertainParts, Sketch } from '../../sketch/sketch.ts';
import { BucketMerger, type Interior } from './bucket-merger.ts';
import { Totals } from './totals.ts';

const MAX_MERGED_WINDOWS = 16;
const MERGED_WINDOW_BYTES = 400;
/** An entry omits this many newest samples, so that a window that ends a bit earlier can use it. */
const OMITTED_SAMPLES = 8;
/** An entry is extended once this many samples or buckets follow it, or more if it is large. */
const MAX_UNMERGED = 32;
const BYTES_PER_UNMERGED = 64;
/** An entry is obsolete once a window starts after it by less than this fraction of its length. */
const SLIDE = 1 / 8;

/** The merge of all samples from `start` to `end`, both of which are times of samples. */
interface MergedWindow extends Span {
  /** The sketch whose folded summary `record` is. If undefined, `record` holds totals. */
  readonly sketch: Sketch | undefined;
  readonly count: number;
  readonly record: Uint8Array;
  /** The number of `evictIdle` calls since the entry was last used. */
  idle: number;
}

/**
 * Caches a window's merged interior between evaluations. A long window's first whole bucket seldom
 * changes, so the next evaluation reads one record and the few samples that arrived since.
 */
export class MergedWindowCache extends BucketMerger {
  byteLength = 0;
  /** The entries, oldest first. */
  #entries: readonly MergedWindow[] = NONE;

  override totals(interior: Interior): Totals {
    const { cached, rest } = this.#split(undefined, interior);
    const earlier = totalsOf(cached);
    const merged = this.#partToMerge(rest, cached);
    if (!merged) return this.totalsAfter(earlier, rest);
    const totals = this.totalsAfter(earlier, merged);
    const record = pack((writer) => totals.write(writer));
    const { firstTime: start, lastTime: end, count } = totals;
    this.#add({ sketch: undefined, start, end, count, record }, cached);
    return this.totalsAfter(totals, after(merged, rest));
  }

  override parts(sketch: Sketch, interior: Interior): CertainParts {
    const { cached, rest } = this.#split(sketch, interior);
    const following = (record: Uint8Array | undefined, part: Interior) => {
      const { inside, raw } = super.parts(sketch, part);
      return { inside: record ? [record, ...inside] : inside, raw };
    };
    const merged = sketch.fold && this.#partToMerge(rest, cached);
    if (!merged) return following(cached?.record, rest);
    const record = sketch.fold(following(cached?.record, merged));
    const start = this.data.buckets.firstTime(interior.from);
    this.#add({ sketch, start, end: merged.span.end, count: 0, record }, cached);
    return following(record, after(merged, rest));
  }

  /** Called before the samples of a span, raw or sealed, become one bucket. */
  beforeJoin(_span: Span): void {}

  /** Drops the entries that overlap a span whose samples have changed. */
  forget(span: Span): void {
    if (this.#entries !== NONE)
      this.#setEntries(this.#entries.filter((entry) => !spansOverlap(entry, span)));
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
      const fits =
        cached.sketch === sketch && cached.start === buckets.firstTime(from) && cached.end <= end;
      if (fits && !(best && best.end > cached.end) && buckets.cutBy(cached.end + 1) === undefined)
        best = cached;
    }
    if (!best) return { rest: interior };
    best.idle = 0;
    const next = buckets.startingBefore(best.end + 1);
    return { cached: best, rest: { from: next, to, span: { start: best.end + 1, end: span.end } } };
  }

  /** The leading part of an interior, ending at a sample, if it is long enough to merge. */
  #partToMerge(
    { from, to, span }: Interior,
    cached: MergedWindow | undefined,
  ): Interior | undefined {
    if (!cached && from === to) return undefined;
    const { times } = this.raw(span);
    const limit = Math.max(MAX_UNMERGED, (cached?.record.length ?? 0) / BYTES_PER_UNMERGED);
    if (to - from + times.length <= limit) return undefined;
    const end = times.at(-1 - OMITTED_SAMPLES) ?? this.data.buckets.lastTime(to - 1);
    return { from, to, span: { start: span.start, end } };
  }

  #add(fresh: Omit<MergedWindow, 'idle'>, extended: MergedWindow | undefined): void {
    const { sketch, start, end, count, record } = fresh;
    const similar = this.#entries.filter((entry) => entry.sketch === sketch);
    const maxSlide = SLIDE * (end - start);
    const slidPast = similar.filter((old) => old.start < start && start - old.start < maxSlide);
    // Keep one other entry with this start: a rule and a dashboard may ask for different ends.
    const sameStart = similar.filter((entry) => entry.start === start && entry !== extended);
    const obsolete = [extended, ...slidPast, ...sameStart.slice(0, -1)];
    const entries = this.#entries.filter((entry) => !obsolete.includes(entry));
    // Copy the record, because a pooled buffer would keep its whole pool alive.
    entries.push({ sketch, start, end, count, record: record.slice(), idle: 0 });
    this.#setEntries(entries.slice(-MAX_MERGED_WINDOWS));
  }

  #setEntries(entries: readonly MergedWindow[]): void {
    this.#entries = entries.length > 0 ? entries : NONE;
    this.byteLength = 0;
    for (const { record } of entries) this.byteLength += MERGED_WINDOW_BYTES + record.length;
  }
}

const NONE: readonly MergedWindow[] = [];

function totalsOf(cached: MergedWindow | undefined): Totals {
  const totals = new Totals();
  return cached
    ? totals.read(new ByteReader(cached.record), cached.count, cached.start, cached.end)
    : totals;
}

function after({ to, span }: Interior, whole: Interior): Interior {
  return { from: to, to, span: { start: span.end + 1, end: whole.span.end } };
}
