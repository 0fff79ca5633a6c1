import type { Arena } from './arena.ts';
import type { Address } from './kernels.ts';
import * as at from './layout.ts';

/** The slots of a series' blocks, apart from its interiors. */
const SLOTS = [at.SERIES_BUCKETS, at.SERIES_CHUNKS].flatMap((list) => [
  list + at.LIST_RUNS,
  list + at.LIST_RECORDS,
]);

/** Where one series is. Nothing collects its memory: the owner must call `free`. */
export class SeriesMemory {
  address: Address;
  #arena: Arena | undefined;

  constructor(arena: Arena) {
    this.#arena = arena;
    this.address = arena.kernels.createSeries();
  }

  get arena(): Arena {
    if (!this.#arena) throw new Error('a series was used after its memory was freed');
    return this.#arena;
  }

  get isFreed(): boolean {
    return this.#arena === undefined;
  }

  get byteLength(): number {
    return this.arena.integer(this.address + at.SERIES_BYTES);
  }

  /** The series must have no interiors, as must one that is moved. */
  free(): void {
    const { kernels } = this.arena;
    for (const slot of SLOTS) kernels.resizeBlock(this.address, this.address + slot, 0);
    kernels.freeSeries(this.address);
    this.#arena = undefined;
  }

  moveTo(target: Arena): void {
    const { arena, address } = this;
    const copy = (from: Address, to: Address, size: number) =>
      target.write(to, arena.bytes.subarray(from, from + size));
    const moved = target.kernels.createSeries();
    const emptyBytes = target.integer(moved + at.SERIES_BYTES);
    copy(address, moved, at.SERIES_SIZE);
    target.setInteger(moved + at.SERIES_BYTES, emptyBytes);
    for (const slot of SLOTS) {
      const capacity = arena.integer(address + slot + at.SLOT_CAPACITY);
      target.setInteger(moved + slot + at.SLOT_CAPACITY, 0);
      const block = target.kernels.resizeBlock(moved, moved + slot, capacity);
      copy(arena.blockIn(address + slot), block, capacity);
    }
    this.free();
    this.#arena = target;
    this.address = moved;
  }
}
