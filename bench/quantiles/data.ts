// The series on which the quantile sketches are compared.

import { dataset } from '../../harness/datasets.ts';
import { normal, type Random, seededRandom } from '../../harness/random.ts';
import { realSeries } from '../frequencies/data.ts';

type Maker = (length: number, seed: number) => Float64Array;

/** `progress` runs from 0 to 1 along the series. */
export function drawn(valueAt: (random: Random, progress: number) => number): Maker {
  return (length, seed) => {
    const random = seededRandom(seed);
    return Float64Array.from({ length }, (_, i) => valueAt(random, i / length));
  };
}

export const KINDS = {
  smooth: drawn((random) => 50 + 10 * normal(random)),
  /** Log-uniform over six decades, and a third of it negative. */
  signed: drawn((random) => (random() < 1 / 3 ? -1 : 1) * 10 ** (6 * random() - 3)),
  latency: (length, seed) => dataset('latency', length, seed),
  /** 42 values, of which the low ones are commonest. */
  repeated: drawn((random) => 2.5 * (1 + Math.floor(42 * random() ** 2))),
  integers: (length, seed) => dataset('zipf', length, seed),
  /** Normal, with a mean that rises by ten standard deviations. */
  drifting: drawn((random, progress) => 50 + 100 * progress + 10 * normal(random)),
} satisfies Record<string, Maker>;

/** One column of a table. */
export interface DataSet {
  readonly name: string;
  readonly series: readonly Float64Array[];
}

/** A series of each kind, and the real ones if PROMSKETCH_SHARED names their folder. */
export function dataSets(length: number): DataSet[] {
  const made = Object.entries(KINDS).map(([name, make], i) => ({
    name,
    series: [make(length, i + 1)],
  }));
  const real = realSeries().map((values) => values.subarray(0, length));
  return real.length > 0 ? [...made, { name: 'real', series: real }] : made;
}
