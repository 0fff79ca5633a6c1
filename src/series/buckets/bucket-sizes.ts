// How large a bucket may be, and how many samples stay raw.

import { MINUTE } from '../../base/duration.ts';
import { clamp } from '../../base/estimate.ts';
import type { Head } from './head.ts';

export interface HistogramSizes {
  /** At least this many of the newest samples are kept raw. */
  readonly rawSamples: number;
  /** A bucket holds at most 1/k of all newer samples, so each size has about k buckets. */
  readonly bucketsPerSize: number;
}

export const HISTOGRAM_SIZES: HistogramSizes = { rawSamples: 256, bucketsPerSize: 50 };

/**
 * A bucket of fewer samples is larger than the samples, so they stay raw until a bucket of this
 * size is allowed. At intervals of 15, 30 or 60 s, 35 samples fill a grid cell.
 */
export const SMALL_BUCKET = 36;
/** Pushed samples are compared with the backend's while they are raw, which takes a few minutes. */
const MIN_RAW_TIME = 10 * MINUTE;
/** The newest few samples do not count towards age, so that a stray timestamp expires nothing. */
export const STRAY_SAMPLES = 16;

/** The number of newest samples that stay raw, if windows of any length may be asked for. */
export function rawCountOf({ rawSamples, bucketsPerSize }: HistogramSizes): number {
  return Math.max(rawSamples, SMALL_BUCKET * bucketsPerSize);
}

/**
 * The limits on one series' buckets at one moment. A bucket holds at most 1/k of what is newer, in
 * samples and in time, since a window that starts in it has at least that much.
 *
 * If no window is shorter than `shortestWindow`, a younger bucket may hold 1/k of that too, and few
 * samples need be raw. A shorter window may then be mostly edge, and need the backend. No bucket
 * holds more than is newer, so that a read of the newest samples, in whole buckets, at most doubles.
 */
export class BucketSizes {
  readonly rawCount: number;
  readonly #k: number;
  /** The number of samples in the shortest window. */
  readonly #shortestCount: number;

  constructor(
    sizes: HistogramSizes,
    readonly maxWidth: number,
    private readonly shortestWindow: number,
    head: Head,
  ) {
    const sampled = shortestWindow > 0 ? head.timeBeforeNewest(STRAY_SAMPLES) - head.firstTime : 0;
    const rate = sampled > 0 ? (head.length - 1 - STRAY_SAMPLES) / sampled : 0;
    const most = rawCountOf(sizes);
    this.#k = sizes.bucketsPerSize;
    this.#shortestCount = shortestWindow * rate;
    const needsMost = this.#shortestCount < SMALL_BUCKET * this.#k;
    this.rawCount = needsMost
      ? most
      : clamp(Math.ceil(MIN_RAW_TIME * rate), sizes.rawSamples, most);
  }

  allowsCount(count: number, newer: number): boolean {
    return this.#allows(count, newer, this.#shortestCount);
  }

  allowsWidth(width: number, age: number): boolean {
    return width <= this.maxWidth && this.#allows(width, age, this.shortestWindow);
  }

  #allows(size: number, newer: number, shortest: number): boolean {
    return size * this.#k <= newer || (size * this.#k <= shortest && size <= newer);
  }
}
