// Measures a summary's quantiles against exact ones.

import { mean, type Statistics } from '../../harness/statistics.ts';
import type { Bounds } from '../../src/base/estimate.ts';
import type { Summary } from './contenders.ts';

/** p5, p10, and so on up to p95. */
const PHIS = Array.from({ length: 19 }, (_, i) => (i + 1) / 20);
const ROUNDING = 1e-9;

export interface RankErrors {
  readonly mean: number;
  readonly worst: number;
  /** The worst of any value within the bounds. Infinity if there are none. */
  readonly proven: number;
}

/** As shares of the samples. Throws if an exact quantile is outside its bounds. */
export function rankErrors(summary: Summary, exact: Statistics): RankErrors {
  const [errors, proven]: number[][] = [[], []];
  for (const phi of PHIS) {
    const { value, low, high } = summary.quantile(phi);
    checkBounds({ low, high }, exact.quantile(phi));
    errors.push(exact.rankError(phi, value));
    const ends = [low, high].map((end) => exact.rankError(phi, end));
    proven.push(Number.isFinite(high - low) ? Math.max(...ends) : Infinity);
  }
  return { mean: mean(errors), worst: Math.max(...errors), proven: Math.max(...proven) };
}

export function checkBounds({ low, high }: Bounds, truth: number): void {
  const slack = ROUNDING * Math.abs(truth);
  if (!(low - slack <= truth && truth <= high + slack))
    throw new Error(`the true quantile ${truth} is outside its bounds, ${low} to ${high}`);
}
