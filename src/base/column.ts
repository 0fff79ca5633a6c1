import { type Estimate, isExact, relativeError } from './estimate.ts';
import type { Labels } from './labels.ts';
import { BLOCK, countWork, inBlocks, type Pausable, type Work } from './work.ts';

/** The evaluation times of a query: evenly spaced, in milliseconds. */
export interface Steps {
  readonly first: number;
  readonly interval: number;
  readonly count: number;
}

/** One series of a query result, with an entry for each step. Immutable once filled. */
export interface Column {
  readonly labels: Labels;
  readonly present: Uint8Array;
  readonly value: Float64Array;
  /** The bounds. Both are the same array as `value` while every entry is exact. */
  low: Float64Array;
  high: Float64Array;
}

/** The `present` of every result of one step. All share it, so it must never be written. */
export const ONE_PRESENT = Uint8Array.of(1);

export function stepTime({ first, interval }: Steps, index: number): number {
  return first + index * interval;
}

export function lastTimeOf(steps: Steps): number {
  return stepTime(steps, steps.count - 1);
}

export function emptyColumn(labels: Labels, steps: number): Column {
  const value = new Float64Array(steps);
  return { labels, present: new Uint8Array(steps), value, low: value, high: value };
}

export function isExactColumn({ value, low }: Column): boolean {
  return low === value;
}

export function estimateAt({ value, low, high }: Column, step: number): Estimate {
  return { value: value[step], low: low[step], high: high[step] };
}

export function setExact(column: Column, step: number, value: number): void {
  column.present[step] = 1;
  column.value[step] = column.low[step] = column.high[step] = value;
}

export function setEstimate(column: Column, step: number, estimate: Estimate): void {
  if (isExactColumn(column) && !isExact(estimate)) {
    column.low = copyOfValues(column);
    column.high = copyOfValues(column);
  }
  column.present[step] = 1;
  column.low[step] = estimate.low;
  column.high[step] = estimate.high;
  column.value[step] = estimate.value;
}

/** Copies a step's entry to the steps after it, up to but not including `end`. */
export function repeatStep(column: Column, step: number, end: number): void {
  const { present, value, low, high } = column;
  present.fill(present[step], step, end);
  for (const array of isExactColumn(column) ? [value] : [value, low, high])
    array.fill(array[step], step, end);
}

/** Flags that bounds crossed, as low = +Inf and high = -Inf, which survives serialization. */
export function markCrossed(column: Column): void {
  column.low = new Float64Array(column.value.length).fill(Infinity);
  column.high = new Float64Array(column.value.length).fill(-Infinity);
}

export function isCrossed({ low, high }: Column): boolean {
  return low[0] > high[0];
}

function copyOfValues({ present, value }: Column): Float64Array {
  const copy = new Float64Array(value.length);
  if (value.length === 1) copy[0] = value[0];
  else {
    // Copy only the filled part. Of millions of steps, the oldest are the first to get bounds.
    const from = present.indexOf(1);
    if (from >= 0) copy.set(value.subarray(from, present.lastIndexOf(1) + 1), from);
  }
  return copy;
}

export type WidestEstimate = Estimate & { readonly error: number };

/** Finds the entry with the largest relative error, if that is over `floor`. */
export function widestEstimate(column: Column, floor = 0): Pausable<WidestEstimate | undefined> {
  if (isExactColumn(column)) return undefined;
  const { length } = column.present;
  if (length > BLOCK) return widestInBlocks(column, floor);
  countWork(length);
  return widestIn(column, floor, 0, length);
}

function* widestInBlocks(column: Column, floor: number): Work<WidestEstimate | undefined> {
  let widest: WidestEstimate | undefined;
  yield* inBlocks(column.present.length, (from, to) => {
    widest = widestIn(column, widest?.error ?? floor, from, to) ?? widest;
  });
  return widest;
}

function widestIn(column: Column, floor: number, from: number, to: number) {
  let worst = -1;
  let error = floor;
  for (let step = from; step < to; step++) {
    const own = column.present[step] ? relativeError(estimateAt(column, step)) : 0;
    if (own > error) [worst, error] = [step, own];
  }
  if (worst < 0) return undefined;
  return { value: column.value[worst], low: column.low[worst], high: column.high[worst], error };
}
