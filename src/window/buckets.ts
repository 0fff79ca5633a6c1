import type { Samples } from '../model/samples.ts';
import { hashNumber } from '../sketch/hash.ts';
import type { Sketch } from '../sketch/sketch.ts';
import { PackedList } from './packed-list.ts';
import { Totals } from './totals.ts';

/** A series' sealed buckets, oldest first. Each has totals, and a summary from each sketch. */
export class Buckets {
  // The parts of the totals that searching and compaction need, unpacked.
  readonly firstTimes: number[] = [];
  readonly lastTimes: number[] = [];
  readonly counts: number[] = [];
  readonly #totals = new PackedList();
  readonly #summaries: readonly PackedList[];

  constructor(readonly sketches: readonly Sketch[]) {
    this.#summaries = sketches.map(() => new PackedList());
  }

  get length(): number {
    return this.counts.length;
  }

  get byteLength(): number {
    const unpacked = 3 * 8 * this.length;
    return this.#summaries.reduce(
      (sum, list) => sum + list.byteLength,
      unpacked + this.#totals.byteLength,
    );
  }

  /** The totals of the buckets from `from` up to, but not including, `to`. */
  totals(from: number, to = from + 1): Totals {
    const sum = new Totals();
    const bucket = new Totals();
    const reader = this.#totals.readerAt(from);
    for (let i = from; i < to; i++) sum.append(bucket.read(reader));
    return sum;
  }

  /** A view, which the next change to the buckets overwrites. */
  summary(sketch: Sketch, index: number): Uint8Array {
    return this.#summaries[this.sketches.indexOf(sketch)].at(index);
  }

  push(samples: Samples): void {
    this.#replace(this.length, 0, Totals.of(samples), (sketch) => sketch.summarize(samples));
  }

  mergeWithNext(index: number): void {
    const totals = this.totals(index, index + 2);
    const seed = hashNumber(totals.firstTime, totals.count);
    this.#replace(index, 2, totals, (sketch) =>
      sketch.merge(this.summary(sketch, index), this.summary(sketch, index + 1), seed),
    );
  }

  dropOldest(count: number): void {
    for (const column of [this.firstTimes, this.lastTimes, this.counts]) column.splice(0, count);
    for (const list of [this.#totals, ...this.#summaries]) list.splice(0, count);
  }

  #replace(
    index: number,
    count: number,
    totals: Totals,
    summarize: (sketch: Sketch) => Uint8Array,
  ): void {
    this.firstTimes.splice(index, count, totals.firstTime);
    this.lastTimes.splice(index, count, totals.lastTime);
    this.counts.splice(index, count, totals.count);
    this.#totals.splice(index, count, totals.pack());
    this.sketches.forEach((sketch, i) => {
      this.#summaries[i].splice(index, count, summarize(sketch));
    });
  }
}
