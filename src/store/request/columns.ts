import {
  emptyColumn,
  markCrossed,
  ONE_PRESENT,
  repeatStep,
  setEstimate,
  setExact,
  stepTime,
} from '../../base/column.ts';
import { crossedBoundsCount, type Estimate, isExact } from '../../base/estimate.ts';
import { type Labels, withLabel } from '../../base/labels.ts';
import { QueryTooLarge } from '../../base/query-too-large.ts';
import type { Span } from '../../base/samples.ts';
import { TimeSlice } from '../../base/time-slice.ts';
import { each, ITEM_COST, isWork, type Pausable, shouldYield, type Work } from '../../base/work.ts';
import type { Result, SeriesResult } from '../../series/functions/window-function.ts';
import type {
  QueryLimits,
  ResponseColumn,
  WindowRequest,
  WindowResponse,
} from './window-request.ts';

/** The minimum cost of evaluating one window of one series. */
const WINDOW_COST = 4 * ITEM_COST;

/** A series' result at one step, or at `repeats` steps in a row. */
export type StepResult = SeriesResult & { readonly repeats?: number };

/**
 * A series' results, step by step. For a request of one step, prefer the result itself: a generator
 * for each series costs about as much as an average does.
 */
export type SeriesResults = Iterable<Pausable<StepResult>> | SeriesResult;

export function checkSize(series: number, points: number, limits: QueryLimits): void {
  if (series > limits.series)
    throw new QueryTooLarge(
      `the query selects ${series} series, over limits.query_series (${limits.series})`,
    );
  if (points > limits.points)
    throw new QueryTooLarge(
      `the query needs ${points} points, over limits.query_points (${limits.points})`,
    );
}

export function windowAt(request: Pick<WindowRequest, 'steps' | 'reach'>, step: number): Span {
  const end = stepTime(request.steps, step);
  return { start: end - request.reach, end };
}

export function* eachWindow<Result extends Pausable<SeriesResult>>(
  request: WindowRequest,
  resultOf: (window: Span) => Result,
): Generator<Result> {
  for (let step = 0; step < request.steps.count; step++) yield resultOf(windowAt(request, step));
}

/** Evaluates each series at every step, and collects the results into columns. */
export function buildColumns<Series extends { readonly labels: Labels }>(
  request: WindowRequest,
  allSeries: readonly Series[],
  resultsOf: (series: Series) => SeriesResults,
  signal: AbortSignal,
): Promise<WindowResponse> {
  return new TimeSlice(signal).run(fillColumns(request, allSeries, resultsOf));
}

function* fillColumns<Series extends { readonly labels: Labels }>(
  request: WindowRequest,
  allSeries: readonly Series[],
  resultsOf: (series: Series) => SeriesResults,
): Work<WindowResponse> {
  checkSize(allSeries.length, allSeries.length * request.steps.count, request.limits);
  const builder = new ColumnBuilder(request, allSeries.length);
  for (let i = 0; i < allSeries.length; i++) {
    const { labels } = allSeries[i];
    const crossedBefore = crossedBoundsCount();
    const given = resultsOf(allSeries[i]);
    if (Symbol.iterator in given) yield* builder.addSteps(labels, given, crossedBefore);
    else if (isOneValue(given) && crossedBoundsCount() === crossedBefore) {
      builder.addValue(labels, given.results[0].estimate);
      if (shouldYield(WINDOW_COST)) yield;
    } else yield* builder.addSteps(labels, [given], crossedBefore);
  }
  return { columns: builder.columns, inDoubt: builder.inDoubt, warnings: [] };
}

function isOneValue({ results, inDoubt }: SeriesResult): boolean {
  return results.length === 1 && !results[0].label && !inDoubt;
}

const NUMBER_BYTES = Float64Array.BYTES_PER_ELEMENT;

class ColumnBuilder {
  readonly columns: ResponseColumn[] = [];
  readonly inDoubt: Labels[] = [];
  /** The numbers of `addValue`. Views of one block cost half as much as small arrays do. */
  readonly #block: ArrayBuffer;
  #used = 0;

  constructor(
    private readonly request: WindowRequest,
    seriesCount: number,
  ) {
    this.#block = new ArrayBuffer(request.steps.count === 1 ? 3 * NUMBER_BYTES * seriesCount : 0);
  }

  /** Adds a series' only result, in a request of one step. */
  addValue(source: Labels, estimate: Estimate): void {
    const value = this.#store(estimate.value);
    const low = isExact(estimate) ? value : this.#store(estimate.low);
    const high = isExact(estimate) ? value : this.#store(estimate.high);
    this.#add({ labels: source, present: ONE_PRESENT, value, low, high, source });
  }

  /** Adds a series' results. `crossedBefore` is `crossedBoundsCount` from before the first. */
  *addSteps(
    source: Labels,
    steps: Iterable<Pausable<StepResult>>,
    crossedBefore: number,
  ): Work<void> {
    const { columns, inDoubt } = this;
    let plain: ResponseColumn | undefined;
    let byLabel: Map<string, ResponseColumn> | undefined;
    const columnFor = ({ label }: Result): ResponseColumn => {
      if (!label) {
        plain ??= this.#addEmpty(source, source);
        return plain;
      }
      byLabel ??= new Map();
      const column = byLabel.get(label.value) ?? this.#addEmpty(withLabel(source, label), source);
      byLabel.set(label.value, column);
      return column;
    };

    const firstColumn = columns.length;
    let [step, crossed, hasCrossed] = [0, crossedBefore, false];
    for (const work of steps) {
      hasCrossed ||= crossedBoundsCount() > crossed;
      const stepResult = isWork(work) ? yield* work : work;
      if (stepResult.inDoubt && inDoubt.at(-1) !== source) inDoubt.push(source);
      const end = step + (stepResult.repeats ?? 1);
      for (const result of stepResult.results) {
        const column = columnFor(result);
        setEstimate(column, step, result.estimate);
        if (end > step + 1) repeatStep(column, step, end);
        if (result.label && shouldYield(ITEM_COST)) yield;
      }
      if (shouldYield(WINDOW_COST + end - step)) yield;
      step = end;
      crossed = crossedBoundsCount();
    }
    if (!hasCrossed) return;
    // Bounds crossed. Steps share work, so no result of this series, or its absence, is reliable.
    if (inDoubt.at(-1) !== source) inDoubt.push(source);
    if (columns.length === firstColumn) setExact(this.#addEmpty(source, source), 0, NaN);
    yield* each(columns.slice(firstColumn), markCrossed);
  }

  #store(number: number): Float64Array {
    const view = new Float64Array(this.#block, NUMBER_BYTES * this.#used++, 1);
    view[0] = number;
    return view;
  }

  #addEmpty(labels: Labels, source: Labels): ResponseColumn {
    const { present, value, low, high } = emptyColumn(labels, this.request.steps.count);
    return this.#add({ labels, present, value, low, high, source });
  }

  #add(column: ResponseColumn): ResponseColumn {
    const { steps, limits } = this.request;
    const count = this.columns.push(column);
    checkSize(count, count * steps.count, limits);
    return column;
  }
}
