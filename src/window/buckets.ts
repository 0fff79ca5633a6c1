import type { Samples } from '../model/samples.ts';
import { hashNumber } from '../sketch/hash.ts';
import type { Sketch } from '../sketch/sketch.ts';
import { BucketColumn } from './bucket-column.ts';
import { Totals } from './totals.ts';

const foldTotals = (records: readonly Uint8Array[]) => Totals.unpack(records).pack();

/**
 * A series' sealed buckets, oldest first. Each has totals, and a summary from each sketch.
 * Ranges go from `from` up to but not including `to`. Summaries are views, valid until a change.
 */
export class Buckets {
  // The parts of the totals that searching and compaction need, unpacked.
  readonly firstTimes: number[] = [];
  readonly lastTimes: number[] = [];
  readonly counts: number[] = [];
  readonly #totals = new BucketColumn(this, foldTotals);
  readonly #summaries: readonly BucketColumn[];

  constructor(readonly sketches: readonly Sketch[]) {
    this.#summaries = sketches.map((sketch) => new BucketColumn(this, sketch.fold));
  }

  get length(): number {
    return this.counts.length;
  }

  get byteLength(): number {
    let bytes = 3 * 8 * this.length + this.#totals.byteLength;
    for (const column of this.#summaries) bytes += column.byteLength;
    return bytes;
  }

  totals(from: number, to: number): Totals {
    return Totals.unpack(this.#totals.cover(from, to));
  }

  summaries(sketch: Sketch, from: number, to: number): Uint8Array[] {
    return this.#summaries[this.sketches.indexOf(sketch)].cover(from, to);
  }

  push(samples: Samples): void {
    this.#replace(this.length, 0, Totals.of(samples), (sketch) => sketch.summarize(samples));
  }

  mergeWithNext(index: number): void {
    const totals = this.totals(index, index + 2);
    const seed = hashNumber(totals.firstTime, totals.count);
    this.#replace(index, 2, totals, (sketch) => {
      const [older, newer] = this.summaries(sketch, index, index + 2);
      return sketch.merge(older, newer, seed);
    });
  }

  dropOldest(count: number): void {
    for (const column of [this.firstTimes, this.lastTimes, this.counts]) column.splice(0, count);
    for (const { records } of [this.#totals, ...this.#summaries]) records.splice(0, count);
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
    this.#totals.records.splice(index, count, totals.pack());
    this.sketches.forEach((sketch, i) => {
      this.#summaries[i].records.splice(index, count, summarize(sketch));
    });
  }
}
