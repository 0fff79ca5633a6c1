// OTLP's histograms as remote write's native histograms. The write path judges their counts.

import type { Buckets, ExponentialPoint, HistogramPoint } from './messages.ts';

export const MIN_SCHEMA = -4;
const MAX_SCHEMA = 8;
const CUSTOM_BUCKETS_SCHEMA = -53;
/** Prometheus stores this, whatever threshold a point has. */
const ZERO_THRESHOLD = 1e-128;
/** Indexes have 32 bits, so merging more would change none. */
const MAX_MERGES = 32;

/** A run of buckets. Its offset is from the end of the run before it, or from index 0. */
interface BucketSpan {
  readonly offset: number;
  length: number;
}

/** Remote write's message, less its timestamp. A delta is a count minus the count before it. */
export interface NativeHistogram {
  readonly count: number;
  readonly sum: number;
  readonly schema: number;
  readonly zeroThreshold?: number;
  readonly zeroCount: number;
  readonly negativeSpans?: readonly BucketSpan[];
  readonly negativeDeltas?: readonly number[];
  readonly positiveSpans: readonly BucketSpan[];
  readonly positiveDeltas: readonly number[];
  readonly customValues?: readonly number[];
}

/** The point's scale must be at least MIN_SCHEMA. */
export function fromExponential(point: ExponentialPoint): NativeHistogram {
  const { scale = 0, count = 0n, sum = 0, zeroCount = 0n } = point;
  const schema = Math.min(scale, MAX_SCHEMA);
  const width = 2 ** Math.min(scale - schema, MAX_MERGES);
  // OTLP numbers a bucket by its lower limit, and Prometheus by its upper one.
  const sideOf = ({ offset = 0, bucketCounts = [] }: Buckets = {}) =>
    sparse(bucketCounts, (i) => Math.floor((offset + i) / width) + 1);
  const [negative, positive] = [sideOf(point.negative), sideOf(point.positive)];
  return {
    count: Number(count),
    sum,
    schema,
    zeroThreshold: ZERO_THRESHOLD,
    zeroCount: Number(zeroCount),
    negativeSpans: negative.spans,
    negativeDeltas: negative.deltas,
    positiveSpans: positive.spans,
    positiveDeltas: positive.deltas,
  };
}

export function fromExplicit(point: HistogramPoint): NativeHistogram {
  const { count = 0n, sum = 0, bucketCounts = [], explicitBounds } = point;
  const { spans, deltas } = sparse(bucketCounts, (i) => i);
  return {
    count: Number(count),
    sum,
    schema: CUSTOM_BUCKETS_SCHEMA,
    zeroCount: 0,
    positiveSpans: spans,
    positiveDeltas: deltas,
    customValues: explicitBounds,
  };
}

/** Leaves out empty buckets, and adds up the neighbours that get the same index. */
function sparse(
  counts: readonly bigint[],
  indexOf: (position: number) => number,
): { spans: BucketSpan[]; deltas: number[] } {
  const spans: BucketSpan[] = [];
  const merged: number[] = [];
  let end = 0;
  for (const [position, count] of counts.entries()) {
    if (count === 0n) continue;
    const index = indexOf(position);
    if (spans.length === 0 || index > end) spans.push({ offset: index - end, length: 0 });
    else if (index < end) {
      merged[merged.length - 1] += Number(count);
      continue;
    }
    spans[spans.length - 1].length++;
    merged.push(Number(count));
    end = index + 1;
  }
  return { spans, deltas: merged.map((count, i) => count - (merged[i - 1] ?? 0)) };
}
