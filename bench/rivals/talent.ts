// TalentSketch (Yan, Li, Wang and Wang): one LSTM says from a key's sorted Count-Min counters
// whether its estimate is bad, and another corrects those that are. Both learn from a sample of the
// stream, counted exactly and in a sketch that is narrowed until keys collide as often.
//
// Departures from the paper, which trains for minutes: batches are small and the learning rate is
// higher. The models see the logarithm of each normalized counter, since most are near 0. A
// correction is rounded, and kept between 1 and the Count-Min estimate.

import type { Random } from '../../harness/random.ts';
import { errorOf, median } from '../../harness/statistics.ts';
import { clamp } from '../../src/base/estimate.ts';
import { hashNumber } from '../../src/sketch/common/hash.ts';
import { type Example, Lstm } from './lstm.ts';

/** An estimate is bad if its relative error is over this. */
export const BAD_ERROR = 0.1;

const ROWS = [0, 1, 2];
const [CLASSIFIER_UNITS, REGRESSOR_UNITS] = [5, 30];

export class CountMin {
  readonly #counters: Uint32Array;
  readonly #least: number;
  readonly #most: number;

  constructor(
    keys: Float64Array,
    private readonly columns: number,
  ) {
    this.#counters = new Uint32Array(ROWS.length * columns);
    for (const key of keys) for (const row of ROWS) this.#counters[this.#cellOf(key, row)]++;
    this.#least = this.#counters.reduce((a, b) => Math.min(a, b));
    this.#most = this.#counters.reduce((a, b) => Math.max(a, b));
  }

  get bytes(): number {
    return this.#counters.byteLength;
  }

  /** Ascending, so that the first is the estimate. */
  countersOf(key: number): number[] {
    return ROWS.map((row) => this.#counters[this.#cellOf(key, row)]).sort((a, b) => a - b);
  }

  /** The paper's equation 2, which makes a sample's counters comparable with the whole stream's. */
  normalize(count: number): number {
    return (count - this.#least) / this.#most;
  }

  denormalize(share: number): number {
    return share * this.#most + this.#least;
  }

  #cellOf(key: number, row: number): number {
    return row * this.columns + (hashNumber(key, row + 1) % this.columns);
  }
}

export interface TalentOptions {
  /** The width of the sketches that the models will judge. */
  readonly columns: number;
  /** One in this many keys of each window is sampled. */
  readonly every: number;
  /** The number of batches that each model learns from. */
  readonly steps: number;
  readonly random: Random;
}

export class Talent {
  readonly #classifier: Lstm;
  readonly #regressor: Lstm;
  /** The median normalized estimate in training. */
  readonly #typical: number;

  /** Trains both models. Each window is the keys that one sketch would count. */
  constructor(windows: readonly Float64Array[], { columns, every, steps, random }: TalentOptions) {
    const seen = windows.flatMap((keys) => {
      const sample = keys.filter((_, i) => i % every === 0);
      const counts = countsOf(sample);
      const shadow = new CountMin(sample, Math.ceil((columns * counts.size) / new Set(keys).size));
      return [...counts].map(([key, count]) => ({
        shadow,
        count,
        counters: shadow.countersOf(key),
      }));
    });
    this.#typical = median(seen.map(({ shadow, counters }) => shadow.normalize(counters[0])));
    const [labels, corrections]: Example[][] = [[], []];
    for (const { shadow, count, counters } of seen) {
      const inputs = counters.map((counter) => this.#encode(shadow, counter));
      const isBad = errorOf(counters[0], count) > BAD_ERROR;
      labels.push({ inputs, target: Number(isBad) });
      if (isBad) corrections.push({ inputs, target: this.#encode(shadow, count) });
    }
    this.#classifier = new Lstm(CLASSIFIER_UNITS, random);
    this.#classifier.train(labels, { steps, batch: 128, rate: 0.03, loss: 'logistic' });
    this.#regressor = new Lstm(REGRESSOR_UNITS, random);
    this.#regressor.train(corrections, { steps, batch: 16, rate: 0.01, loss: 'squared' });
  }

  /** Whether the sketch's estimate for a key looks bad, and the count after any correction. */
  judge(sketch: CountMin, key: number): { isFlagged: boolean; count: number } {
    const counters = sketch.countersOf(key);
    const inputs = counters.map((counter) => this.#encode(sketch, counter));
    if (this.#classifier.predict(inputs) <= 0) return { isFlagged: false, count: counters[0] };
    const count = sketch.denormalize(this.#typical * Math.sinh(this.#regressor.predict(inputs)));
    return { isFlagged: true, count: clamp(Math.round(count), 1, counters[0]) };
  }

  /** asinh is a logarithm that also takes 0, and the true counts below the least counter. */
  #encode(sketch: CountMin, count: number): number {
    return Math.asinh(sketch.normalize(count) / this.#typical);
  }
}

export function countsOf(keys: Float64Array): Map<number, number> {
  const counts = new Map<number, number>();
  for (const key of keys) counts.set(key, (counts.get(key) ?? 0) + 1);
  return counts;
}
