// Additive-error estimators (Ben Basat, Einziger, Mitzenmacher and Vargaftik), in the MaxAccuracy
// form: short counters that share one sampling rate, which halves when any of them overflows.
//
// Departures: a Count Sketch needs a sign, which takes one of the bits. The paper has no merge. This
// one thins both sides to one rate, and rounds at random so that many merges add no bias.

import type { Random } from '../../harness/random.ts';
import {
  type CounterKind,
  type Counters,
  roundRandomly,
  triesUntilSuccess,
} from './parts/counters.ts';

export function aee(bits: 8 | 16, random: Random): CounterKind {
  return { bits, create: (length) => new AeeCounters(length, 2 ** (bits - 1) - 1, random) };
}

class AeeCounters implements Counters {
  readonly #cells: Int16Array;
  #rate = 1;
  #untilAdmitted = 1;

  constructor(
    length: number,
    private readonly limit: number,
    private readonly random: Random,
  ) {
    this.#cells = new Int16Array(length);
  }

  admits(): boolean {
    if (--this.#untilAdmitted > 0) return false;
    this.#untilAdmitted = triesUntilSuccess(this.#rate, this.random);
    return true;
  }

  add(cell: number, sign: number): void {
    if (Math.abs(this.#cells[cell] + sign) > this.limit) {
      for (let i = 0; i < this.#cells.length; i++) this.#cells[i] = Math.trunc(this.#cells[i] / 2);
      this.#rate /= 2;
    }
    this.#cells[cell] += sign;
  }

  at(cell: number): number {
    return this.#cells[cell] / this.#rate;
  }

  merge(other: AeeCounters): void {
    const sumAt = (cell: number) => this.at(cell) + other.at(cell);
    let rate = Math.min(this.#rate, other.#rate);
    for (let cell = 0; cell < this.#cells.length; cell++)
      while (Math.abs(sumAt(cell)) * rate > this.limit) rate /= 2;
    for (let cell = 0; cell < this.#cells.length; cell++)
      this.#cells[cell] = roundRandomly(sumAt(cell) * rate, this.random);
    this.#rate = rate;
    this.#untilAdmitted = triesUntilSuccess(rate, this.random);
  }
}
