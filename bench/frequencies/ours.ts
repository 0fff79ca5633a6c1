// Our frequency sketches at any size, and the product's functions on one summary.

import { MAX_ERROR } from '../../harness/accuracy.ts';
import {
  ElasticSketch,
  ResidualSketch,
  relativeError,
  SlidingWindow,
  ThetaSketch,
  UnivSketch,
  type WindowResult,
} from '../../src/index.ts';
import type { FrequencySketch } from '../../src/sketch/sketch.ts';
import type { Summary } from './build.ts';

/** Each has its default proportions, except `univ`, whose lists would be too short at a few KiB. */
export const OURS = {
  theta: (size: number) => new ThetaSketch({ values: size, commonest: Math.ceil(size / 8) }),
  univ: (size: number) =>
    new UnivSketch({ layers: 12, heavyHitters: size, columns: 2 * size, exactValues: 16 * size }),
  elastic: (size: number) => new ElasticSketch({ slots: size, columns: size }),
  residual: (size: number) => new ResidualSketch({ prefixes: size }),
};

export type Evaluate = (name: string, ...scalars: number[]) => WindowResult[];

const NO_SUMMARY = Uint8Array.of(0);

/**
 * Evaluates functions over a whole series from one summary of it, so that memory can be compared.
 * The window supplies only the exact totals.
 */
export function evaluatorOf({ sketch, bytes }: Summary, values: Float64Array): Evaluate {
  const frequencies = sketch.frequencies({ inside: [bytes], edges: [], raw: new Float64Array() });
  const whole: FrequencySketch = {
    family: 'frequencies',
    summarize: () => NO_SUMMARY,
    merge: () => NO_SUMMARY,
    frequencies: () => frequencies,
  };
  const window = new SlidingWindow({ retention: Infinity, sketches: [whole] });
  for (let i = 0; i < values.length; i++) window.append(i, values[i]);
  return (name, ...scalars) =>
    window.evaluate(`${name}_over_time`, { start: 0, end: values.length }, ...scalars);
}

/** Whether the server could give these results at its default `max_error`. */
export function isProven(results: readonly WindowResult[]): boolean {
  return results.every((result) => !result.inDoubt && relativeError(result) <= MAX_ERROR);
}
