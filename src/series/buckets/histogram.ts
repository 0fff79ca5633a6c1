import type { Estimate } from '../../base/estimate.ts';
import {
  ALL_TIME,
  countBefore,
  joinSamples,
  NO_SAMPLES,
  type Samples,
  type Span,
  samplesWithin,
  sliceSamples,
  spanCovers,
} from '../../base/samples.ts';
import type { Sketch } from '../../sketch/sketch.ts';
import { BucketMerger, type HistogramData } from './bucket-merger.ts';
import {
  BucketSizes,
  HISTOGRAM_SIZES,
  type HistogramSizes,
  SMALL_BUCKET,
  STRAY_SAMPLES,
} from './bucket-sizes.ts';
import type { Buckets } from './buckets.ts';
import { bucketAgrees, samplesAgree } from './compare.ts';
import { cellAround, cellAt, middleOf, partition } from './grid.ts';
import { type Head, SEAL_BATCH } from './head.ts';
import type { MergedWindowCache } from './merged-window-cache.ts';
import { SlidingMerger } from './sliding-merger.ts';
import { StaleMarkers } from './stale-markers.ts';
import { type ViewOptions, WindowView } from './window-view.ts';

export interface HistogramOptions extends Partial<HistogramSizes> {
  /** How far back from the newest samples to keep buckets, in milliseconds. */
  readonly retention: number;
  /** The sketches that summarize each bucket. `bestFor` says which one answers a function. */
  readonly sketches: readonly Sketch[];
  /** The longest time that a bucket may span at any age, in milliseconds. */
  readonly maxBucketWidth?: number;
}

export type AppendOutcome = 'stored' | 'duplicate' | 'too_old';
/** `extended` means that the histogram lacked only samples after its newest. */
export type ReplaceOutcome = 'same' | 'extended' | 'repaired';

/** The furthest that a time may be from the epoch, in milliseconds: about 70,000 years. */
export const MAX_TIME = 2 ** 51 - 1;
/** Up to this many newer samples from `replace` are appended, which keeps the merged windows. */
const MAX_APPENDED = 4096;

export function isTime(time: number): boolean {
  return Number.isInteger(time) && Math.abs(time) <= MAX_TIME;
}

/** Where a histogram keeps its data. */
export interface HistogramStorage {
  readonly buckets: Buckets;
  readonly head: Head;
  cacheFor(data: HistogramData): MergedWindowCache;
}

/**
 * One series: an Exponential Histogram (Datar et al.) of sealed buckets, then a head of raw
 * samples.
 *
 * 1. Buckets are in time order, do not overlap, and are all older than the head.
 * 2. A bucket is all the samples of one cell of the time grid, so series share bucket boundaries.
 *    At the ends of a span given to `replace`, it may be only part of a cell until it merges.
 * 3. A bucket of more than SMALL_BUCKET samples is no larger than BucketSizes allows. This bounds
 *    the uncertain part of a window.
 * 4. Adjacent buckets merge as soon as 2 and 3 allow, so there are O(k log n) of them.
 */
export abstract class ExponentialHistogram {
  readonly buckets: Buckets;
  readonly head: Head;
  readonly markers: StaleMarkers;
  /** Samples up to this time have expired. */
  expiredUntil = -Infinity;
  /** Increases with every change but a plain append, and at least once in SEAL_BATCH of those. */
  version = 0;
  protected readonly mergedWindows: MergedWindowCache;
  /** Samples before this time can no longer be appended. */
  protected sealedBefore = -Infinity;
  #options: HistogramOptions;
  #shortestWindow = 0;

  constructor(options: HistogramOptions, storage: HistogramStorage) {
    if (!(options.retention > 0 && Array.isArray(options.sketches))) {
      throw new TypeError('a window needs `retention`, in milliseconds, and a list of `sketches`');
    }
    this.#options = options;
    const rawSamples = this.#rawSamples;
    if (!(rawSamples > STRAY_SAMPLES))
      throw new RangeError(`rawSamples must be more than ${STRAY_SAMPLES}, got ${rawSamples}`);
    this.buckets = storage.buckets;
    this.head = storage.head;
    this.markers = new StaleMarkers(rawSamples + SEAL_BATCH);
    this.mergedWindows = storage.cacheFor(this);
  }

  get retention(): number {
    return this.#options.retention;
  }

  /** The size of the samples and summaries, without the objects that hold them. */
  get byteLength(): number {
    const { buckets, markers, mergedWindows } = this;
    return buckets.edgeSamples.byteLength + markers.byteLength + mergedWindows.byteLength;
  }

  /** The time of the newest sample or stale marker. */
  get newestTime(): number {
    const raw = this.head.timeBeforeNewest(0);
    const sample = raw > -Infinity ? raw : (this.buckets.newestTime ?? this.expiredUntil);
    return Math.max(sample, this.markers.newestTime);
  }

  /** The time of the oldest sample that has not expired. */
  get oldestTime(): number {
    return this.buckets.length > 0 ? this.buckets.firstTime(0) : this.head.firstTime;
  }

  /** The scrape interval, or 0. The shorter of the last two gaps, in case one was an outage. */
  get interval(): number {
    const { head } = this;
    if (head.length < 3) return 0;
    const middle = head.timeBeforeNewest(1);
    return Math.min(head.timeBeforeNewest(0) - middle, middle - head.timeBeforeNewest(2));
  }

  /** The times at which `expireBefore` drops a first sample, and the last one that it may. */
  get expirable(): Span {
    const spare = this.#spareSamples().times;
    const { buckets } = this;
    return {
      start: buckets.length > 0 ? buckets.lastTime(0) : (spare[0] ?? Infinity),
      end: spare.at(-1) ?? buckets.newestTime ?? -Infinity,
    };
  }

  /** Adds a sample, which may be late if it falls in the head. The first value at a time wins. */
  append(time: number, value: number): AppendOutcome {
    const outcome = this.#admit(time);
    if (outcome !== 'stored') return outcome;
    const isLate = time < this.newestTime;
    if (isLate) this.mergedWindows.forget({ start: time, end: time });
    const needsUpkeep = this.head.insert(time, value);
    if (needsUpkeep || isLate) this.version++;
    if (needsUpkeep) this.#sealAndExpire();
    return outcome;
  }

  markStale(time: number): AppendOutcome {
    const outcome = this.#admit(time);
    if (outcome !== 'stored') return outcome;
    this.markers.add(time);
    this.version++;
    return outcome;
  }

  view(span: Span, { merger, isThorough = false }: ViewOptions = {}): WindowView {
    return new WindowView(span, this, merger ?? this.mergedWindows, isThorough);
  }

  /** A merger for the steps of one range query. `reach` must cover all of their windows. */
  slidingMerger(reach: Span, step: number): SlidingMerger {
    return new SlidingMerger(this, reach, step, this.mergedWindows);
  }

  /** A view whose sketch bounds hold for every window that covers `core` and lies in `outer`. */
  viewAcross(core: Span, outer: Span, options: ViewOptions = {}): WindowView {
    return this.view(core, options).widenTo(this.view(outer, options));
  }

  /** Counts the samples in a span, without adding to the cache of merged windows. */
  countIn(span: Span): Estimate {
    return this.view(span, { merger: new BucketMerger(this) }).count;
  }

  /**
   * Replaces the contents of a span, at any age, with these samples. The span must cut no bucket
   * (see `Buckets.narrow`), and must start after `expiredUntil`.
   */
  replace(span: Span, samples: Samples): ReplaceOutcome {
    const { buckets } = this;
    const actual = samplesWithin(samples, span);
    const from = buckets.startingBefore(span.start);
    const to = buckets.startingBefore(span.end + 1);
    const known = countBefore(actual.times, this.newestTime + 1);
    const agrees = this.#agrees(from, to, this.head.within(span), sliceSamples(actual, 0, known));
    if (agrees && actual.times.length - known <= MAX_APPENDED) {
      for (let i = known; i < actual.times.length; i++)
        this.append(actual.times[i], actual.values[i]);
      return known < actual.times.length ? 'extended' : 'same';
    }

    this.version++;
    this.mergedWindows.forget(span);
    if (to < buckets.length) {
      const newer = buckets.samplesIn(to, buckets.length) + this.head.length;
      const limits = { start: span.start, end: buckets.firstTime(to) - 1 };
      buckets.replace(from, to, actual, this.#bucketEnds(actual.times, limits, newer, this.#clock));
    } else this.#replaceNewest(from, span, actual);
    while (this.#compact(this.#sizes));
    return agrees ? 'extended' : 'repaired';
  }

  /** Changes the retention, bucket width and sketches. Sealed buckets keep their boundaries. */
  reconfigure(options: HistogramOptions): void {
    this.#options = options;
    const { sketches } = options;
    const current = this.buckets.sketches;
    if (sketches.length === current.length && sketches.every((s, i) => s === current[i])) return;
    this.buckets.useSketches(sketches);
    this.mergedWindows.forget(ALL_TIME);
    this.version++;
  }

  /** Lets buckets grow as far as windows of this length or more allow. None is ever split. */
  sizeFor(shortestWindow: number): void {
    const isLonger = shortestWindow > this.#shortestWindow;
    this.#shortestWindow = shortestWindow;
    if (!isLonger) return;
    this.version++;
    const sizes = this.#sizes;
    if (this.head.length >= sizes.rawCount + SEAL_BATCH) this.#seal(sizes);
    while (this.#compact(sizes));
  }

  /** Drops the buckets that end before `time`, then such raw samples beyond `rawSamples`. */
  expireBefore(time: number): void {
    const { buckets, head } = this;
    const expired = buckets.endingBefore(time);
    if (expired > 0) {
      this.#expireUntil(buckets.lastTime(expired - 1));
      buckets.dropOldest(expired);
    }
    if (head.firstTime >= time || head.length <= this.#rawSamples) return;
    const old = head.within({ start: -Infinity, end: time - 1 }).times;
    const count = Math.min(old.length, head.length - this.#rawSamples);
    this.#expireUntil(old[count - 1]);
    this.sealedBefore = this.expiredUntil + 1;
    head.dropOldest(count);
  }

  /** Evicts cached edge samples and merged windows unused for more than `maxIdle` calls. */
  evictIdle(maxIdle: number): void {
    this.buckets.edgeSamples.evictIdle(maxIdle);
    this.mergedWindows.evictIdle(maxIdle);
  }

  get #rawSamples(): number {
    return this.#options.rawSamples ?? HISTOGRAM_SIZES.rawSamples;
  }

  get #sizes(): BucketSizes {
    const { bucketsPerSize = HISTOGRAM_SIZES.bucketsPerSize, maxBucketWidth } = this.#options;
    const sizes = { rawSamples: this.#rawSamples, bucketsPerSize };
    return new BucketSizes(sizes, maxBucketWidth ?? Infinity, this.#shortestWindow, this.head);
  }

  #expireUntil(time: number): void {
    this.expiredUntil = time;
    this.mergedWindows.forget({ start: -Infinity, end: time });
    this.version++;
  }

  /** The head's samples other than the newest `rawSamples`. */
  #spareSamples(): Samples {
    const spare = this.head.length - this.#rawSamples;
    return spare > 0 ? sliceSamples(this.head.oldest(spare), 0, spare) : NO_SAMPLES;
  }

  #agrees(from: number, to: number, raw: Samples, actual: Samples): boolean {
    const sealed = this.buckets.samplesIn(from, to);
    if (sealed + raw.times.length !== actual.times.length) return false;
    for (let i = from; i < to; i++) if (!bucketAgrees(this.buckets, i, actual)) return false;
    return samplesAgree(raw, sliceSamples(actual, sealed, actual.times.length));
  }

  /** `replace` for a span with no bucket after it, where the head may gain or lose samples. */
  #replaceNewest(from: number, span: Span, actual: Samples): void {
    const { buckets } = this;
    const { rawCount } = this.#sizes;
    // Any of the head's samples may be sealed.
    this.mergedWindows.forget({ start: this.head.firstTime, end: Infinity });
    const all = joinSamples([
      this.head.within({ start: -Infinity, end: span.start - 1 }),
      actual,
      this.head.within({ start: span.end + 1, end: Infinity }),
    ]);
    const { length } = all.times;
    const limits = { start: Math.min(span.start, all.times[0] ?? Infinity), end: Infinity };
    const ends =
      length < rawCount + SEAL_BATCH
        ? []
        : this.#bucketEnds(all.times, limits, 0, all.times[length - 1 - STRAY_SAMPLES]);
    const sealed = ends.filter((end) => end <= length - rawCount);
    buckets.replace(from, buckets.length, all, sealed);
    this.head.assign(sliceSamples(all, sealed.at(-1) ?? 0, length));

    const sealedUntil = buckets.newestTime ?? this.expiredUntil;
    this.sealedBefore = buckets.length > 0 && length > 0 ? this.head.firstTime : sealedUntil + 1;
  }

  /** Cuts samples directly into the buckets that sealing and merging would end up with. */
  #bucketEnds(times: Float64Array, limits: Span, newer: number, clock: number): number[] {
    const sizes = this.#sizes;
    return partition(times, (from, to, cell) => {
      const width = times[to - 1] - times[from];
      if (!spanCovers(limits, cell) || width > sizes.maxWidth) return false;
      if (to - from <= SMALL_BUCKET) return true;
      const after = newer + times.length - to;
      return (
        after >= sizes.rawCount &&
        sizes.allowsCount(to - from, after) &&
        sizes.allowsWidth(width, clock - times[to - 1])
      );
    });
  }

  #admit(time: number): AppendOutcome {
    if (!isTime(time)) {
      throw new RangeError(`a time must be whole milliseconds within ±${MAX_TIME}, got ${time}`);
    }
    if (time > this.newestTime) return 'stored';
    const isRaw = this.head.within({ start: time, end: time }).times.length > 0;
    if (isRaw || this.markers.latest(time) === time) return 'duplicate';
    return time < this.sealedBefore || time < this.#expiryTime ? 'too_old' : 'stored';
  }

  /** The series' own present, from which the age of a bucket is measured. */
  get #clock(): number {
    return this.head.timeBeforeNewest(STRAY_SAMPLES);
  }

  get #expiryTime(): number {
    return this.#clock - this.retention;
  }

  #sealAndExpire(): void {
    const sizes = this.#sizes;
    const isFull = this.head.length >= sizes.rawCount + SEAL_BATCH;
    if (isFull) this.#seal(sizes);
    this.expireBefore(this.#expiryTime);
    if (isFull) this.#compact(sizes);
  }

  /** Moves the head's oldest samples into small buckets. */
  #seal({ rawCount, maxWidth }: BucketSizes): void {
    const { buckets, head } = this;
    const sealable = head.length - rawCount;
    const oldest = head.oldest(sealable + SMALL_BUCKET + 1);
    const { times } = oldest;
    const ends: number[] = [];
    let sealedUntil = buckets.newestTime ?? this.expiredUntil;
    let from = 0;
    for (;;) {
      const to = smallCellEnd(times, from, sealedUntil, maxWidth);
      if (to > sealable) break;
      ends.push(to);
      sealedUntil = times[to - 1];
      this.mergedWindows.beforeJoin({ start: times[from], end: sealedUntil });
      from = to;
    }
    buckets.replace(buckets.length, buckets.length, oldest, ends);
    head.dropOldest(from);
    this.sealedBefore = head.firstTime;
  }

  /** Makes one pass of merges, and returns whether any buckets merged. */
  #compact(sizes: BucketSizes): boolean {
    const { buckets } = this;
    const { length } = buckets;
    let newer = this.head.length;
    let later = length > 0 ? buckets.count(length - 1) : 0;
    for (let i = length - 2; i >= 0; i--) {
      const count = buckets.count(i);
      if (sizes.allowsCount(count + later, newer) && this.#canMerge(i, sizes)) {
        this.#merge(i);
        later += count;
      } else {
        newer += later;
        later = count;
      }
    }
    return buckets.length < length;
  }

  #merge(index: number): void {
    const { buckets } = this;
    const joined = { start: buckets.firstTime(index), end: buckets.lastTime(index + 1) };
    this.mergedWindows.beforeJoin(joined);
    buckets.mergeWithNext(index);
  }

  #canMerge(index: number, sizes: BucketSizes): boolean {
    const { buckets } = this;
    const first = buckets.firstTime(index);
    const last = buckets.lastTime(index + 1);
    if (!sizes.allowsWidth(last - first, this.#clock - last)) return false;
    const cell = cellAround(first, last);
    if (!cell) return false;
    const previous = index > 0 ? buckets.lastTime(index - 1) : this.expiredUntil;
    const next = index + 2 < buckets.length ? buckets.firstTime(index + 2) : this.sealedBefore;
    // Parts of a cell left by `replace` rejoin when the bucket across its middle absorbs them.
    const middle = middleOf(cell);
    const isPartialCell =
      middle <= buckets.lastTime(index) || buckets.firstTime(index + 1) < middle;
    return isPartialCell || (previous < cell.start && cell.end < next);
  }
}

/** The end index of the widest cell that starts at sample `from` and makes a small bucket. */
function smallCellEnd(
  times: Float64Array,
  from: number,
  sealedUntil: number,
  maxWidth: number,
): number {
  const limit = times[from + SMALL_BUCKET] ?? Infinity;
  const widest = Math.min(limit - sealedUntil, maxWidth, MAX_TIME / 2);
  for (let width = 2 ** Math.floor(Math.log2(widest)); width > 1; width /= 2) {
    const cell = cellAt(times[from], width);
    if (cell.start > sealedUntil && cell.end < limit) return countBefore(times, cell.end + 1);
  }
  return from + 1;
}
