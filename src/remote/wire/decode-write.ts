import type { Span } from '../../base/samples.ts';
import { Kernel } from './kernel.ts';
import * as layout from './layout.ts';
import { decompress } from './snappy.ts';
import { NoRoom, tooMany } from './wire-error.ts';
import { type EncodedWrite, WriteBatch, type WriteVersion } from './write-batch.ts';

/** By fault: the most that one request may have. */
const LIMITS: Readonly<Record<number, readonly [limit: number, what: string]>> = {
  [layout.NO_ROOM_FOR_SERIES]: [1_000_000, 'series'],
  [layout.NO_ROOM_FOR_SAMPLES]: [10_000_000, 'samples'],
  [layout.NO_ROOM_FOR_SYMBOLS]: [4_000_000, 'symbols'],
  // Version 2.0 names each symbol once, so its labels can be far larger than its body.
  [layout.NO_ROOM_FOR_KEYS]: [256 * 2 ** 20, 'bytes of labels'],
};
const FIRST_ROOM = 4096;
/** A large memory is kept only while the messages are large too: up to this many times their size. */
const MAX_MEMORY_PER_BYTE = 16;

/** Both parts are views of the decoder's memory, and valid only until its next call. */
export interface DecodedWrite {
  readonly batch: WriteBatch;
  /** The body, decompressed. */
  readonly message: Buffer;
}

/** Decodes remote writes, one at a time. */
export class WriteDecoder {
  #kernel: Kernel | undefined;
  /** By fault: the room that earlier requests needed. */
  #rooms: number[] = [];

  constructor(private readonly maxDecompressedBytes = Infinity) {}

  /** Throws a WireError. */
  decode({ body, version }: EncodedWrite): DecodedWrite {
    this.#kernel ??= new Kernel();
    const kernel = this.#kernel;
    let size = 0;
    try {
      size = decompress(kernel, body, this.maxDecompressedBytes);
      const batch = this.#decodeWithRoom(kernel, size, version);
      return { batch, message: Buffer.from(kernel.bytes.buffer, 0, size) };
    } finally {
      const isOversized = !kernel.isReusable && kernel.bytes.length > MAX_MEMORY_PER_BYTE * size;
      if (isOversized) [this.#kernel, this.#rooms] = [undefined, []];
    }
  }

  /** Starts again with more room whenever a column is full. */
  #decodeWithRoom(kernel: Kernel, size: number, version: WriteVersion): WriteBatch {
    const roomFor = (fault: number) => this.#rooms[fault] ?? FIRST_ROOM;
    for (const { top } = kernel; ; kernel.top = top) {
      try {
        return decodeMessage(kernel, size, version, roomFor);
      } catch (error) {
        if (!(error instanceof NoRoom)) throw error;
        const [limit, what] = LIMITS[error.fault];
        if (roomFor(error.fault) === limit) throw tooMany(limit, what);
        this.#rooms[error.fault] = Math.min(4 * roomFor(error.fault), limit);
      }
    }
  }
}

/** Places a batch's columns after the message, and has the kernel fill them. */
function decodeMessage(
  kernel: Kernel,
  size: number,
  version: WriteVersion,
  roomFor: (fault: number) => number,
): WriteBatch {
  const { exports } = kernel;
  const seriesRoom = roomFor(layout.NO_ROOM_FOR_SERIES);
  const keyOffsets = kernel.allocate(4 * (seriesRoom + 1));
  const sampleOffsets = kernel.allocate(4 * (seriesRoom + 1));
  const spans = kernel.allocate(layout.SPAN_BYTES * seriesRoom);
  exports.placeSeries(seriesRoom, keyOffsets, sampleOffsets, spans);
  const samples = kernel.placeSamples(roomFor(layout.NO_ROOM_FOR_SAMPLES));
  const keyRoom = roomFor(layout.NO_ROOM_FOR_KEYS);
  const keys = kernel.allocate(keyRoom + layout.PADDING);
  exports.placeKeys(keyRoom, keys);

  if (version === 1) exports.decodeVersion1(size);
  else {
    const symbolRoom = roomFor(layout.NO_ROOM_FOR_SYMBOLS);
    const symbols = kernel.allocate(8 * symbolRoom);
    const references = kernel.allocate(4 * Math.min(size, layout.MAX_KEY_BYTES));
    exports.decodeVersion2(size, symbolRoom, symbols, references);
  }

  const { buffer } = kernel.bytes;
  const series = exports.seriesCount.value;
  const { times, values, stale } = samples();
  const offsets = new Int32Array(buffer, keyOffsets, series + 1);
  return new WriteBatch({
    keys: Buffer.from(buffer, keys, offsets[series]),
    keyOffsets: offsets,
    sampleOffsets: new Int32Array(buffer, sampleOffsets, series + 1),
    times,
    values,
    stale,
    histograms: spansIn(new Float64Array(buffer, spans, 3 * exports.spanCount.value)),
    histogramCount: exports.histogramCount.value,
    exemplarCount: exports.exemplarCount.value,
  });
}

function spansIn(triples: Float64Array): Map<number, Span> {
  const spans = new Map<number, Span>();
  for (let i = 0; i < triples.length; i += 3)
    spans.set(triples[i], { start: triples[i + 1], end: triples[i + 2] });
  return spans;
}
