import type { ByteReader } from '../../base/bytes.ts';
import { countBefore } from '../../base/samples.ts';
import { Buckets, type PackedBucket } from './buckets.ts';
import { ENTRY_BYTES, PackedList } from './packed-list.ts';

/** Buckets on the JavaScript heap. */
export class PlainBuckets extends Buckets {
  readonly #firstTimes: number[] = [];
  readonly #lastTimes: number[] = [];
  readonly #counts: number[] = [];
  readonly #records = new PackedList();

  get length(): number {
    return this.#counts.length;
  }

  get byteLength(): number {
    return 3 * ENTRY_BYTES * this.length + this.#records.byteLength;
  }

  firstTime(index: number): number {
    return this.#firstTimes[index];
  }

  lastTime(index: number): number {
    return this.#lastTimes[index];
  }

  count(index: number): number {
    return this.#counts[index];
  }

  startingBefore(time: number): number {
    return countBefore(this.#firstTimes, time);
  }

  endingBefore(time: number): number {
    return countBefore(this.#lastTimes, time);
  }

  protected readerAt(index: number): ByteReader {
    return this.#records.readerAt(index);
  }

  protected splice(from: number, to: number, buckets: readonly PackedBucket[]): void {
    this.#firstTimes.splice(from, to - from, ...buckets.map(({ firstTime }) => firstTime));
    this.#lastTimes.splice(from, to - from, ...buckets.map(({ lastTime }) => lastTime));
    this.#counts.splice(from, to - from, ...buckets.map(({ count }) => count));
    this.#records.splice(
      from,
      to - from,
      buckets.map(({ record }) => record),
    );
  }
}
