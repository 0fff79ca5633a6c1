import { ByteReader, type ByteWriter } from '../../base/bytes.ts';
import { type Samples, sliceSamples } from '../../base/samples.ts';
import type { Sketch } from '../../sketch/sketch.ts';
import { UddSketch } from '../../sketch/udd/udd.ts';
import { Buckets, type PackedBucket } from '../buckets/buckets.ts';
import type { Totals } from '../buckets/totals.ts';
import type { Address } from './kernels.ts';
import * as at from './layout.ts';
import { lengthOf, loadRecords, makeRuns, recordStart, runAt, saveRecords } from './run-list.ts';
import type { SeriesMemory } from './series-memory.ts';

/** Buckets in an arena. Kernels make their totals and `udd` summaries, and other sketches theirs. */
export class FlatBuckets extends Buckets {
  constructor(
    private readonly memory: SeriesMemory,
    sketches: readonly Sketch[],
  ) {
    super(sketches);
  }

  get length(): number {
    return lengthOf(this.memory.arena, this.#list);
  }

  firstTime(index: number): number {
    return this.memory.arena.float(this.#runAt(index) + at.RUN_FIRST_TIME);
  }

  lastTime(index: number): number {
    return this.memory.arena.float(this.#runAt(index) + at.RUN_LAST_TIME);
  }

  count(index: number): number {
    return this.memory.arena.integer(this.#runAt(index) + at.RUN_COUNT);
  }

  startingBefore(time: number): number {
    return this.memory.arena.kernels.countBefore(this.#list, at.RUN_FIRST_TIME, time);
  }

  endingBefore(time: number): number {
    return this.memory.arena.kernels.countBefore(this.#list, at.RUN_LAST_TIME, time);
  }

  override totals(from: number, to: number, earlier?: Totals): Totals {
    const { arena, address } = this.memory;
    const sum = arena.kernels.newTotals();
    arena.kernels.appendBuckets(sum, address, from, to, this.sketches.length);
    const totals = arena.totalsAt(sum);
    return earlier ? earlier.append(totals) : totals;
  }

  save(writer: ByteWriter): void {
    for (const sketch of this.sketches) writer.number(this.missingUntil?.get(sketch) ?? -Infinity);
    const { length } = this;
    writer.varint(length);
    for (let i = 0; i < length; i++) {
      writer.zigzag(this.firstTime(i) - (i > 0 ? this.lastTime(i - 1) : 0));
      writer.varint(this.lastTime(i) - this.firstTime(i));
      writer.varint(this.count(i));
    }
    saveRecords(writer, this.memory.arena, this.#list);
  }

  /** Loads into an empty list, which must have the sketches that were saved. */
  load(reader: ByteReader): void {
    const missing = this.sketches
      .map((sketch) => [sketch, reader.number()] as const)
      .filter(([, time]) => time > -Infinity);
    if (missing.length > 0) this.missingUntil = new Map(missing);
    const { arena } = this.memory;
    const length = reader.varint();
    makeRuns(this.memory, this.#list, length);
    for (let i = 0, time = 0; i < length; i++) {
      const run = this.#runAt(i);
      time += reader.zigzag();
      arena.setFloat(run + at.RUN_FIRST_TIME, time);
      time += reader.varint();
      arena.setFloat(run + at.RUN_LAST_TIME, time);
      arena.setInteger(run + at.RUN_COUNT, reader.varint());
    }
    loadRecords(reader, this.memory, this.#list);
  }

  /** Reads a copy, because the arena's memory may grow while a summary is in use. */
  protected readerAt(index: number): ByteReader {
    const { arena } = this.memory;
    const list = this.#list;
    const start = recordStart(arena, list, index);
    const size = recordStart(arena, list, index + 1) - start;
    const record = arena.blockIn(list + at.LIST_RECORDS) + start;
    const { buffer, byteOffset } = Buffer.allocUnsafe(size);
    const copy = new Uint8Array(buffer, byteOffset, size);
    copy.set(arena.bytes.subarray(record, record + size));
    return new ByteReader(copy);
  }

  protected splice(from: number, to: number, buckets: readonly PackedBucket[]): void {
    const { arena, address } = this.memory;
    const { kernels } = arena;
    kernels.removeRuns(address, this.#list, from, to);
    for (let i = 0; i < buckets.length; i++) {
      const { firstTime, lastTime, count, record } = buckets[i];
      arena.write(kernels.writeBytes(record.length), record);
      kernels.putRun(address, this.#list, from + i, from + i, firstTime, lastTime, count);
    }
  }

  protected override insert(index: number, samples: Samples, ends: readonly number[]): void {
    const { arena, address } = this.memory;
    arena.stage(samples);
    for (let i = 0, from = 0; i < ends.length; from = ends[i++]) {
      for (const sketch of this.sketches) {
        if (sketch instanceof UddSketch) {
          arena.useLogBins(sketch.logBins);
          arena.kernels.writeNewSummary(from, ends[i], sketch.sizes.exactValues, sketch.sizes.bins);
        } else this.#writeSummary(sketch.summarize(sliceSamples(samples, from, ends[i])));
      }
      arena.kernels.putNewBucket(address, index + i, from, ends[i]);
    }
  }

  protected override merge(index: number): void {
    const { arena, address } = this.memory;
    for (let column = 0; column < this.sketches.length; column++) {
      const sketch = this.sketches[column];
      if (sketch instanceof UddSketch) {
        const { exactValues, bins } = sketch.sizes;
        arena.useLogBins(sketch.logBins);
        arena.kernels.writeMergedSummary(address, index, column, exactValues, bins);
      } else this.#writeSummary(this.mergedSummary(sketch, index));
    }
    arena.kernels.putMergedBucket(address, index, this.sketches.length);
  }

  get #list(): Address {
    return this.memory.address + at.SERIES_BUCKETS;
  }

  #runAt(index: number): Address {
    return runAt(this.memory.arena, this.#list, index);
  }

  #writeSummary(summary: Uint8Array): void {
    const { arena } = this.memory;
    arena.write(arena.kernels.writeBlock(summary.length), summary);
  }
}
