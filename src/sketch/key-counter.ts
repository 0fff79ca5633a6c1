import type { Pool } from './pool.ts';

const FREE = -1;
const GOLDEN_RATIO = 0x9e3779b1;
const FIRST_SIZE = 4096;

// Each slot has three counts: the inside's, the edges', and the edges' expected share.
const EDGES = 1;
const EXPECTED = 2;
const STRIDE = 3;

/**
 * Counts non-negative 32-bit keys in an open-addressed table. A quantile query spends its time
 * here, adding the bins of hundreds of buckets. A Map takes twice as long, and a new table for each
 * series costs more in page faults than the counting does.
 */
export class KeyCounter {
  #keys = new Int32Array(FIRST_SIZE).fill(FREE);
  #counts = new Float64Array(STRIDE * FIRST_SIZE);
  #used = new Int32Array(FIRST_SIZE / 2);
  #size = 0;

  add(key: number, count: number): void {
    const at = STRIDE * this.#claim(key);
    this.#counts[at] += count;
  }

  addFromEdge(key: number, count: number, share: number): void {
    const at = STRIDE * this.#claim(key);
    this.#counts[at + EDGES] += count;
    this.#counts[at + EXPECTED] += share * count;
  }

  /** Leaves the counter empty. */
  drain(): Pool {
    const size = this.#size;
    const keys = this.#used.subarray(0, size).sort();
    const columns = new Float64Array(STRIDE * size);
    const values = new Array<number>(size);
    const counts = this.#counts;
    for (let i = 0; i < size; i++) {
      values[i] = keys[i];
      keys[i] = this.#slotOf(keys[i]);
    }
    for (let i = 0; i < size; i++) {
      const at = STRIDE * keys[i];
      columns[i] = counts[at];
      columns[size + i] = counts[at] + counts[at + EDGES];
      columns[2 * size + i] = counts[at] + counts[at + EXPECTED];
      counts[at] = counts[at + EDGES] = counts[at + EXPECTED] = 0;
      this.#keys[keys[i]] = FREE;
    }
    this.#size = 0;
    return {
      values,
      inside: columns.subarray(0, size),
      outer: columns.subarray(size, 2 * size),
      expected: columns.subarray(2 * size),
    };
  }

  #slotOf(key: number): number {
    const keys = this.#keys;
    let slot = Math.imul(key, GOLDEN_RATIO) >>> (Math.clz32(keys.length) + 1);
    while (keys[slot] !== key && keys[slot] !== FREE) slot = (slot + 1) & (keys.length - 1);
    return slot;
  }

  #claim(key: number): number {
    const slot = this.#slotOf(key);
    if (this.#keys[slot] === key) return slot;
    if (this.#size === this.#used.length) {
      this.#grow();
      return this.#claim(key);
    }
    this.#keys[slot] = key;
    this.#used[this.#size++] = key;
    return slot;
  }

  #grow(): void {
    const keys = this.#keys;
    const counts = this.#counts;
    this.#keys = new Int32Array(2 * keys.length).fill(FREE);
    this.#counts = new Float64Array(2 * counts.length);
    this.#used = new Int32Array(keys.length);
    this.#size = 0;
    keys.forEach((key, slot) => {
      if (key === FREE) return;
      this.#counts.set(
        counts.subarray(STRIDE * slot, STRIDE * (slot + 1)),
        STRIDE * this.#claim(key),
      );
    });
  }
}
