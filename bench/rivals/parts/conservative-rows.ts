import { hashNumber } from '../../../src/sketch/common/hash.ts';

const SEED = 0xc0a5;

/**
 * A Count-Min sketch with conservative updates (Estan and Varghese). Its rows take equal memory,
 * and their counters may differ in width, as in TowerSketch. A full counter is ignored.
 */
export class ConservativeRows {
  readonly byteLength: number;
  readonly #rows: Uint32Array[];
  readonly #limits: number[];
  /** The columns of the value that was last looked up, so that an update hashes it only once. */
  readonly #columns: Uint32Array;

  /** `bits` has the width of each row's counters. */
  constructor(bytes: number, bits: readonly number[]) {
    const rowBytes = 4 * Math.floor(bytes / bits.length / 4);
    this.byteLength = rowBytes * bits.length;
    this.#rows = bits.map((width) => new Uint32Array((8 * rowBytes) / width));
    this.#limits = bits.map((width) => 2 ** width - 1);
    this.#columns = new Uint32Array(bits.length);
  }

  countOf(value: number): number {
    let least = Infinity;
    for (let row = 0; row < this.#rows.length; row++) {
      this.#columns[row] = hashNumber(value, SEED + row) % this.#rows[row].length;
      const count = this.#rows[row][this.#columns[row]];
      if (count < this.#limits[row]) least = Math.min(least, count);
    }
    return least < Infinity ? least : Math.max(...this.#limits);
  }

  /** Raises the counters of the value that `countOf` was last asked for to at least `count`. */
  raiseLast(count: number): void {
    for (let row = 0; row < this.#rows.length; row++) {
      const [counters, column] = [this.#rows[row], this.#columns[row]];
      if (counters[column] < count) counters[column] = Math.min(count, this.#limits[row]);
    }
  }

  raise(value: number, count: number): void {
    this.countOf(value);
    this.raiseLast(count);
  }

  /** Returns the value's new count. */
  add(value: number, samples: number): number {
    const count = this.countOf(value) + samples;
    this.raiseLast(count);
    return count;
  }

  merge(other: ConservativeRows): void {
    this.#rows.forEach((counters, row) => {
      for (let i = 0; i < counters.length; i++)
        counters[i] = Math.min(counters[i] + other.#rows[row][i], this.#limits[row]);
    });
  }
}
