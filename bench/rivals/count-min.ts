// The Count-Min sketch (Cormode and Muthukrishnan), in which the AEE paper times its counters.

import { hashNumber } from '../../src/sketch/common/hash.ts';
import type { CounterKind, Counters } from './parts/counters.ts';

const ROWS = 4;
const SEED = 0xc314;

export class CountMin {
  readonly #columns: number;
  readonly #counters: Counters;

  constructor(bytes: number, kind: CounterKind) {
    this.#columns = Math.floor((8 * bytes) / kind.bits / ROWS);
    this.#counters = kind.create(ROWS * this.#columns);
  }

  add(value: number): void {
    if (!this.#counters.admits()) return;
    for (let row = 0; row < ROWS; row++) this.#counters.add(this.#cellOf(value, row), 1);
  }

  countOf(value: number): number {
    let least = Infinity;
    for (let row = 0; row < ROWS; row++)
      least = Math.min(least, this.#counters.at(this.#cellOf(value, row)));
    return least;
  }

  #cellOf(value: number, row: number): number {
    return row * this.#columns + (hashNumber(value, SEED + row) % this.#columns);
  }
}
