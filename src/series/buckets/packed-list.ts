import { ByteReader } from '../../base/bytes.ts';

/** Spare capacity: this fraction of the size, plus this many bytes. */
const HEADROOM = 1 / 32;
const MIN_HEADROOM = 256;
/** The bytes of one element of a plain array, with its share of V8's spare capacity. */
export const ENTRY_BYTES = 11;
const NO_BYTES = new Uint8Array(0);

/**
 * A list of byte records in one buffer, because an object for each would outweigh a small bucket. A
 * change moves all later records, which is cheap: the old, large buckets seldom change.
 */
export class PackedList {
  #bytes = NO_BYTES;
  /** Where each record starts, and then where the last one ends. */
  readonly #offsets = [0];

  get byteLength(): number {
    return this.#bytes.length + ENTRY_BYTES * this.#offsets.length;
  }

  /** A reader at the start of a record, valid until the next `splice`. */
  readerAt(index: number): ByteReader {
    return new ByteReader(this.#bytes, this.#offsets[index]);
  }

  /** Replaces `count` records at `index` with `records`. */
  splice(index: number, count: number, records: readonly Uint8Array[]): void {
    const offsets = this.#offsets;
    const end = offsets[index + count];
    const used = offsets[offsets.length - 1];
    let next = offsets[index];
    const starts = records.map(({ length }) => {
      next += length;
      return next - length;
    });
    const growth = next - end;
    const needed = used + growth;
    const headroom = Math.ceil(HEADROOM * needed) + MIN_HEADROOM;

    const before = this.#bytes;
    if (needed > before.length || needed + 4 * headroom < before.length) {
      this.#bytes = new Uint8Array(needed + headroom);
      this.#bytes.set(before.subarray(0, offsets[index]));
      this.#bytes.set(before.subarray(end, used), next);
    } else if (end < used) before.copyWithin(next, end, used);
    for (let i = 0; i < records.length; i++) this.#bytes.set(records[i], starts[i]);

    for (let i = index + count; i < offsets.length; i++) offsets[i] += growth;
    offsets.splice(index, count, ...starts);
  }
}
