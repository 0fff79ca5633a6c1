const HEADROOM = 1.125;
const NO_BYTES = new Uint8Array(0);

/**
 * Byte strings end to end in one buffer. An array object for each would outweigh a small bucket.
 * A change moves all that follows it, which is cheap: old, large buckets seldom change.
 */
export class PackedList {
  #bytes = NO_BYTES;
  /** Where each record starts, and then where the last one ends. */
  readonly #offsets = [0];

  get byteLength(): number {
    return this.#bytes.length + 8 * this.#offsets.length;
  }

  /** Adds views to `records`, which the next `splice` overwrites. */
  slice(from: number, to: number, records: Uint8Array[] = []): Uint8Array[] {
    for (let i = from; i < to; i++)
      records.push(this.#bytes.subarray(this.#offsets[i], this.#offsets[i + 1]));
    return records;
  }

  /** Removes `count` records, and puts `records` in their place. */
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

    if (used + growth > this.#bytes.length) this.#resize(used, used + growth);
    this.#bytes.copyWithin(next, end, used);
    for (let i = 0; i < records.length; i++) this.#bytes.set(records[i], starts[i]);
    if ((used + growth) * HEADROOM ** 2 < this.#bytes.length)
      this.#resize(used + growth, used + growth);

    for (let i = index + count; i < offsets.length; i++) offsets[i] += growth;
    offsets.splice(index, count, ...starts);
  }

  #resize(used: number, needed: number): void {
    const bytes = new Uint8Array(Math.ceil(needed * HEADROOM));
    bytes.set(this.#bytes.subarray(0, used));
    this.#bytes = bytes;
  }
}
