import { randomInt } from 'node:crypto';
import { Kernel } from './kernel.ts';
import { ENTRY_KEY, NOT_FOUND, SLOT_BYTES } from './layout.ts';
import type { WriteBatch } from './write-batch.ts';

const FIRST_SLOTS = 1024;
const MAX_LOAD = 0.75;
/** A batch's keys are copied to the kernel in pieces that stay in the processor's cache. */
const PIECE_BYTES = 32 * 1024;
/** A kernel has 4 GiB. The rest is for the keys that are added before `isFull` is next asked. */
const FULL_BYTES = 3 * 2 ** 30;

/** The mean memory for a key beyond its length: header, alignment, and slots, outgrown ones too. */
export const KEY_OVERHEAD = ENTRY_KEY + 4 + 4 * SLOT_BYTES;

/**
 * Maps the keys of batches' entries to 32-bit integers, without making strings of them. A sender
 * repeats its order, so most keys need not even be hashed. The memory is in WebAssembly.
 */
export class KeyTable {
  /** Undefined until the first key is added. */
  #kernel: Kernel | undefined;
  #size = 0;
  #slots = 0;
  /** The copy of `batch.keys[start..end)` that is at an address of the kernel. */
  readonly #piece = { batch: -1, start: 0, end: 0, address: 0, room: 0 };

  get bytes(): number {
    return this.#kernel?.top ?? 0;
  }

  get isFull(): boolean {
    return this.bytes > FULL_BYTES;
  }

  /** Returns the value of an entry's key, or NOT_FOUND. */
  get(batch: WriteBatch, entry: number): number {
    const kernel = this.#kernel;
    if (!kernel) return NOT_FOUND;
    return kernel.exports.findKey(this.#addressOf(kernel, batch, entry), batch.keyLengthAt(entry));
  }

  /** Adds an entry's key, which must be new. */
  add(batch: WriteBatch, entry: number, value: number): void {
    const kernel = this.#kernel ?? this.#start();
    // Any allocation may fail, so the counts change only after it.
    if (this.#size >= MAX_LOAD * this.#slots) {
      const slots = Math.max(2 * this.#slots, FIRST_SLOTS);
      kernel.exports.moveSlots(kernel.allocate(SLOT_BYTES * slots), slots);
      this.#slots = slots;
    }
    const [key, length] = [this.#addressOf(kernel, batch, entry), batch.keyLengthAt(entry)];
    kernel.exports.addKey(kernel.allocate(ENTRY_KEY + length), key, length, value);
    this.#size++;
  }

  #start(): Kernel {
    this.#kernel = new Kernel();
    // Random, so that no sender can choose labels that collide.
    this.#kernel.exports.seedHash(randomInt(2 ** 32), randomInt(2 ** 32));
    return this.#kernel;
  }

  #addressOf(kernel: Kernel, batch: WriteBatch, entry: number): number {
    const piece = this.#piece;
    const start = batch.keyOffsets[entry];
    const end = batch.keyOffsets[entry + 1];
    if (batch.id !== piece.batch || start < piece.start || end > piece.end)
      this.#copyPiece(kernel, batch, start, end - start);
    return piece.address + start - piece.start;
  }

  #copyPiece(kernel: Kernel, { id, keys }: WriteBatch, start: number, least: number): void {
    const piece = this.#piece;
    const length = Math.min(Math.max(least, PIECE_BYTES), keys.length - start);
    if (length > piece.room) {
      const room = Math.max(length, 2 * piece.room);
      [piece.address, piece.room] = [kernel.allocate(room), room];
    }
    kernel.bytes.set(new Uint8Array(keys.buffer, keys.byteOffset + start, length), piece.address);
    [piece.batch, piece.start, piece.end] = [id, start, start + length];
  }
}
