import type { ByteReader, ByteWriter } from '../../base/bytes.ts';
import { readIntegers, readValues, writeIntegers, writeValues } from '../../base/number-codec.ts';
import {
  countBefore,
  joinSamples,
  NO_SAMPLES,
  type Samples,
  type Span,
  sliceSamples,
} from '../../base/samples.ts';
import { type Head, SEAL_BATCH } from '../buckets/head.ts';
import type { Arena } from './arena.ts';
import type { Address } from './kernels.ts';
import * as at from './layout.ts';
import { lengthOf, loadRecords, makeRuns, runAt, saveRecords } from './run-list.ts';
import type { SeriesMemory } from './series-memory.ts';

/** A head in an arena: packed chunks, then the open samples, where appends go. */
export class FlatHead implements Head {
  constructor(private readonly memory: SeriesMemory) {}

  get length(): number {
    return this.memory.arena.integer(this.#chunks + at.LIST_SAMPLES) + this.#openCount;
  }

  get firstTime(): number {
    return this.#chunkCount > 0 ? this.#chunkSpan(0).start : this.#openStart;
  }

  get lastValue(): number {
    const count = this.#openCount;
    return count > 0 ? this.memory.arena.float(this.#openAt(count - 1) + at.SAMPLE_VALUE) : NaN;
  }

  timeBeforeNewest(places: number): number {
    const count = this.#openCount;
    return count > 0 ? this.#openTime(Math.max(count - 1 - places, 0)) : -Infinity;
  }

  within(span: Span): Samples {
    return this.#read(span, allocSamples);
  }

  newestWithin({ start, end }: Span): Samples {
    if (end >= this.timeBeforeNewest(0))
      return this.within({ start: Math.max(start, this.timeBeforeNewest(1)), end });
    // The last chunk that starts in time, and the one before it, may each have just one sample.
    const chunk = this.#chunksBefore(end + 1) - 2;
    const from = chunk >= 0 ? this.#chunkSpan(chunk).start : start;
    return this.within({ start: Math.max(start, from), end });
  }

  oldest(count: number): Samples {
    const { chunk } = this.#locate(count - 1);
    const end = chunk < this.#chunkCount ? this.#chunkSpan(chunk).end : Infinity;
    return this.#read({ start: -Infinity, end }, reusedSamples);
  }

  insert(time: number, value: number): boolean {
    const { arena, address } = this.memory;
    if (this.#chunkCount > 0 && time < this.#openStart) this.#insertPacked(time, value);
    else this.#insertOpen(time, value);
    const inserts = (arena.integer(address + at.SERIES_INSERTS) + 1) % SEAL_BATCH;
    arena.setInteger(address + at.SERIES_INSERTS, inserts);
    return inserts === 0;
  }

  dropOldest(count: number): void {
    const { chunk, index } = this.#locate(count);
    if (chunk === this.#chunkCount) {
      const open = this.within(this.#openSpan);
      this.assign(sliceSamples(open, index, open.times.length));
      return;
    }
    const { arena, address } = this.memory;
    arena.kernels.removeRuns(address, this.#chunks, 0, chunk);
    if (index > 0) arena.kernels.trimFirstChunk(address, index);
  }

  assign(samples: Samples): void {
    this.#replaceNewest(0, samples);
  }

  /** Layout: the length, each chunk's first time, the chunks, and the open samples as a chunk. */
  save(writer: ByteWriter): void {
    writer.varint(this.length);
    writer.varint(this.#chunkCount);
    for (let i = 0; i < this.#chunkCount; i++) writer.zigzag(this.#chunkSpan(i).start);
    saveRecords(writer, this.memory.arena, this.#chunks);
    const { times, values } = this.within(this.#openSpan);
    writer.varint(times.length);
    writeIntegers(writer, times);
    writeValues(writer, values);
  }

  /** Loads into an empty head. */
  load(reader: ByteReader): void {
    const { arena, address } = this.memory;
    const chunks = this.#chunks;
    reader.varint();
    const count = reader.varint();
    makeRuns(this.memory, chunks, count);
    for (let i = 0; i < count; i++)
      arena.setFloat(runAt(arena, chunks, i) + at.RUN_FIRST_TIME, reader.zigzag());
    loadRecords(reader, this.memory, chunks);
    let packed = 0;
    for (let i = 0; i < count; i++) packed += arena.kernels.describeChunk(address, i);
    arena.setInteger(chunks + at.LIST_SAMPLES, packed);

    const open = allocSamples(reader.varint());
    readIntegers(reader, open.times, 0, open.times.length);
    readValues(reader, open.values, 0, open.values.length);
    this.#replaceNewest(count, open);
  }

  get #chunks(): Address {
    return this.memory.address + at.SERIES_CHUNKS;
  }

  get #chunkCount(): number {
    return lengthOf(this.memory.arena, this.#chunks);
  }

  get #openCount(): number {
    return this.memory.arena.integer(this.memory.address + at.SERIES_OPEN_COUNT);
  }

  get #openStart(): number {
    return this.#openCount > 0 ? this.#openTime(0) : Infinity;
  }

  get #openSpan(): Span {
    return { start: this.#openStart, end: Infinity };
  }

  #read({ start, end }: Span, allocate: (length: number) => Samples): Samples {
    const { arena, address } = this.memory;
    const columns = arena.kernels.readRaw(address, start, end);
    const length = arena.integer(columns + at.COLUMNS_LENGTH);
    if (length === 0) return NO_SAMPLES;
    const samples = allocate(length);
    arena.copyOut(columns, samples);
    return samples;
  }

  #openAt(index: number): Address {
    return this.memory.address + at.SERIES_OPEN + at.SAMPLE_SIZE * index;
  }

  #openTime(index: number): number {
    return this.memory.arena.float(this.#openAt(index) + at.SAMPLE_TIME);
  }

  #setOpen(index: number, time: number, value: number): void {
    const { arena } = this.memory;
    arena.setFloat(this.#openAt(index) + at.SAMPLE_TIME, time);
    arena.setFloat(this.#openAt(index) + at.SAMPLE_VALUE, value);
  }

  #chunkSpan(chunk: number): Span {
    const { arena } = this.memory;
    const run = runAt(arena, this.#chunks, chunk);
    return {
      start: arena.float(run + at.RUN_FIRST_TIME),
      end: arena.float(run + at.RUN_LAST_TIME),
    };
  }

  #chunksBefore(time: number): number {
    return this.memory.arena.kernels.countBefore(this.#chunks, at.RUN_FIRST_TIME, time);
  }

  /** Finds the sample that has `older` samples before it. The open ones count as a last chunk. */
  #locate(older: number): { chunk: number; index: number } {
    const { arena } = this.memory;
    let chunk = 0;
    let index = older;
    for (const chunks = this.#chunkCount; chunk < chunks; chunk++) {
      const count = arena.integer(runAt(arena, this.#chunks, chunk) + at.RUN_COUNT);
      if (index < count) break;
      index -= count;
    }
    return { chunk, index };
  }

  #insertOpen(time: number, value: number): void {
    const { arena, address } = this.memory;
    const count = this.#openCount;
    let index = count;
    while (index > 0 && this.#openTime(index - 1) > time) index--;
    if (index < count)
      arena.bytes.copyWithin(this.#openAt(index + 1), this.#openAt(index), this.#openAt(count));
    this.#setOpen(index, time, value);
    arena.setInteger(address + at.SERIES_OPEN_COUNT, count + 1);
    if (count + 1 === at.MAX_OPEN) arena.kernels.packOpen(address);
  }

  #insertPacked(time: number, value: number): void {
    const chunk = Math.max(this.#chunksBefore(time) - 1, 0);
    const samples = this.within(this.#chunkSpan(chunk));
    const index = countBefore(samples.times, time);
    const joined = joinSamples([
      sliceSamples(samples, 0, index),
      { times: Float64Array.of(time), values: Float64Array.of(value) },
      sliceSamples(samples, index, samples.times.length),
    ]);
    this.#replaceChunks(chunk, chunk + 1, joined);
  }

  /** Replaces the chunks from `from` on, and the open samples. */
  #replaceNewest(from: number, samples: Samples): void {
    const { arena, address } = this.memory;
    const { times, values } = samples;
    const packed = Math.max(times.length - at.MIN_OPEN, 0);
    this.#replaceChunks(from, this.#chunkCount, sliceSamples(samples, 0, packed));
    for (let i = packed; i < times.length; i++) this.#setOpen(i - packed, times[i], values[i]);
    arena.setInteger(address + at.SERIES_OPEN_COUNT, times.length - packed);
  }

  #replaceChunks(from: number, to: number, samples: Samples): void {
    const { arena, address } = this.memory;
    const { length } = samples.times;
    arena.kernels.removeRuns(address, this.#chunks, from, to);
    arena.stage(samples);
    for (let [chunk, first] = [from, 0]; first < length; chunk++) {
      const end = length - first < 2 * at.CHUNK ? length : first + at.CHUNK;
      arena.kernels.insertChunk(address, chunk, first, end);
      first = end;
    }
  }
}

/**
 * The fast path of ingestion, which touches no object of the series. Appends a sample unless it is
 * the first, late, NaN, lower than the last and not `mayFall`, or the one after which the series is
 * due for sealing. Returns whether it did.
 */
export function tryAppend(
  arena: Arena,
  series: Address,
  time: number,
  value: number,
  mayFall: boolean,
): boolean {
  const { integers, floats } = arena;
  const count = integers[(series + at.SERIES_OPEN_COUNT) >> 2];
  const inserts = integers[(series + at.SERIES_INSERTS) >> 2] + 1;
  if (count === 0 || inserts === SEAL_BATCH) return false;
  const sample = series + at.SERIES_OPEN + at.SAMPLE_SIZE * count;
  const last = sample - at.SAMPLE_SIZE;
  const least = mayFall ? -Infinity : floats[(last + at.SAMPLE_VALUE) >> 3];
  if (!(time > floats[(last + at.SAMPLE_TIME) >> 3] && value >= least)) return false;
  floats[(sample + at.SAMPLE_TIME) >> 3] = time;
  floats[(sample + at.SAMPLE_VALUE) >> 3] = value;
  integers[(series + at.SERIES_OPEN_COUNT) >> 2] = count + 1;
  integers[(series + at.SERIES_INSERTS) >> 2] = inserts;
  if (count + 1 === at.MAX_OPEN) arena.kernels.packOpen(series);
  return true;
}

/** Allocates without zeroing, and from Node's pool if small, which is several times faster. */
function allocSamples(length: number): Samples {
  const { buffer, byteOffset } = Buffer.allocUnsafe(16 * length);
  return {
    times: new Float64Array(buffer, byteOffset, length),
    values: new Float64Array(buffer, byteOffset + 8 * length, length),
  };
}

/** Room for what one round of sealing reads, and views of it by length, which are slow to make. */
const MAX_REUSED = 4 * SEAL_BATCH;
const reusedRoom = allocSamples(MAX_REUSED);
const reused = new Array<Samples | undefined>(MAX_REUSED + 1).fill(undefined);

function reusedSamples(length: number): Samples {
  if (length > MAX_REUSED) return allocSamples(length);
  reused[length] ??= sliceSamples(reusedRoom, 0, length);
  return reused[length];
}
