// Estimates of count, sum, average and variance. The bounds always come from the exact totals. So
// does the guess, unless the series has the `sampling` sketch.

import {
  addEstimates,
  bounded,
  divideBounds,
  type Estimate,
  exactly,
  isExact,
  TERM_ROUNDING,
  unbounded,
} from '../../base/estimate.ts';
import { samplesWithin } from '../../base/samples.ts';
import { allSummaries } from '../../sketch/common/pooled-counts.ts';
import type { Edge } from '../buckets/edge.ts';
import type { Totals } from '../buckets/totals.ts';
import type { WindowView } from '../buckets/window-view.ts';
import { mayHoldNaN, valueRange } from './extremes.ts';

export interface SumGuesses {
  readonly count: number;
  readonly sum: number;
  readonly average: number;
  readonly variance: number;
  readonly sumOfSquares: number;
}

export function count(view: WindowView): Estimate {
  return withSampledGuess(view, 'count', view.count);
}

export function sum(view: WindowView): Estimate {
  const estimate =
    specialSum(view) ?? withEdges(view, view.inside.sum.value, (edge) => edge.sumAbout(0));
  return withSampledGuess(view, 'sum', estimate);
}

export function sumOfSquares(view: WindowView): Estimate {
  if (view.inside.nans > 0) return exactly(NaN);
  if (!allFinite(view)) return mayHoldNaN(view) ? unbounded(NaN) : unbounded(Infinity);
  return withSampledGuess(view, 'sumOfSquares', squaresAbout(view, 0));
}

export function average(view: WindowView): Estimate {
  const special = specialSum(view);
  if (special) return special;
  const origin = roughMean(view);
  const offset = meanOffset(view);
  const { low, high } = valueRange(view);
  // The sum overflowed, but the mean is finite.
  if (!Number.isFinite(origin)) return bounded(NaN, low, high);
  const estimate = bounded(
    origin + offset.value,
    Math.max(origin + offset.low, low),
    Math.min(origin + offset.high, high),
  );
  return withSampledGuess(view, 'average', estimate);
}

export function variance(view: WindowView): Estimate {
  if (!allFinite(view)) return isFinitePart(view.inside) ? unbounded(NaN) : exactly(NaN);
  const origin = roughMean(view);
  const offset = meanOffset(view);
  const squares = perSample(view, squaresAbout(view, origin));
  const farthest = Math.max(-offset.low, offset.high);
  const nearest = Math.max(offset.low, -offset.high, 0);
  const estimate = bounded(
    squares.value - offset.value ** 2,
    Math.max(
      squares.low - (1 + TERM_ROUNDING) * farthest ** 2,
      view.inside.spread / view.count.high,
    ),
    squares.high - (1 - TERM_ROUNDING) * nearest ** 2,
  );
  return withSampledGuess(view, 'variance', estimate);
}

const SUMS = { family: 'sums' } as const;

/** The guesses from the `sampling` sketch alone, if the series has it. Raw samples weigh 1. */
export function sampledGuesses(view: WindowView): SumGuesses | undefined {
  const sketch = view.sketch(SUMS);
  if (!sketch || view.span.start < view.sketchedFrom(SUMS)) return undefined;
  const parts = view.parts(sketch);
  const groups = [
    { values: parts.raw, weight: 1 },
    ...allSummaries(parts).map((summary) => ({
      values: samplesWithin(sketch.kept(summary), view.span).values,
      weight: 1 / sketch.rate,
    })),
  ];
  const total = (term: (value: number) => number) =>
    groups.reduce(
      (all, { values, weight }) => all + weight * values.reduce((s, v) => s + term(v), 0),
      0,
    );
  const count = total(() => 1);
  const sum = total((value) => value);
  const average = sum / count;
  const variance = total((value) => (value - average) ** 2) / count;
  const sumOfSquares = total((value) => value ** 2);
  return { count: Math.round(count), sum, average, variance, sumOfSquares };
}

function withSampledGuess(view: WindowView, name: keyof SumGuesses, estimate: Estimate): Estimate {
  const guess = isExact(estimate) ? undefined : sampledGuesses(view)?.[name];
  return guess === undefined ? estimate : bounded(guess, estimate.low, estimate.high);
}

/** The sum, which is also the mean, of a window that may contain NaN or an infinity. */
function specialSum(view: WindowView): Estimate | undefined {
  if (allFinite(view)) return undefined;
  const { nans, min, max } = view.inside;
  const infinities = (min === -Infinity ? min : 0) + (max === Infinity ? max : 0);
  const sure = nans > 0 ? NaN : infinities;
  const uncertain = view.edges.map((edge) => edge.totals).filter((totals) => !isFinitePart(totals));
  if (Number.isNaN(sure) || uncertain.length === 0) return exactly(sure);
  return unbounded(uncertain.reduce((all, totals) => all + totals.sum.value, sure));
}

function allFinite({ inside, edges }: WindowView): boolean {
  return isFinitePart(inside) && edges.every((edge) => isFinitePart(edge.totals));
}

function isFinitePart({ count, nans, min, max }: Totals): boolean {
  return count === 0 || (nans === 0 && Number.isFinite(min) && Number.isFinite(max));
}

/** An origin near the mean. Sums measured from it hardly depend on an uncertain count. */
function roughMean({ inside, edges }: WindowView): number {
  return inside.count > 0 ? inside.mean : edges[0].totals.mean;
}

/** The window's mean minus `roughMean`. Only the edges contribute to it. */
function meanOffset(view: WindowView): Estimate {
  const offsets = withEdges(view, 0, (edge) => edge.sumAbout(roughMean(view)));
  return perSample(view, offsets);
}

function squaresAbout(view: WindowView, origin: number): Estimate {
  return withEdges(view, view.inside.squaresAbout(origin), (edge) => edge.squaresAbout(origin));
}

function withEdges(view: WindowView, inside: number, ofEdge: (edge: Edge) => Estimate): Estimate {
  let sum = bounded(inside, inside, inside);
  for (const edge of view.edges) sum = addEstimates(sum, ofEdge(edge));
  return sum;
}

/** Divides an estimate by the window's count, assuming that the window is not empty. */
export function perSample({ count }: WindowView, total: Estimate): Estimate {
  const { low, high } = divideBounds(total, { low: Math.max(count.low, 1), high: count.high });
  return bounded(total.value / Math.max(count.value, 1), low, high);
}
