import type { ByteReader, ByteWriter } from '../../base/bytes.ts';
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
import { total } from '../../sketch/common/value-counts.ts';
import type { Sketch } from '../../sketch/sketch.ts';
import { BucketMerger } from './bucket-merger.ts';
import { bucketAgrees, samplesAgree } from './compare.ts';
import { cellAround, cellAt, middleOf, partition } from './grid.ts';
import { CHUNK, Head } from './head.ts';
import { MergedWindowCache } from './merged-window-cache.ts';
import { PlainBuckets } from './plain-buckets.ts';
import { StaleMarkers } from './stale-markers.ts';
import { type ViewOptions, WindowView } from './window-view.ts';

export interface HistogramSizes {
  /** At least this many of the newest samples are kept raw. */
  readonly rawSamples: number;
  /** A bucket holds at most 1/k of all newer samples, so each size has about k buckets. */
  readonly bucketsPerSize: number;
}

export const HISTOGRAM_SIZES: HistogramSizes = { rawSamples: 256, bucketsPerSize: 50 };

export interface HistogramOptions extends Partial<HistogramSizes> {
  /** How far back from the newest samples to keep buckets, in milliseconds. */
  readonly retention: number;
  /** The sketches that summarize each bucket. The first of a family answers its functions. */
  readonly sketches: readonly Sketch[];
  /** The longest time that a bucket may span at any age, in milliseconds. */
  readonly maxBucketWidth?: number;
}

export type AppendOutcome = 'stored' | 'duplicate' | 'too_old';
/** `extended` means that the histogram lacked only samples after its newest. */
export type ReplaceOutcome = 'same' | 'extended' | 'repaired';

/** The furthest that a time may be from the epoch, in milliseconds: about 70,000 years. */
export const MAX_TIME = 2 ** 51 - 1;
/**
 * A bucket of fewer samples is larger than the samples, so they stay raw until a bucket of this
 * size is allowed. At intervals of 15, 30 or 60 s, 35 samples fill a grid cell.
 */
export const SMALL_BUCKET = 36;
/** How many samples the head gains between two rounds of sealing. */
export const SEAL_BATCH = 2 * CHUNK;
/** The newest few samples do not count towards age, so that a stray timestamp expires nothing. */
const STRAY_SAMPLES = 16;

/** The number of newest samples that stay raw, unless they expire. */
export function rawCountOf({ rawSamples, bucketsPerSize }: HistogramSizes): number {
  return Math.max(rawSamples, SMALL_BUCKET * bucketsPerSize);
}

/**
 * One series: an Exponential Histogram (Datar et al.) of sealed buckets, then a head of raw
 * samples.
 *
 * 1. Buckets are in time order, do not overlap, and are all older than the head.
 * 2. A bucket is all the samples of one cell of the time grid, so series share bucket boundaries.
 *    At the ends of a span given to `replace`, it may be only part of a cell until it merges.
 * 3. A bucket of more than SMALL_BUCKET samples has at most 1/k of the samples that are newer than
 *    it, and spans at most 1/k of its age. This bounds the uncertain part of a window.
 * 4. Adjacent buckets merge as soon as 2 and 3 allow, so there are O(k log n) of them.
 */
export class ExponentialHistogram {
  readonly buckets: PlainBuckets;
  readonly markers: StaleMarkers;
  retention: number;
  /** Samples up to this time have expired. */
  expiredUntil = -Infinity;
  /** The time of the newest sample or stale marker. */
  newestTime = -Infinity;
  readonly head = new Head();
  /** Increases with every change but a plain append, so whenever `byteLength` may have changed. */
  version = 0;
  readonly #mergedWindows = new MergedWindowCache(this);

  readonly #rawSamples: number;
  readonly #rawCount: number;
  readonly #bucketsPerSize: number;
  #maxWidth: number;
  /** Samples before this time can no longer be appended. */
  #sealedBefore = -Infinity;

  constructor(options: HistogramOptions) {
    if (!(options.retention > 0 && Array.isArray(options.sketches))) {
      throw new TypeError('a window needs `retention`, in milliseconds, and a list of `sketches`');
    }
    this.retention = options.retention;
    const rawSamples = options.rawSamples ?? HISTOGRAM_SIZES.rawSamples;
    const bucketsPerSize = options.bucketsPerSize ?? HISTOGRAM_SIZES.bucketsPerSize;
    if (!(rawSamples > STRAY_SAMPLES))
      throw new RangeError(`rawSamples must be more than ${STRAY_SAMPLES}, got ${rawSamples}`);
    this.#rawSamples = rawSamples;
    this.#bucketsPerSize = bucketsPerSize;
    this.#rawCount = rawCountOf({ rawSamples, bucketsPerSize });
    this.#maxWidth = options.maxBucketWidth ?? Infinity;
    this.buckets = new PlainBuckets(options.sketches);
    this.markers = new StaleMarkers(this.#rawSamples + SEAL_BATCH);
  }

  /** The size of the samples and summaries, without the objects that hold them. */
  get byteLength(): number {
    return (
      this.buckets.byteLength +
      this.buckets.edgeSamples.byteLength +
      this.head.byteLength +
      this.markers.byteLength +
      this.#mergedWindows.byteLength
    );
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
    const isLate = time < this.newestTime;
    const outcome = this.#admit(time);
    if (outcome !== 'stored') return outcome;
    if (isLate) this.#mergedWindows.forget({ start: time, end: time });
    const hasGrown = this.head.insert(time, value);
    if (hasGrown || isLate) this.version++;
    if (hasGrown) this.#sealAndExpire();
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
    return new WindowView(span, this, merger ?? this.#mergedWindows, isThorough);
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
    if (agrees && actual.times.length - known <= SEAL_BATCH) {
      for (let i = known; i < actual.times.length; i++)
        this.append(actual.times[i], actual.values[i]);
      return known < actual.times.length ? 'extended' : 'same';
    }

    this.version++;
    this.#mergedWindows.forget(span);
    if (to < buckets.length) {
      const newer = buckets.samplesIn(to, buckets.length) + this.head.length;
      const limits = { start: span.start, end: buckets.firstTime(to) - 1 };
      buckets.replace(from, to, this.#splitIntoBuckets(actual, limits, newer, this.#clock));
    } else this.#replaceNewest(from, span, actual);
    while (this.#compact());
    return agrees ? 'extended' : 'repaired';
  }

  replaceMarkers(span: Span, times: readonly number[]): void {
    this.markers.replace(span, times);
    this.#findNewest();
  }

  /** Changes the retention, bucket width and sketches. Sealed buckets keep their boundaries. */
  reconfigure({ retention, maxBucketWidth = Infinity, sketches }: HistogramOptions): void {
    this.retention = retention;
    this.#maxWidth = maxBucketWidth;
    const current = this.buckets.sketches;
    if (sketches.length === current.length && sketches.every((s, i) => s === current[i])) return;
    this.buckets.useSketches(sketches);
    this.#mergedWindows.forget(ALL_TIME);
    this.version++;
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
    this.#sealedBefore = this.expiredUntil + 1;
    head.dropOldest(count, head.oldest(count));
  }

  /** Evicts cached edge samples and merged windows unused for more than `maxIdle` calls. */
  evictIdle(maxIdle: number): void {
    this.buckets.edgeSamples.evictIdle(maxIdle);
    this.#mergedWindows.evictIdle(maxIdle);
  }

  /** Saves everything except the caches. */
  save(writer: ByteWriter): void {
    for (const time of [this.expiredUntil, this.newestTime, this.#sealedBefore])
      writer.number(time);
    for (const part of [this.markers, this.buckets, this.head]) part.save(writer);
  }

  /** Loads into an empty histogram, which must have the sketches that were saved. */
  load(reader: ByteReader): void {
    this.expiredUntil = reader.number();
    this.newestTime = reader.number();
    this.#sealedBefore = reader.number();
    for (const part of [this.markers, this.buckets, this.head]) part.load(reader);
  }

  #expireUntil(time: number): void {
    this.expiredUntil = time;
    this.#mergedWindows.forget({ start: -Infinity, end: time });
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
    const all = joinSamples([
      this.head.within({ start: -Infinity, end: span.start - 1 }),
      actual,
      this.head.within({ start: span.end + 1, end: Infinity }),
    ]);
    const { length } = all.times;
    const limits = { start: Math.min(span.start, all.times[0] ?? Infinity), end: Infinity };
    const runs =
      length < this.#rawCount + SEAL_BATCH
        ? []
        : this.#splitIntoBuckets(all, limits, 0, all.times[length - 1 - STRAY_SAMPLES]);
    let raw = 0;
    while (runs.length > 0 && raw < this.#rawCount) raw += runs.pop()?.times.length ?? 0;
    buckets.replace(from, buckets.length, runs);
    this.head.assign(sliceSamples(all, total(runs.map(({ times }) => times.length)), length));

    const sealedUntil = buckets.newestTime ?? this.expiredUntil;
    this.#sealedBefore = buckets.length > 0 && length > 0 ? this.head.firstTime : sealedUntil + 1;
    this.#findNewest();
  }

  /** Splits samples directly into the buckets that sealing and merging would end up with. */
  #splitIntoBuckets(samples: Samples, limits: Span, newer: number, clock: number): Samples[] {
    const { times } = samples;
    const ends = partition(times, (from, to, cell) => {
      if (!spanCovers(limits, cell) || times[to - 1] - times[from] > this.#maxWidth) return false;
      if (to - from <= SMALL_BUCKET) return true;
      const after = newer + times.length - to;
      return (
        after >= this.#rawCount &&
        this.#isSmallEnough(to - from, times[from], times[to - 1], after, clock)
      );
    });
    return ends.map((to, i) => sliceSamples(samples, ends[i - 1] ?? 0, to));
  }

  #findNewest(): void {
    const newestSample =
      this.head.length > 0 ? this.head.timeBeforeNewest(0) : this.buckets.newestTime;
    this.newestTime = Math.max(newestSample ?? this.expiredUntil, this.markers.latest(Infinity));
  }

  #admit(time: number): AppendOutcome {
    if (!(Number.isInteger(time) && Math.abs(time) <= MAX_TIME)) {
      throw new RangeError(`a time must be whole milliseconds within ±${MAX_TIME}, got ${time}`);
    }
    if (time > this.newestTime) {
      this.newestTime = time;
      return 'stored';
    }
    if (this.head.has(time) || this.markers.latest(time) === time) return 'duplicate';
    return time < this.#sealedBefore || time < this.#expiryTime ? 'too_old' : 'stored';
  }

  /** The series' own present, from which the age of a bucket is measured. */
  get #clock(): number {
    return this.head.timeBeforeNewest(STRAY_SAMPLES);
  }

  get #expiryTime(): number {
    return this.#clock - this.retention;
  }

  #sealAndExpire(): void {
    const isFull = this.head.length >= this.#rawCount + SEAL_BATCH;
    if (isFull) this.#seal();
    this.expireBefore(this.#expiryTime);
    if (isFull) this.#compact();
  }

  /** Moves the head's oldest samples into small buckets. */
  #seal(): void {
    const { buckets, head } = this;
    const sealable = head.length - this.#rawCount;
    const oldest = head.oldest(sealable + SMALL_BUCKET + 1);
    const { times } = oldest;
    const runs: Samples[] = [];
    let sealedUntil = buckets.newestTime ?? this.expiredUntil;
    let from = 0;
    for (;;) {
      const to = this.#cellEnd(times, from, sealedUntil);
      if (to > sealable) break;
      runs.push(sliceSamples(oldest, from, to));
      sealedUntil = times[to - 1];
      this.#mergedWindows.beforeJoin({ start: times[from], end: sealedUntil });
      from = to;
    }
    buckets.replace(buckets.length, buckets.length, runs);
    head.dropOldest(from, oldest);
    this.#sealedBefore = head.firstTime;
  }

  /** The end index of the widest cell that starts at sample `from` and makes a small bucket. */
  #cellEnd(times: Float64Array, from: number, sealedUntil: number): number {
    let end = from + 1;
    for (let width = 2; width <= Math.min(MAX_TIME, this.#maxWidth); width *= 2) {
      const cell = cellAt(times[from], width);
      if (cell.start <= sealedUntil || cell.end >= times[from + SMALL_BUCKET]) break;
      while (times[end] <= cell.end) end++;
    }
    return end;
  }

  /** Makes one pass of merges, and returns whether any buckets merged. */
  #compact(): boolean {
    const { buckets } = this;
    const { length } = buckets;
    const clock = this.#clock;
    let newer = this.head.length;
    for (let i = length - 2; i >= 0; i--) {
      if (this.#canMerge(i, newer, clock)) this.#merge(i);
      else newer += buckets.count(i + 1);
    }
    return buckets.length < length;
  }

  #merge(index: number): void {
    const { buckets } = this;
    const joined = { start: buckets.firstTime(index), end: buckets.lastTime(index + 1) };
    this.#mergedWindows.beforeJoin(joined);
    buckets.mergeWithNext(index);
  }

  #canMerge(index: number, newer: number, clock: number): boolean {
    const { buckets } = this;
    const first = buckets.firstTime(index);
    const last = buckets.lastTime(index + 1);
    if (
      !this.#isSmallEnough(
        buckets.count(index) + buckets.count(index + 1),
        first,
        last,
        newer,
        clock,
      )
    )
      return false;
    const cell = cellAround(first, last);
    if (!cell) return false;
    const previous = index > 0 ? buckets.lastTime(index - 1) : this.expiredUntil;
    const next = index + 2 < buckets.length ? buckets.firstTime(index + 2) : this.#sealedBefore;
    // Parts of a cell left by `replace` rejoin when the bucket across its middle absorbs them.
    const middle = middleOf(cell);
    const isPartialCell =
      middle <= buckets.lastTime(index) || buckets.firstTime(index + 1) < middle;
    return isPartialCell || (previous < cell.start && cell.end < next);
  }

  #isSmallEnough(
    count: number,
    first: number,
    last: number,
    newer: number,
    clock: number,
  ): boolean {
    const k = this.#bucketsPerSize;
    return (
      count * k <= newer && (last - first) * k <= clock - last && last - first <= this.#maxWidth
    );
  }
}
