import { instantiate, type WasmMemory } from '../../base/wasm.ts';
import { PADDING } from './layout.ts';
import { errorFor } from './wire-error.ts';
import type { SampleColumns } from './write-batch.ts';

const PAGE = 2 ** 16;
const MAX_PAGES = 2 ** 16;
/** Growing is slow, and pages cost nothing until they are written. */
const GROWTH = 1.25;
const MAX_REUSED_BYTES = 32 * 2 ** 20;

type Count = { readonly value: number };

/** See kernels/wire. */
interface Exports {
  decompress(read: number, end: number, size: number): void;

  placeSeries(room: number, keyOffsets: number, sampleOffsets: number, spans: number): void;
  placeSamples(room: number, times: number, values: number, stale: number): void;
  placeKeys(room: number, keys: number): void;
  decodeVersion1(size: number): void;
  decodeVersion2(size: number, symbolRoom: number, symbols: number, references: number): void;
  readonly seriesCount: Count;
  readonly sampleCount: Count;
  readonly spanCount: Count;
  readonly histogramCount: Count;
  readonly exemplarCount: Count;
  decodeXorChunk(start: number, length: number): void;

  seedHash(high: number, low: number): void;
  findKey(key: number, length: number): number;
  addKey(entry: number, key: number, length: number, value: number): void;
  moveSlots(to: number, count: number): void;
}

const host = {
  refuse(fault: number, offset: number, detail: number, other: number): never {
    // Unsigned integers arrive as signed ones.
    throw errorFor(fault, offset, detail >>> 0, other >>> 0);
  },
};

/** An instance of kernels/wire, with a memory that is handed out from address 0 up. */
export class Kernel {
  readonly exports: Exports & { readonly memory: WasmMemory } = instantiate('wire', { host });
  /** The whole memory. `allocate` may replace it, which empties every view of it. */
  bytes = new Uint8Array(this.exports.memory.buffer);
  /** The first free address. Lower it to use the memory again. */
  top = 0;

  /** The memory never shrinks, so one that an unusual input made large should be let go. */
  get isReusable(): boolean {
    return this.bytes.length <= MAX_REUSED_BYTES;
  }

  /** Returns the address of `length` bytes, aligned for doubles. */
  allocate(length: number): number {
    const start = this.top;
    const end = start + 8 * Math.ceil(length / 8);
    if (end + PADDING > this.bytes.length) {
      const { memory } = this.exports;
      const needed = Math.ceil((end + PADDING) / PAGE);
      const pages = Math.max(needed, Math.min(Math.floor(GROWTH * needed), MAX_PAGES));
      memory.grow(pages - this.bytes.length / PAGE);
      this.bytes = new Uint8Array(memory.buffer);
    }
    this.top = end;
    return start;
  }

  /** Copies bytes into the memory, and returns their address. */
  add(bytes: Uint8Array): number {
    const at = this.allocate(bytes.length);
    this.bytes.set(bytes, at);
    return at;
  }

  /** Makes room for the samples that will be decoded, and returns a function that views them. */
  placeSamples(room: number): () => SampleColumns {
    const [times, values, stale] = [8, 8, 1].map((width) => this.allocate(width * room));
    this.exports.placeSamples(room, times, values, stale);
    return () => {
      const [{ buffer }, count] = [this.bytes, this.exports.sampleCount.value];
      return {
        times: new Float64Array(buffer, times, count),
        values: new Float64Array(buffer, values, count),
        stale: new Uint8Array(buffer, stale, count),
      };
    };
  }
}
