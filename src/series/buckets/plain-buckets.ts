import type { ByteReader, ByteWriter } from '../../base/bytes.ts';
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

  save(writer: ByteWriter): void {
    for (const sketch of this.sketches) writer.number(this.missingUntil?.get(sketch) ?? -Infinity);
    writer.varint(this.length);
    for (let i = 0; i < this.length; i++) {
      writer.zigzag(this.#firstTimes[i] - (i > 0 ? this.#lastTimes[i - 1] : 0));
      writer.varint(this.#lastTimes[i] - this.#firstTimes[i]);
      writer.varint(this.#counts[i]);
    }
    this.#records.save(writer);
  }

  load(reader: ByteReader): void {
    const missing = this.sketches
      .map((sketch) => [sketch, reader.number()] as const)
      .filter(([, time]) => time > -Infinity);
    if (missing.length > 0) this.missingUntil = new Map(missing);
    for (let [left, time] = [reader.varint(), 0]; left > 0; left--) {
      time += reader.zigzag();
      this.#firstTimes.push(time);
      time += reader.varint();
      this.#lastTimes.push(time);
      this.#counts.push(reader.varint());
    }
    this.#records.load(reader);
  }
}
