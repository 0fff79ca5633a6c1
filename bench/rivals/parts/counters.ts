import type { Random } from '../../../harness/random.ts';

/** The signed counters of a sketch, which may be approximate. */
export interface Counters {
  /** Whether the next sample is to be counted. If not, the sketch need not hash it. */
  admits(): boolean;
  /** Counts an admitted sample, with a sign of 1 or -1. */
  add(cell: number, sign: number): void;
  at(cell: number): number;
  merge(other: this): void;
}

export interface CounterKind {
  readonly bits: number;
  create(length: number): Counters;
}

export const PLAIN: CounterKind = { bits: 32, create: (length) => new PlainCounters(length) };

class PlainCounters implements Counters {
  readonly #cells: Int32Array;

  constructor(length: number) {
    this.#cells = new Int32Array(length);
  }

  admits(): boolean {
    return true;
  }

  add(cell: number, sign: number): void {
    this.#cells[cell] += sign;
  }

  at(cell: number): number {
    return this.#cells[cell];
  }

  merge(other: PlainCounters): void {
    for (let cell = 0; cell < this.#cells.length; cell++) this.#cells[cell] += other.#cells[cell];
  }
}

/** Rounds up or down, so that the mean result is `amount`. */
export function roundRandomly(amount: number, random: Random): number {
  return Number.isInteger(amount) ? amount : Math.floor(amount + random());
}

/** The number of tries up to and including the first success. */
export function triesUntilSuccess(chance: number, random: Random): number {
  return chance < 1 ? 1 + Math.floor(Math.log(1 - random()) / Math.log1p(-chance)) : 1;
}
