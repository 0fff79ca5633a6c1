// The HSAC counters of the A-CM sketch (Sateesan, Vliegen, Scherrer, Hsiao, Perrig and Mentens): small
// floating-point numbers that round at random. Each is mantissa * 2^(exponent * 2^scale), with four
// bits of exponent and one of scale.
//
// Departures: a Count Sketch needs a sign, which takes one bit, and its counters may shrink, so the
// exponent may fall again. Rounding is unbiased, where the paper's listing reverses the comparison.
// The paper has no merge. This one adds the two numbers, and rounds.

import type { Random } from '../../harness/random.ts';
import { type CounterKind, type Counters, roundRandomly } from './parts/counters.ts';

/** What a unit of the mantissa is worth, in order. Scale 1 starts at exponent 8. */
const STEPS = Array.from({ length: 24 }, (_, i) => 2 ** (i < 16 ? i : 2 * (i - 8)));
/** The sign, the scale and the exponent. */
const OTHER_BITS = 6;

export function hsac(bits: number, random: Random): CounterKind {
  return { bits, create: (length) => new HsacCounters(length, bits - OTHER_BITS, random) };
}

export class HsacCounters implements Counters {
  readonly #mantissas: Int16Array;
  /** Each counter's scale and exponent, as an index into STEPS. */
  readonly #steps: Uint8Array;
  readonly #limit: number;

  constructor(
    length: number,
    mantissaBits: number,
    private readonly random: Random,
  ) {
    this.#mantissas = new Int16Array(length);
    this.#steps = new Uint8Array(length);
    this.#limit = 2 ** mantissaBits - 1;
  }

  admits(): boolean {
    return true;
  }

  add(cell: number, amount: number): void {
    const sum = this.at(cell) + amount;
    let step = this.#steps[cell];
    while (step > 0 && Math.abs(sum) <= this.#limit * STEPS[step - 1]) step--;
    while (Math.abs(sum) > this.#limit * STEPS[step]) step++;
    this.#mantissas[cell] = roundRandomly(sum / STEPS[step], this.random);
    this.#steps[cell] = step;
  }

  at(cell: number): number {
    return this.#mantissas[cell] * this.stepAt(cell);
  }

  /** What a unit of a counter's mantissa is worth now. */
  stepAt(cell: number): number {
    return STEPS[this.#steps[cell]];
  }

  merge(other: HsacCounters): void {
    for (let cell = 0; cell < this.#steps.length; cell++) this.add(cell, other.at(cell));
  }
}
