import type { Outcome, Result } from '../functions/window-function.ts';
import { emptyColumn, setEstimate, stepTime } from '../model/column.ts';
import { ApiError } from '../model/errors.ts';
import { type Labels, withLabel } from '../model/labels.ts';
import type { Span } from '../model/samples.ts';
import { Turns } from '../model/turns.ts';
import type { Answer, AnswerColumn, QueryLimits, Question } from './question.ts';

/** Steps between looks at the clock, which cost as much as a cheap step. */
const STEPS_PER_LOOK = 4;

export class TooLarge extends ApiError {
  constructor(message: string) {
    super('execution', message);
  }
}

export function checkSize(series: number, points: number, limits: QueryLimits): void {
  if (series > limits.series)
    throw new TooLarge(
      `the query selects ${series} series, over limits.query_series (${limits.series})`,
    );
  if (points > limits.points)
    throw new TooLarge(
      `the query needs ${points} points, over limits.query_points (${limits.points})`,
    );
}

export function windowAt({ steps, reach }: Pick<Question, 'steps' | 'reach'>, step: number): Span {
  const end = stepTime(steps, step);
  return { start: end - reach, end };
}

export function* eachWindow(
  question: Question,
  outcomeOf: (window: Span) => Outcome,
): Generator<Outcome> {
  for (let step = 0; step < question.steps.count; step++) yield outcomeOf(windowAt(question, step));
}

/** Gathers each series' outcomes, one for each step, into columns. */
export async function gatherColumns<Series extends { readonly labels: Labels }>(
  { steps, limits }: Question,
  allSeries: readonly Series[],
  outcomesOf: (series: Series) => Iterable<Outcome>,
  signal: AbortSignal,
): Promise<Answer> {
  checkSize(allSeries.length, allSeries.length * steps.count, limits);
  const columns: AnswerColumn[] = [];
  const inDoubt: Labels[] = [];
  const turns = new Turns(signal);
  const addColumn = (labels: Labels, source: Labels): AnswerColumn => {
    checkSize(columns.length + 1, (columns.length + 1) * steps.count, limits);
    const { present, value, low, high } = emptyColumn(labels, steps.count);
    const column = { labels, present, value, low, high, source };
    columns.push(column);
    return column;
  };
  let done = 0;

  for (const series of allSeries) {
    const source = series.labels;
    let plain: AnswerColumn | undefined;
    let byLabel: Map<string, AnswerColumn> | undefined;
    const columnFor = ({ label }: Result): AnswerColumn => {
      if (!label) {
        plain ??= addColumn(source, source);
        return plain;
      }
      byLabel ??= new Map();
      const column = byLabel.get(label.value) ?? addColumn(withLabel(source, label), source);
      byLabel.set(label.value, column);
      return column;
    };

    let step = 0;
    for (const outcome of outcomesOf(series)) {
      if (outcome.inDoubt && inDoubt.at(-1) !== source) inDoubt.push(source);
      for (const result of outcome.results) setEstimate(columnFor(result), step, result.estimate);
      step++;
      if (++done % STEPS_PER_LOOK === 0 && turns.isOver) await turns.next();
    }
  }
  return { columns, inDoubt, warnings: [] };
}
