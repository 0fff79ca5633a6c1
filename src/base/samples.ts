import type { Labels } from './labels.ts';

/** Samples as two arrays of equal length. Times are Unix milliseconds, and strictly increase. */
export interface Samples {
  readonly times: Float64Array;
  readonly values: Float64Array;
}

export interface RawSeries extends Samples {
  readonly labels: Labels;
  /** The bounds of each value. Set only if the values are estimates. */
  readonly lows?: Float64Array;
  readonly highs?: Float64Array;
}

/** A time range in whole milliseconds. Both ends are inclusive. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

export const ALL_TIME: Span = { start: -Infinity, end: Infinity };

/** Contains no time, and adds nothing in `enclosingSpan`. */
export const EMPTY_SPAN: Span = { start: Infinity, end: -Infinity };

export function spanContains(span: Span, time: number): boolean {
  return span.start <= time && time <= span.end;
}

export function spansOverlap(a: Span, b: Span): boolean {
  return Math.max(a.start, b.start) <= Math.min(a.end, b.end);
}

export function spanCovers(outer: Span, inner: Span): boolean {
  return outer.start <= inner.start && inner.end <= outer.end;
}

/** The smallest span that covers both. */
export function enclosingSpan(a: Span, b: Span = a): Span {
  return { start: Math.min(a.start, b.start), end: Math.max(a.end, b.end) };
}

/** The intersection of two spans. Its start is after its end if they do not overlap. */
export function overlapOf(a: Span, b: Span): Span {
  return { start: Math.max(a.start, b.start), end: Math.min(a.end, b.end) };
}

export function lengthOf({ start, end }: Span): number {
  return end - start + 1;
}

export const NO_SAMPLES: Samples = { times: new Float64Array(0), values: new Float64Array(0) };

/** Binary search: how many of the first `length` sorted times are before `time`. */
export function countBefore(times: ArrayLike<number>, time: number, length = times.length): number {
  let low = 0;
  let high = length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (times[middle] < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The samples at indexes [from, to), as a view. */
export function sliceSamples({ times, values }: Samples, from: number, to: number): Samples {
  return { times: times.subarray(from, to), values: values.subarray(from, to) };
}

/** The samples in a span, as a view. */
export function samplesWithin(
  samples: Samples,
  span: Span,
  length = samples.times.length,
): Samples {
  const from = countBefore(samples.times, span.start, length);
  return sliceSamples(samples, from, countBefore(samples.times, span.end + 1, length));
}

/** Concatenates runs of samples, which must be in time order, into new arrays. */
export function joinSamples(runs: readonly Samples[]): Samples {
  const length = runs.reduce((total, run) => total + run.times.length, 0);
  const joined = { times: new Float64Array(length), values: new Float64Array(length) };
  let offset = 0;
  for (const { times, values } of runs) {
    joined.times.set(times, offset);
    joined.values.set(values, offset);
    offset += times.length;
  }
  return joined;
}

/** Several series' samples in a span, one series after another. One series' are a view. */
export function allSamplesWithin(series: readonly Samples[], span: Span): Samples {
  const runs = series.map((samples) => samplesWithin(samples, span));
  return runs.length === 1 ? runs[0] : joinSamples(runs);
}
