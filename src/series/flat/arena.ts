import type { Samples } from '../../base/samples.ts';
import { instantiate, type WasmMemory } from '../../base/wasm.ts';
import type { LogBins } from '../../sketch/udd/log-bins.ts';
import { Totals } from '../buckets/totals.ts';
import type { Address, Kernels } from './kernels.ts';
import * as at from './layout.ts';

/**
 * One WebAssembly instance, whose memory holds many series. A kernel may grow the memory, which
 * empties every view of it, so a view must not be kept across a kernel's call.
 */
export class Arena {
  readonly kernels: Kernels;
  /** Whether its series are to move out, so that its memory can be given back. */
  isRetired = false;
  readonly #memory: WasmMemory;
  #bytes = new Uint8Array(0);
  #integers = new Int32Array(0);
  #floats = new Float64Array(0);
  #logBins: LogBins | undefined;

  constructor() {
    const instance = instantiate<Kernels>('series');
    this.kernels = instance;
    this.#memory = instance.memory;
  }

  get bytes(): Uint8Array {
    if (this.#bytes.length === 0) this.#bytes = new Uint8Array(this.#memory.buffer);
    return this.#bytes;
  }

  get integers(): Int32Array {
    if (this.#integers.length === 0) this.#integers = new Int32Array(this.#memory.buffer);
    return this.#integers;
  }

  get floats(): Float64Array {
    if (this.#floats.length === 0) this.#floats = new Float64Array(this.#memory.buffer);
    return this.#floats;
  }

  integer(address: Address): number {
    return this.integers[address >> 2];
  }

  setInteger(address: Address, value: number): void {
    this.integers[address >> 2] = value;
  }

  float(address: Address): number {
    return this.floats[address >> 3];
  }

  setFloat(address: Address, value: number): void {
    this.floats[address >> 3] = value;
  }

  /** The address of the block that a slot refers to, or 0. */
  blockIn(slot: Address): Address {
    return this.integer(slot + at.SLOT_ADDRESS);
  }

  write(address: Address, bytes: Uint8Array): void {
    this.bytes.set(bytes, address);
  }

  /** A view of one of the columns that a kernel gave. */
  column(columns: Address, index: number): Float64Array {
    const start = this.#startOf(columns, index);
    return this.floats.subarray(start, start + this.integer(columns + at.COLUMNS_LENGTH));
  }

  /** Copies out the samples that a kernel gave. They are too few for a view to pay. */
  copyOut(columns: Address, { times, values }: Samples): void {
    const { floats } = this;
    const firstTime = this.#startOf(columns, 0);
    const firstValue = this.#startOf(columns, 1);
    for (let i = 0; i < times.length; i++) {
      times[i] = floats[firstTime + i];
      values[i] = floats[firstValue + i];
    }
  }

  /** Copies samples in, for the next kernel to work on. */
  stage({ times, values }: Samples): void {
    const columns = this.kernels.stageSamples(times.length);
    this.floats.set(times, this.#startOf(columns, 0));
    this.floats.set(values, this.#startOf(columns, 1));
  }

  /** Makes the kernels use a sketch's bins. */
  useLogBins(bins: LogBins): void {
    if (bins !== this.#logBins) this.kernels.useLogBins(bins.coarsest, bins.width, bins.half);
    this.#logBins = bins;
  }

  totalsAt(address: Address): Totals {
    const totals = new Totals();
    const { floats } = this;
    const field = (offset: number) => floats[(address + offset) >> 3];
    if (field(at.TOTALS_COUNT) === 0) return totals;
    totals.count = field(at.TOTALS_COUNT);
    totals.nans = field(at.TOTALS_NANS);
    totals.sum.rounded = field(at.TOTALS_SUM);
    totals.sum.lost = field(at.TOTALS_SUM_LOST);
    totals.spread = field(at.TOTALS_SPREAD);
    totals.firstTime = field(at.TOTALS_FIRST_TIME);
    totals.first = field(at.TOTALS_FIRST);
    totals.lastTime = field(at.TOTALS_LAST_TIME);
    totals.last = field(at.TOTALS_LAST);
    totals.min = field(at.TOTALS_MIN);
    totals.minTime = field(at.TOTALS_MIN_TIME);
    totals.max = field(at.TOTALS_MAX);
    totals.maxTime = field(at.TOTALS_MAX_TIME);
    totals.minGap = field(at.TOTALS_MIN_GAP);
    totals.maxGap = field(at.TOTALS_MAX_GAP);
    totals.changes = field(at.TOTALS_CHANGES);
    totals.resets = field(at.TOTALS_RESETS);
    totals.resetSum = field(at.TOTALS_RESET_SUM);
    return totals;
  }

  /** The index in `floats` of a column's first row. */
  #startOf(columns: Address, index: number): number {
    const first = this.integer(columns + at.COLUMNS_ADDRESS);
    return (first + index * this.integer(columns + at.COLUMNS_STRIDE)) >> 3;
  }
}
