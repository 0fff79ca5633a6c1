import { emptyTally, type Tally } from './tally.ts';

const FREE = -1;
const GOLDEN_RATIO = 0x9e3779b1;

/**
 * Counts non-negative 32-bit keys in an open-addressed table. A quantile query spends its time
 * here, adding the bins of hundreds of buckets, and a Map takes twice as long.
 */
export class KeyCounter {
  #keys = new Int32Array(2048).fill(FREE);
  #counts = new Float64Array(2048);
  #shift = Math.clz32(2048) + 1;
  readonly #used: number[] = [];

  add(key: number, count: number): void {
    const slot = Math.imul(key, GOLDEN_RATIO) >>> this.#shift;
    if (this.#keys[slot] === key) this.#counts[slot] += count;
    else this.#addByProbing(key, count);
  }

  toTally(): Tally {
    const tally = emptyTally();
    const keys = new Int32Array(this.#used).sort();
    for (let i = 0; i < keys.length; i++) {
      tally.values.push(keys[i]);
      tally.counts.push(this.#counts[this.#slotOf(keys[i])]);
    }
    return tally;
  }

  #slotOf(key: number): number {
    const keys = this.#keys;
    let slot = Math.imul(key, GOLDEN_RATIO) >>> this.#shift;
    while (keys[slot] !== key && keys[slot] !== FREE) slot = (slot + 1) & (keys.length - 1);
    return slot;
  }

  #addByProbing(key: number, count: number): void {
    const slot = this.#slotOf(key);
    this.#counts[slot] += count;
    if (this.#keys[slot] === key) return;
    this.#keys[slot] = key;
    if (this.#used.push(key) > this.#keys.length / 2) this.#grow();
  }

  #grow(): void {
    const keys = this.#keys;
    const counts = this.#counts;
    this.#keys = new Int32Array(2 * keys.length).fill(FREE);
    this.#counts = new Float64Array(2 * keys.length);
    this.#shift--;
    this.#used.length = 0;
    keys.forEach((key, slot) => {
      if (key !== FREE) this.#addByProbing(key, counts[slot]);
    });
  }
}
