// Builds one summary of a series from batches, as the histogram does.

import type { Samples } from '../../src/base/samples.ts';
import { SMALL_BUCKET } from '../../src/series/buckets/bucket-sizes.ts';

export function batchesOf(values: Float64Array, size = SMALL_BUCKET): Samples[] {
  const times = values.map((_, i) => i);
  return Array.from({ length: Math.ceil(values.length / size) }, (_, i) => ({
    times: times.subarray(i * size, (i + 1) * size),
    values: values.subarray(i * size, (i + 1) * size),
  }));
}

/** Merges in a balanced tree. Each merge has its own seed, and the last is of the two halves. */
export function mergeAll<Part>(
  parts: readonly Part[],
  merge: (older: Part, newer: Part, seed: number) => Part,
): Part {
  const mergeRange = (from: number, to: number): Part => {
    if (to - from === 1) return parts[from];
    const middle = (from + to) >> 1;
    return merge(mergeRange(from, middle), mergeRange(middle, to), middle);
  };
  return mergeRange(0, parts.length);
}
