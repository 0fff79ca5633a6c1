import type { Arguments } from '../functions/window-function.ts';
import type { Labels } from '../model/labels.ts';
import type { RawSeries, Span } from '../model/samples.ts';
import type { Dialect } from '../promql/dialect.ts';
import type { Matcher } from '../promql/matcher.ts';
import type { Reason } from './miss.ts';

/** Evenly spaced times, in milliseconds. */
export interface Steps {
  readonly first: number;
  readonly interval: number;
  readonly count: number;
}

export interface QueryLimits {
  readonly series: number;
  /** Series times steps. */
  readonly points: number;
}

/** Which series to look at, and under what rules. */
export interface Selection {
  readonly matchers: readonly Matcher[];
  readonly dialect: Dialect;
  readonly limits: QueryLimits;
  /** Whether small reads from the backend may fill in what the cache lacks. */
  readonly mayRead: boolean;
  /** Whether even the newest samples must have been checked against the backend. */
  readonly isExact: boolean;
}

/** One function, over one selector, at some steps. */
export interface Question extends Selection {
  /** A row of the window function table. Without one, the question is an instant selector. */
  readonly call?: Arguments & { readonly name: string };
  /** Each step's window is from `reach` ms before it up to it, both ends included. */
  readonly reach: number;
  readonly steps: Steps;
  /** Give up with a Miss at the first value that may be further off than this. */
  readonly maxError: number;
}

/** One series of an answer, with an entry for each step. */
export interface Column {
  readonly labels: Labels;
  readonly present: Uint8Array;
  readonly value: Float64Array;
  readonly low: Float64Array;
  readonly high: Float64Array;
}

export interface Answer {
  /** Each has a value at one step at least. */
  readonly columns: readonly Column[];
  /** What the bounds do not show, such as data that was dropped. */
  readonly warnings: readonly string[];
  /** What was read from the backend for it. */
  readonly reads?: readonly Reason[];
  /** The cached selector that gave it. */
  readonly selector?: string;
}

export interface RawAnswer {
  readonly series: readonly RawSeries[];
  readonly warnings: readonly string[];
}

/**
 * All that the evaluator asks of the data. The questions are coarse and asynchronous, so that a
 * thread or another node can stand behind them. Either may reject with a Miss.
 */
export interface SeriesSource {
  answer(question: Question, signal: AbortSignal): Promise<Answer>;
  rawSamples(selection: Selection, span: Span, signal: AbortSignal): Promise<RawAnswer>;
}

export function stepTime({ first, interval }: Steps, index: number): number {
  return first + index * interval;
}

/** All of a question's windows together. */
export function spanOf({ steps, reach }: Question): Span {
  return { start: steps.first - reach, end: stepTime(steps, steps.count - 1) };
}
