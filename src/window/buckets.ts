import { countBefore, NO_SAMPLES, type Samples, type Span } from '../model/samples.ts';
import { hashNumber } from '../sketch/hash.ts';
import type { Family, Sketch } from '../sketch/sketch.ts';
import { BucketColumn } from './bucket-column.ts';
import { KeptSamples } from './kept-samples.ts';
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
  readonly kept = new KeptSamples();
  /** Goes up with every change. */
  version = 0;
  readonly #totals = new BucketColumn(this, foldTotals);
  sketches: readonly Sketch[] = [];
  #summaries: readonly BucketColumn[] = [];

  constructor(sketches: readonly Sketch[]) {
    this.useSketches(sketches);
  }

  get length(): number {
    return this.counts.length;
  }

  get byteLength(): number {
    let bytes = 3 * 8 * this.length + this.#totals.byteLength + this.kept.byteLength;
    for (const column of this.#summaries) bytes += column.byteLength;
    return bytes;
  }

  /** A sketch that is new knows nothing of the buckets so far. */
  useSketches(sketches: readonly Sketch[]): void {
    this.#summaries = sketches.map((sketch) => {
      const known = this.#summaries[this.sketches.indexOf(sketch)];
      if (known) return known;
      const column = new BucketColumn(this, sketch.fold, this.lastTimes.at(-1));
      if (this.length > 0)
        column.records.splice(0, 0, Array(this.length).fill(sketch.summarize(NO_SAMPLES)));
      return column;
    });
    this.sketches = sketches;
  }

  /** The time from which the first sketch of a family has seen every sample, in whole buckets. */
  sketchedFrom(family: Family): number {
    const blindUntil =
      this.#summaries[this.sketches.findIndex((sketch) => sketch.family === family)]?.blindUntil ??
      -Infinity;
    return blindUntil === -Infinity
      ? blindUntil
      : this.widen({ start: blindUntil, end: blindUntil }).end + 1;
  }

  totals(from: number, to: number): Totals {
    return Totals.unpack(this.#totals.cover(from, to));
  }

  /** Folded runs are fewer to read, and may be coarser. */
  summaries(sketch: Sketch, from: number, to: number, mayFold = true): Uint8Array[] {
    const column = this.#summaries[this.sketches.indexOf(sketch)];
    return mayFold ? column.cover(from, to) : column.records.slice(from, to);
  }

  spanOf(index: number): Span {
    return { start: this.firstTimes[index], end: this.lastTimes[index] };
  }

  /** The bucket that has samples both before `time` and from it on. */
  cutBy(time: number): number | undefined {
    const index = countBefore(this.lastTimes, time);
    return index < this.length && this.firstTimes[index] < time ? index : undefined;
  }

  /** The buckets whose first and last times are not both on one side of a span. */
  overlapping({ start, end }: Span): { from: number; to: number } {
    const from = countBefore(this.lastTimes, start);
    return { from, to: Math.max(from, countBefore(this.firstTimes, end + 1)) };
  }

  /** The buckets that are partly in a span, oldest first. */
  cutByEnds({ start, end }: Span): number[] {
    if (start > end) return [];
    const [first, last] = [this.cutBy(start), this.cutBy(end + 1)];
    return (first === last ? [first] : [first, last]).filter((index) => index !== undefined);
  }

  /** Moves a span's ends outwards, until they cut no bucket. */
  widen({ start, end }: Span): Span {
    const [first, last] = [this.cutBy(start), this.cutBy(end + 1)];
    return {
      start: first === undefined ? start : this.firstTimes[first],
      end: last === undefined ? end : this.lastTimes[last],
    };
  }

  /** The same, inwards. The span may come out empty. */
  narrow({ start, end }: Span): Span {
    const [first, last] = [this.cutBy(start), this.cutBy(end + 1)];
    return {
      start: first === undefined ? start : this.lastTimes[first] + 1,
      end: last === undefined ? end : this.firstTimes[last] - 1,
    };
  }

  /** Puts a bucket for each run in the place of some. */
  replace(from: number, to: number, runs: readonly Samples[]): void {
    if (from < this.length) this.#forgetRuns();
    this.#splice(from, to - from, runs.map(Totals.of), (sketch) =>
      runs.map((run) => sketch.summarize(run)),
    );
  }

  mergeWithNext(index: number): void {
    const totals = this.totals(index, index + 2);
    const seed = hashNumber(totals.firstTime, totals.count);
    this.#splice(index, 2, [totals], (sketch) => {
      const [older, newer] = this.summaries(sketch, index, index + 2);
      return [sketch.merge(older, newer, seed)];
    });
  }

  dropOldest(count: number): void {
    this.#splice(0, count, [], () => []);
  }

  /** Lets go of all that only saves time. */
  shed(): void {
    this.#forgetRuns();
    this.kept.clear();
  }

  #forgetRuns(): void {
    for (const column of [this.#totals, ...this.#summaries]) column.forgetRuns();
  }

  #splice(
    index: number,
    count: number,
    totals: readonly Totals[],
    summarize: (sketch: Sketch) => Uint8Array[],
  ): void {
    this.version++;
    for (let i = index; i < index + count; i++) this.kept.delete(this.firstTimes[i]);
    this.firstTimes.splice(index, count, ...totals.map(({ firstTime }) => firstTime));
    this.lastTimes.splice(index, count, ...totals.map(({ lastTime }) => lastTime));
    this.counts.splice(index, count, ...totals.map(({ count }) => count));
    this.#totals.records.splice(
      index,
      count,
      totals.map((one) => one.pack()),
    );
    this.sketches.forEach((sketch, i) => {
      this.#summaries[i].records.splice(index, count, summarize(sketch));
    });
  }
}
