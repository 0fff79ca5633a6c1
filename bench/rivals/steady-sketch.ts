// SteadySketch (Fan, Wang, Li, Guo and others): a Bloom filter and byte counters for each of the last
// eight periods. It reports a value on its first sample of a period, if the periods before were steady.
//
// Departures: a sample is a value's first if any of its bits is clear, where the listing asks for
// all, which one collision defeats. The paper does not say how the rows combine: here either may
// report. The table that joins reports into long runs is left out.

import { hashNumber } from '../../src/sketch/common/hash.ts';

const RING = 8;
const FILTER_ROWS = 3;
const COUNTER_ROWS = 2;
const [FILTER_SEED, COUNTER_SEED] = [0xf117, 0x2011];

export interface SteadyRule {
  /** At most six, since the ring also has the current period and the next. */
  readonly periods: number;
  readonly variance: number;
}

export class SteadySketch {
  /** A bit for each period of the ring. */
  readonly #filter: Uint8Array[];
  /** A ring of counters for each slot. They wrap at 256. */
  readonly #counters: Uint8Array[];
  #now = 0;
  /** The bits of the periods that a value must have been in. */
  #earlier = 0;

  constructor(
    bytes: number,
    private readonly rule: SteadyRule,
    filterShare = 0.2,
  ) {
    const rows = (length: number, size: number) =>
      Array.from({ length }, () => new Uint8Array(size));
    const slots = Math.floor(((1 - filterShare) * bytes) / COUNTER_ROWS / RING);
    this.#filter = rows(FILTER_ROWS, Math.floor((filterShare * bytes) / FILTER_ROWS));
    this.#counters = rows(COUNTER_ROWS, RING * slots);
    this.startPeriod();
  }

  startPeriod(): void {
    this.#now = (this.#now + 1) % RING;
    this.#earlier = 0;
    for (let age = 1; age <= this.rule.periods; age++) this.#earlier |= 1 << this.#positionAt(age);
    const next = this.#positionAt(-1);
    for (const row of this.#filter) for (let i = 0; i < row.length; i++) row[i] &= ~(1 << next);
    for (const row of this.#counters) for (let i = next; i < row.length; i += RING) row[i] = 0;
  }

  /** Counts a sample, and returns whether it reports the value. */
  add(value: number): boolean {
    const current = 1 << this.#now;
    let seen = 0xff;
    for (let i = 0; i < FILTER_ROWS; i++) {
      const row = this.#filter[i];
      const cell = hashNumber(value, FILTER_SEED + i) % row.length;
      seen &= row[cell];
      row[cell] |= current;
    }
    const isDue = (seen & (this.#earlier | current)) === this.#earlier;
    let isSteady = false;
    for (let i = 0; i < COUNTER_ROWS; i++) {
      const row = this.#counters[i];
      const slot = RING * (hashNumber(value, COUNTER_SEED + i) % (row.length / RING));
      row[slot + this.#now]++;
      // Counts on both sides of a wrap are close again when shifted by half the range.
      isSteady ||= isDue && (this.#isSteady(row, slot, 0) || this.#isSteady(row, slot, 128));
    }
    return isSteady;
  }

  #isSteady(row: Uint8Array, slot: number, shift: number): boolean {
    const { periods, variance } = this.rule;
    let [sum, squares] = [0, 0];
    for (let age = 1; age <= periods; age++) {
      const count = (row[slot + this.#positionAt(age)] + shift) % 256;
      sum += count;
      squares += count * count;
    }
    return periods * squares - sum * sum <= variance * periods * periods;
  }

  #positionAt(age: number): number {
    return (this.#now - age + RING) % RING;
  }
}
