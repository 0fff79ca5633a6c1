// A graph of a long window changes slowly, and a sketch is slow to read. So one evaluation bounds a
// whole run of steps, and the values in between are interpolated. A run whose bounds are much wider
// than those at its two ends is halved, which finds the first step of a burst.

import { bounded, isExact, relativeError } from '../../base/estimate.ts';
import type { Result, SeriesResult } from '../../series/functions/window-function.ts';

/** A run's relative error may be up to WIDTH_FACTOR times that at its ends, plus WIDTH_MARGIN. */
const WIDTH_FACTOR = 1.5;
const WIDTH_MARGIN = 0.002;

export interface StepEvaluator {
  at(step: number): SeriesResult;
  /** Bounds that hold for every step in the range, or undefined if they are not worth computing. */
  across(from: number, to: number): SeriesResult | undefined;
  /** The most steps from one end of a run to the other. */
  readonly maxRun: number;
  readonly maxError: number;
}

/** Yields a result for each step from `from` up to but not including `to`. */
export function* interpolateSteps(
  evaluator: StepEvaluator,
  from: number,
  to: number,
): Generator<SeriesResult> {
  let first = evaluator.at(from);
  yield first;
  for (let start = from; start < to - 1; start += evaluator.maxRun) {
    const end = Math.min(start + evaluator.maxRun, to - 1);
    const last = evaluator.at(end);
    yield* stepsAfter(evaluator, start, end, first, last);
    first = last;
  }
}

/** Yields the results of the steps after `from`, up to and including `to`. */
function* stepsAfter(
  evaluator: StepEvaluator,
  from: number,
  to: number,
  first: SeriesResult,
  last: SeriesResult,
): Generator<SeriesResult> {
  const run = to - from > 2 ? evaluator.across(from, to) : undefined;
  if (to - from === 1 || (run && isTight(run, [first, last], evaluator.maxError))) {
    for (let step = from + 1; run && step < to; step++) {
      const progress = (step - from) / (to - from);
      yield {
        results: run.results.map((result, i) =>
          interpolate(result, first.results[i], last.results[i], progress),
        ),
      };
    }
    yield last;
    return;
  }
  const middle = (from + to) >>> 1;
  const halfway = evaluator.at(middle);
  yield* stepsAfter(evaluator, from, middle, first, halfway);
  yield* stepsAfter(evaluator, middle, to, halfway, last);
}

function isTight(run: SeriesResult, ends: readonly SeriesResult[], maxError: number): boolean {
  const differs = (one: SeriesResult) => one.inDoubt || one.results.length !== run.results.length;
  if ([run, ...ends].some(differs)) return false;
  return run.results.every((result, i) => {
    const own = ends.map(({ results }) => results[i]);
    if (own.some(({ label }) => label?.value !== result.label?.value)) return false;
    const atEnds = Math.max(...own.map(({ estimate }) => relativeError(estimate)));
    const allowed = Math.min(
      WIDTH_FACTOR * atEnds + WIDTH_MARGIN,
      atEnds <= maxError ? maxError : Infinity,
    );
    return own.every((end) => relativeError(interpolate(result, end, end, 0).estimate) <= allowed);
  });
}

function interpolate(run: Result, first: Result, last: Result, progress: number): Result {
  const { label, estimate } = run;
  if (isExact(estimate)) return { label, estimate };
  const guess = first.estimate.value + progress * (last.estimate.value - first.estimate.value);
  return { label, estimate: bounded(guess, estimate.low, estimate.high) };
}
