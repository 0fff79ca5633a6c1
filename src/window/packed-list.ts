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

  /** Removes `count` records, and puts `record` in their place. */
  splice(index: number, count: number, record?: Uint8Array): void {
    const offsets = this.#offsets;
    const start = offsets[index];
    const end = offsets[index + count];
    const used = offsets[offsets.length - 1];
    const growth = (record?.length ?? 0) - (end - start);

    if (used + growth > this.#bytes.length) this.#resize(used, used + growth);
    this.#bytes.copyWithin(end + growth, end, used);
    if (record) this.#bytes.set(record, start);
    if (used + growth < this.#bytes.length / 2) this.#resize(used + growth, used + growth);

    for (let i = index + count; i < offsets.length; i++) offsets[i] += growth;
    if (record) offsets.splice(index, count, start);
    else offsets.splice(index, count);
  }

  #resize(used: number, needed: number): void {
    const bytes = new Uint8Array(Math.ceil(needed * HEADROOM));
    bytes.set(this.#bytes.subarray(0, used));
    this.#bytes = bytes;
  }
}
