import type { Outcome, Result } from '../functions/window-function.ts';
import { ApiError } from '../model/errors.ts';
import { relativeError } from '../model/estimate.ts';
import { type Labels, withLabel } from '../model/labels.ts';
import type { Span } from '../model/samples.ts';
import { Turns } from '../model/turns.ts';
import { describeWideBound, Miss } from './miss.ts';
import { type Answer, type Column, type QueryLimits, type Question, stepTime } from './question.ts';

const IN_DOUBT = 'the buckets cannot tell for certain which series belong in the result';

export function emptyColumn(labels: Labels, steps: number): Column {
  const floats = () => new Float64Array(steps);
  return { labels, present: new Uint8Array(steps), value: floats(), low: floats(), high: floats() };
}

export function checkSize(series: number, points: number, limits: QueryLimits): void {
  if (series > limits.series) {
    throw new ApiError(
      'execution',
      `the query selects ${series} series, over limits.query_series (${limits.series})`,
    );
  }
  if (points > limits.points) {
    throw new ApiError(
      'execution',
      `the query gives ${points} points, over limits.query_points (${limits.points})`,
    );
  }
}

/** Asks `outcomeOf` for each series and step, and gathers the results into columns. */
export async function gatherColumns<Series extends { readonly labels: Labels }>(
  question: Question,
  allSeries: readonly Series[],
  outcomeOf: (series: Series, window: Span) => Outcome,
  signal: AbortSignal,
): Promise<Answer> {
  const { steps, reach, limits, maxError } = question;
  checkSize(allSeries.length, allSeries.length * steps.count, limits);
  const columns: Column[] = [];
  let anyDoubt = false;
  const turns = new Turns(signal);

  for (const series of allSeries) {
    const byLabel = new Map<string | undefined, Column>();
    const columnFor = ({ label }: Result): Column => {
      let column = byLabel.get(label?.value);
      if (!column) {
        checkSize(columns.length + 1, (columns.length + 1) * steps.count, limits);
        column = emptyColumn(label ? withLabel(series.labels, label) : series.labels, steps.count);
        byLabel.set(label?.value, column);
        columns.push(column);
      }
      return column;
    };

    for (let step = 0; step < steps.count; step++) {
      const end = stepTime(steps, step);
      const outcome = outcomeOf(series, { start: end - reach, end });
      if (errorOf(outcome) > maxError) throw wideBound(outcome, maxError);
      anyDoubt ||= outcome.inDoubt ?? false;
      for (const result of outcome.results) record(columnFor(result), step, result);
      if (turns.isOver) await turns.next();
    }
  }
  return { columns, warnings: anyDoubt ? [IN_DOUBT] : [] };
}

/** The most that an outcome can be off. */
export function errorOf({ results, inDoubt }: Outcome): number {
  let worst = inDoubt ? Infinity : 0;
  for (const { estimate } of results) worst = Math.max(worst, relativeError(estimate));
  return worst;
}

export function wideBound(outcome: Outcome, maxError: number): Miss {
  const error = errorOf(outcome);
  const allowing =
    error < Infinity ? `set max_error to ${Math.ceil(1000 * error) / 1000}, or ` : '';
  const fix = `${allowing}raise cache.buckets_per_size or the sketch's size`;
  return new Miss('wide_bound', outcome.inDoubt ? IN_DOUBT : describeWideBound(error, maxError), {
    fix,
  });
}

function record(column: Column, step: number, { estimate }: Result): void {
  column.present[step] = 1;
  column.value[step] = estimate.value;
  column.low[step] = estimate.low;
  column.high[step] = estimate.high;
}
