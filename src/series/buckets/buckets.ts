import { type ByteReader, pack } from '../../base/bytes.ts';
import { NO_SAMPLES, type Samples, type Span, sliceSamples } from '../../base/samples.ts';
import { hashNumber } from '../../sketch/common/hash.ts';
import { bestFor, type Purpose, type Sketch } from '../../sketch/sketch.ts';
import { EdgeSamples } from './edge-samples.ts';
import { Totals } from './totals.ts';

/** A bucket as it is stored. The record is each summary after its length, then the totals. */
export interface PackedBucket {
  readonly firstTime: number;
  readonly lastTime: number;
  readonly count: number;
  readonly record: Uint8Array;
}

/** Reused for decoding, because each number in a new object is an allocation. */
const unpacked = new Totals();

/**
 * A series' sealed buckets, oldest first. Each has totals, and a summary for each sketch. Index
 * ranges are [from, to). Returned summaries are valid until the next change. A subclass stores them.
 */
export abstract class Buckets {
  readonly edgeSamples = new EdgeSamples();
  /** For each sketch that was added later, the time up to which buckets were sealed without it. */
  protected missingUntil: Map<Sketch, number> | undefined;

  constructor(public sketches: readonly Sketch[]) {}

  abstract get length(): number;
  abstract firstTime(index: number): number;
  abstract lastTime(index: number): number;
  abstract count(index: number): number;
  /** How many buckets start before `time`, and how many end before it. */
  abstract startingBefore(time: number): number;
  abstract endingBefore(time: number): number;
  /** A reader at the start of a bucket's record. */
  protected abstract readerAt(index: number): ByteReader;
  protected abstract splice(from: number, to: number, buckets: readonly PackedBucket[]): void;

  /** The time of the newest sealed sample, if there is one. */
  get newestTime(): number | undefined {
    return this.length > 0 ? this.lastTime(this.length - 1) : undefined;
  }

  /** The number of samples in some buckets. */
  samplesIn(from: number, to: number): number {
    let samples = 0;
    for (let i = from; i < to; i++) samples += this.count(i);
    return samples;
  }

  /** Changes the list of sketches. A new sketch gets empty summaries for the existing buckets. */
  useSketches(sketches: readonly Sketch[]): void {
    const isKnown = (sketch: Sketch) => this.sketches.includes(sketch);
    const buckets = Array.from({ length: this.length }, (_, i) =>
      packBucket(
        this.totals(i, i + 1),
        sketches.map((sketch) =>
          isKnown(sketch) ? this.summaries(sketch, i, i + 1)[0] : sketch.summarize(NO_SAMPLES),
        ),
      ),
    );
    this.splice(0, this.length, buckets);
    for (const sketch of sketches.filter((sketch) => !isKnown(sketch))) {
      this.missingUntil ??= new Map();
      this.missingUntil.set(sketch, this.newestTime ?? -Infinity);
    }
    this.sketches = sketches;
  }

  /** The bucket boundary from which the sketch for a purpose has seen every sample. */
  sketchedFrom(purpose: Purpose): number {
    const sketch = this.missingUntil && bestFor(purpose, this.sketches);
    const missingUntil = (sketch && this.missingUntil?.get(sketch)) ?? -Infinity;
    return missingUntil === -Infinity
      ? missingUntil
      : this.widen({ start: missingUntil, end: missingUntil }).end + 1;
  }

  /** Appends the totals of these buckets to `earlier`, and returns it. */
  totals(from: number, to: number, earlier = new Totals()): Totals {
    for (let i = from; i < to; i++) {
      const reader = this.#readerAfter(this.sketches.length, i);
      earlier.append(unpacked.read(reader, this.count(i), this.firstTime(i), this.lastTime(i)));
    }
    return earlier;
  }

  summaries(sketch: Sketch, from: number, to: number): Uint8Array[] {
    const column = this.sketches.indexOf(sketch);
    const summaries: Uint8Array[] = [];
    for (let i = from; i < to; i++) summaries.push(this.#readerAfter(column, i).block());
    return summaries;
  }

  spanOf(index: number): Span {
    return { start: this.firstTime(index), end: this.lastTime(index) };
  }

  /** The index of the bucket that has samples both before `time` and at or after it, if any. */
  cutBy(time: number): number | undefined {
    const index = this.endingBefore(time);
    return index < this.length && this.firstTime(index) < time ? index : undefined;
  }

  /** The index range of the buckets that overlap a span. */
  overlapping({ start, end }: Span): { from: number; to: number } {
    const from = this.endingBefore(start);
    return { from, to: Math.max(from, this.startingBefore(end + 1)) };
  }

  /** The indexes of the buckets that are only partly in a span, oldest first. */
  cutByEnds({ start, end }: Span): number[] {
    if (start > end) return [];
    const [first, last] = [this.cutBy(start), this.cutBy(end + 1)];
    return (first === last ? [first] : [first, last]).filter((index) => index !== undefined);
  }

  /** Moves a span's ends outwards until they cut no bucket. */
  widen({ start, end }: Span): Span {
    const [first, last] = [this.cutBy(start), this.cutBy(end + 1)];
    return {
      start: first === undefined ? start : this.firstTime(first),
      end: last === undefined ? end : this.lastTime(last),
    };
  }

  /** Moves a span's ends inwards until they cut no bucket. The result may be empty. */
  narrow({ start, end }: Span): Span {
    const [first, last] = [this.cutBy(start), this.cutBy(end + 1)];
    return {
      start: first === undefined ? start : this.lastTime(first) + 1,
      end: last === undefined ? end : this.firstTime(last) - 1,
    };
  }

  /** Replaces the buckets [from, to) with new ones, cut from `samples` at the indexes `ends`. */
  replace(from: number, to: number, samples: Samples, ends: readonly number[]): void {
    this.#forgetEdgeSamples(from, to);
    this.splice(from, to, []);
    if (ends.length > 0) this.insert(from, samples, ends);
  }

  mergeWithNext(index: number): void {
    this.#forgetEdgeSamples(index, index + 2);
    this.merge(index);
  }

  dropOldest(count: number): void {
    this.replace(0, count, NO_SAMPLES, []);
  }

  protected insert(index: number, samples: Samples, ends: readonly number[]): void {
    for (const [i, end] of ends.entries()) {
      const run = sliceSamples(samples, ends[i - 1] ?? 0, end);
      const summaries = this.sketches.map((sketch) => sketch.summarize(run));
      this.splice(index + i, index + i, [packBucket(Totals.of(run), summaries)]);
    }
  }

  protected merge(index: number): void {
    const summaries = this.sketches.map((sketch) => this.mergedSummary(sketch, index));
    this.splice(index, index + 2, [packBucket(this.totals(index, index + 2), summaries)]);
  }

  /** One sketch's summary of a bucket and the next. */
  protected mergedSummary(sketch: Sketch, index: number): Uint8Array {
    const [older, newer] = this.summaries(sketch, index, index + 2);
    const seed = hashNumber(this.firstTime(index), this.samplesIn(index, index + 2));
    return sketch.merge(older, newer, seed);
  }

  #readerAfter(summaries: number, index: number): ByteReader {
    const reader = this.readerAt(index);
    for (let i = 0; i < summaries; i++) {
      const length = reader.varint();
      reader.offset += length;
    }
    return reader;
  }

  #forgetEdgeSamples(from: number, to: number): void {
    if (this.edgeSamples.isEmpty) return;
    for (let i = from; i < to; i++) this.edgeSamples.delete(this.firstTime(i));
  }
}

function packBucket(totals: Totals, summaries: readonly Uint8Array[]): PackedBucket {
  const record = pack((writer) => {
    for (const summary of summaries) writer.block(summary);
    totals.write(writer);
  });
  return { firstTime: totals.firstTime, lastTime: totals.lastTime, count: totals.count, record };
}
