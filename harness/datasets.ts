import { countBefore } from '../src/base/samples.ts';
import { integerBetween, normal, type Random, seededRandom } from './random.ts';

const MAX_VALUE = 100_000;

const zipfThrough = new Float64Array(MAX_VALUE + 1);
for (let k = 0, sum = 0; k <= MAX_VALUE; k++) {
  sum += (1 + k) ** -1.01;
  zipfThrough[k] = sum;
}

const zipf = (random: Random) => countBefore(zipfThrough, random() * zipfThrough[MAX_VALUE]);
const uniform = (random: Random) => integerBetween(random, 0, MAX_VALUE);
const bell = (random: Random) => Math.round(50_000 + 10_000 * normal(random));

/** Each gives a value for a point in its series, where `progress` runs from 0 to 1. */
const DATASETS = {
  // The paper's three. Dynamic spends a third of the series on each distribution.
  zipf,
  uniform,
  dynamic: (random: Random, progress: number) =>
    [zipf, uniform, bell][Math.floor(3 * progress)](random),
  /** Lognormal: a median of 50 ms, and a p99.9 of about 5 s. */
  latency: (random: Random) => 0.05 * Math.exp(1.5 * normal(random)),
  /** 8 GB, with a slow swing and noise of about 0.1%. */
  gauge: (random: Random, progress: number) =>
    Math.round(8e9 + 1e7 * Math.sin(40 * progress) + 4e6 * normal(random)),
};

export type DatasetName = keyof typeof DATASETS;
export const DATASET_NAMES = Object.keys(DATASETS) as DatasetName[];

export function dataset(name: DatasetName, length: number, seed: number): Float64Array {
  const random = seededRandom(seed);
  const valueAt: (random: Random, progress: number) => number = DATASETS[name];
  const values = new Float64Array(length);
  for (let i = 0; i < length; i++) values[i] = valueAt(random, i / length);
  return values;
}
