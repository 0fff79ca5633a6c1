import { countBefore, type Span, samplesWithin, sliceSamples } from '../model/samples.ts';
import type { Sketch } from '../sketch/sketch.ts';
import { Buckets } from './buckets.ts';
import { cellAround, cellAt } from './grid.ts';
import { RawTail } from './raw-tail.ts';
import { StaleMarkers } from './stale-markers.ts';
import { WindowView } from './window-view.ts';

export interface HistogramSizes {
  /** At least this many of the newest samples are kept raw. */
  readonly rawSamples: number;
  /** A bucket holds at most 1/k of all that is newer, so there are about k buckets of each size. */
  readonly bucketsPerSize: number;
}

export const HISTOGRAM_SIZES: HistogramSizes = { rawSamples: 256, bucketsPerSize: 50 };

export interface HistogramOptions extends Partial<HistogramSizes> {
  /** How far back from the newest samples to keep buckets, in milliseconds. */
  readonly retention: number;
  readonly sketches: readonly Sketch[];
}

export type AppendOutcome = 'stored' | 'duplicate' | 'too_old';

/** Times are whole milliseconds, no further than this from the epoch: about 70,000 years. */
export const MAX_TIME = 2 ** 51 - 1;
/** A bucket may always hold this many samples: for fewer, its totals outweigh them. */
export const SMALL_BUCKET = 16;
const SEAL_BATCH = 128;
/** The newest few samples do not move the series' clock, so a stray timestamp expires nothing. */
const STRAY_SAMPLES = 16;

/**
 * One series: an Exponential Histogram (Datar et al.) of sealed buckets, then a raw tail.
 *
 * 1. Buckets are in time order, do not overlap, and are all older than the tail.
 * 2. A bucket is all the samples of one cell of a power-of-two time grid, so series share edges.
 * 3. A bucket of more than SMALL_BUCKET samples has at most 1/k of the samples that are newer than
 *    it, and spans at most 1/k of its age. This bounds the part of a window that is in doubt.
 * 4. Neighbours merge as soon as 2 and 3 allow. This keeps the buckets to O(k log n).
 */
export class ExponentialHistogram {
  readonly buckets: Buckets;
  readonly markers: StaleMarkers;
  /** Samples up to this time have expired. */
  expiredUntil = -Infinity;
  /** The time of the newest sample or stale marker. */
  newestTime = -Infinity;
  readonly #tail: RawTail;
  readonly #retention: number;
  readonly #rawSamples: number;
  readonly #bucketsPerSize: number;
  #sealedBefore = -Infinity;

  constructor(options: HistogramOptions) {
    if (!(options.retention > 0 && Array.isArray(options.sketches))) {
      throw new TypeError('a window needs `retention`, in milliseconds, and a list of `sketches`');
    }
    this.#retention = options.retention;
    this.#rawSamples = options.rawSamples ?? HISTOGRAM_SIZES.rawSamples;
    this.#bucketsPerSize = options.bucketsPerSize ?? HISTOGRAM_SIZES.bucketsPerSize;
    if (!(this.#rawSamples > SMALL_BUCKET)) {
      throw new RangeError(`rawSamples must be more than ${SMALL_BUCKET}, got ${this.#rawSamples}`);
    }
    this.#tail = new RawTail(this.#rawSamples + SEAL_BATCH);
    this.buckets = new Buckets(options.sketches);
    this.markers = new StaleMarkers(this.#tail.capacity);
  }

  /** The size of its samples and summaries, without the objects that hold them. */
  get byteLength(): number {
    return this.buckets.byteLength + this.#tail.byteLength + this.markers.byteLength;
  }

  /** When the next sample is expected. The shorter of two gaps is taken, in case one was an outage. */
  get nextDue(): number {
    const { times, length } = this.#tail;
    if (length < 3) return this.newestTime;
    const gap = Math.min(
      times[length - 1] - times[length - 2],
      times[length - 2] - times[length - 3],
    );
    return times[length - 1] + gap;
  }

  /** A sample may be late, as long as it falls in the raw tail. The first one at a time wins. */
  append(time: number, value: number): AppendOutcome {
    const outcome = this.#admit(time);
    if (outcome !== 'stored') return outcome;
    this.#tail.insert(time, value);
    if (this.#tail.length === this.#tail.capacity) this.#seal();
    return outcome;
  }

  markStale(time: number): AppendOutcome {
    const outcome = this.#admit(time);
    if (outcome === 'stored') this.markers.add(time);
    return outcome;
  }

  view(span: Span): WindowView {
    return new WindowView(span, this.buckets, samplesWithin(this.#tail, span, this.#tail.length));
  }

  #admit(time: number): AppendOutcome {
    if (!(Number.isInteger(time) && Math.abs(time) <= MAX_TIME)) {
      throw new RangeError(`a time must be whole milliseconds within ±${MAX_TIME}, got ${time}`);
    }
    if (time > this.newestTime) {
      this.newestTime = time;
      return 'stored';
    }
    if (this.#tail.has(time) || this.markers.latest(time) === time) return 'duplicate';
    return time < this.#sealedBefore || time < this.#horizon ? 'too_old' : 'stored';
  }

  get #clock(): number {
    const { times, length } = this.#tail;
    return length === 0 ? -Infinity : times[Math.max(length - 1 - STRAY_SAMPLES, 0)];
  }

  get #horizon(): number {
    return this.#clock - this.#retention;
  }

  #seal(): void {
    const { samples } = this.#tail;
    const sealable = samples.times.length - this.#rawSamples;
    let from = 0;
    for (let to = this.#cellEnd(from); to <= sealable; to = this.#cellEnd(from)) {
      this.buckets.push(sliceSamples(samples, from, to));
      from = to;
    }
    this.#tail.dropOldest(from);
    this.#sealedBefore = this.#tail.times[0];
    this.#expire();
    this.#compact();
  }

  /** Where the widest cell ends that starts with this raw sample and makes a small bucket. */
  #cellEnd(from: number): number {
    const { times } = this.#tail;
    const sealedUntil = this.buckets.lastTimes.at(-1) ?? this.expiredUntil;
    let end = from + 1;
    for (let width = 2; width <= MAX_TIME; width *= 2) {
      const cell = cellAt(times[from], width);
      if (cell.start <= sealedUntil || cell.end >= times[from + SMALL_BUCKET]) break;
      while (times[end] <= cell.end) end++;
    }
    return end;
  }

  #expire(): void {
    const expired = countBefore(this.buckets.lastTimes, this.#horizon);
    if (expired === 0) return;
    this.expiredUntil = this.buckets.lastTimes[expired - 1];
    this.buckets.dropOldest(expired);
  }

  #compact(): void {
    const { counts } = this.buckets;
    let newer = this.#tail.length;
    for (let i = counts.length - 2; i >= 0; i--) {
      if (this.#canMerge(i, newer)) this.buckets.mergeWithNext(i);
      else newer += counts[i + 1];
    }
  }

  #canMerge(index: number, newer: number): boolean {
    const { counts, firstTimes, lastTimes } = this.buckets;
    if ((counts[index] + counts[index + 1]) * this.#bucketsPerSize > newer) return false;
    const first = firstTimes[index];
    const last = lastTimes[index + 1];
    if ((last - first) * this.#bucketsPerSize > this.#clock - last) return false;
    const cell = cellAround(first, last);
    const previous = index > 0 ? lastTimes[index - 1] : this.expiredUntil;
    const next = index + 2 < counts.length ? firstTimes[index + 2] : this.#sealedBefore;
    return cell !== undefined && previous < cell.start && cell.end < next;
  }
}
