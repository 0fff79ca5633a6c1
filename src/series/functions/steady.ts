// steady_values_over_time: the values that occur about equally often in each period of a window.

import { bounded, clamp, type Estimate, exactly, isExact } from '../../base/estimate.ts';
import { type Samples, type Span, samplesWithin } from '../../base/samples.ts';
import { BLOCK, COMPARISON_COST, countWork, shouldYield, type Work } from '../../base/work.ts';
import { indexOfValue, total } from '../../sketch/common/value-counts.ts';
import type { FrequencySketch } from '../../sketch/sketch.ts';
import type { WindowView } from '../buckets/window-view.ts';
import { countValues } from './exact.ts';
import { valueLabel } from './frequencies.ts';
import {
  type CallContext,
  checkResultCount,
  type Result,
  type SeriesResult,
} from './window-function.ts';

/** Keeps a variance whose rounding could decide the matter from counting as proof. */
const ROUNDING = 1e-9;
const BISECTIONS = 60;

export function* exactSteadyValues(
  samples: Samples,
  context: CallContext,
  end: number,
): Work<SeriesResult> {
  const periods = [];
  for (const period of periodsOf(context, end))
    periods.push(yield* countValues(samplesWithin(samples, period).values));
  const results: Result[] = [];
  for (let i = 0; i < periods[0].values.length; i++) {
    const value = periods[0].values[i];
    const counts: number[] = [];
    for (const period of periods) {
      const cell = indexOfValue(period.values, value);
      if (cell < 0) break;
      counts.push(period.counts[cell]);
    }
    if (counts.length === periods.length && varianceOf(counts) <= context.scalars[1])
      results.push({ label: valueLabel(value), estimate: exactly(meanOf(counts)) });
    checkResultCount('steady_values_over_time', results.length);
    if (shouldYield(COMPARISON_COST * counts.length)) yield;
  }
  return { results };
}

/**
 * Each period is a window of its own, so a bucket that lies across two of them is an edge of both.
 * A value is in doubt unless the bounds on its counts prove that it is steady, or that it is not.
 */
export function steadyValues(
  view: WindowView,
  sketch: FrequencySketch,
  context: CallContext,
): SeriesResult {
  const limit = context.scalars[1];
  const periods = periodsOf(context, view.span.end).map((period) =>
    sketch.frequencies(view.within(period).parts(sketch), true),
  );
  countWork(BLOCK);
  // A steady value is in every period, so it is listed in any that lists all of its values.
  const complete = periods.find(({ slack }) => slack === 0);
  const results: Result[] = [];
  let inDoubt = !complete;
  for (const value of Array.from((complete ?? periods[0]).listed.values)) {
    const counts: Estimate[] = [];
    for (const { listed, slack, excessOf } of periods) {
      const cell = indexOfValue(listed.values, value);
      const at = (column: Float64Array) => (cell < 0 ? 0 : column[cell]);
      const guess = Math.round(at(listed.expected));
      const high = at(listed.outer) + (excessOf?.(value) ?? slack);
      // Once there is doubt, a value that does not seem steady needs no proof.
      if (high === 0 || (inDoubt && guess === 0)) break;
      counts.push({ value: guess, low: at(listed.inside), high });
    }
    if (counts.length < periods.length) continue;
    const [guesses, lows, highs] = (['value', 'low', 'high'] as const).map((field) =>
      counts.map((count) => count[field]),
    );
    const seemsSteady = !guesses.includes(0) && varianceOf(guesses) <= limit;
    inDoubt ||= !(counts.every(isExact) || provesVerdict(counts, seemsSteady, limit));
    if (!seemsSteady) continue;
    const estimate = bounded(meanOf(guesses), meanOf(lows), meanOf(highs));
    results.push({ label: valueLabel(value), estimate });
  }
  return { results, inDoubt };
}

/** The first period also has the window's very start, where the dialect includes that. */
function periodsOf({ scalars: [periods], range }: CallContext, end: number): Span[] {
  const endOf = (period: number) => end - range + Math.floor((period * range) / periods);
  return Array.from({ length: periods }, (_, i) => ({
    start: i === 0 ? -Infinity : endOf(i) + 1,
    end: endOf(i + 1),
  }));
}

/** Whether any counts within these bounds would give the same verdict. */
function provesVerdict(counts: readonly Estimate[], isSteady: boolean, limit: number): boolean {
  // A variance is the least mean square about any centre.
  const meanSquare = (distance: (count: Estimate) => number) =>
    meanOf(counts.map((count) => distance(count) ** 2));
  if (isSteady) {
    const centre = meanOf(counts.map(({ low, high }) => (low + high) / 2));
    const most = meanSquare(({ low, high }) => Math.max(centre - low, high - centre));
    return counts.every(({ low }) => low > 0) && most * (1 + ROUNDING) <= limit;
  }
  // A count of 0 is not steady either, so only counts from 1 on need be ruled out.
  const offset = ({ low, high }: Estimate, centre: number) =>
    clamp(centre, Math.max(low, 1), high) - centre;
  let [lowest, highest] = [0, Math.max(...counts.map(({ high }) => high))];
  for (let round = 0; round < BISECTIONS; round++) {
    const centre = (lowest + highest) / 2;
    if (total(counts.map((count) => offset(count, centre))) > 0) lowest = centre;
    else highest = centre;
  }
  return meanSquare((count) => offset(count, lowest)) > limit * (1 + ROUNDING) + ROUNDING;
}

function meanOf(numbers: readonly number[]): number {
  return total(numbers) / numbers.length;
}

/** The population variance of whole numbers. Only the last division rounds. */
function varianceOf(counts: readonly number[]): number {
  const offsets = counts.map((count) => count - counts[0]);
  const squares = total(offsets.map((offset) => offset * offset));
  return (counts.length * squares - total(offsets) ** 2) / counts.length ** 2;
}
