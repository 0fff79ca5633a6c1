import {
  type CountColumns,
  countsAt,
  emptyValueCounts,
  precedes,
  sumValueCounts,
} from './value-counts.ts';

/** The counts of all parts of a window, as columns beside one ascending list of values. */
export interface PooledCounts {
  /** The values, or a sketch's keys for them, such as bin numbers. */
  readonly values: ArrayLike<number>;
  /** The samples that are certainly in the window: a lower bound. */
  readonly inside: Float64Array;
  /** `inside` plus all samples of the edges: an upper bound. */
  readonly outer: Float64Array;
  /** `inside` plus each edge's expected share: the best guess. */
  readonly expected: Float64Array;
}

/** Like Parts, but with each summary decoded. */
export interface Unpacked<Summary> {
  readonly inside: readonly Summary[];
  readonly edges: readonly { readonly summary: Summary; readonly share: number }[];
}

/** Adds up the counts of a window's summaries, as `countsIn` extracts them. */
export function poolSummaries<Summary>(
  { inside, edges }: Unpacked<Summary>,
  countsIn: (summary: Summary) => CountColumns,
): PooledCounts {
  // The first summary may be a fold that holds most of the values, so it is traversed only once.
  const [large = emptyValueCounts(), ...others] = inside.map(countsIn);
  const small = sumValueCounts(others);
  const edgeCounts = edges.map(({ summary }) => countsIn(summary));
  const { values: keys, counts } = sumValueCounts([small, ...edgeCounts]);
  const certain = countsAt(small, keys);
  const shared = certain.slice();
  for (const [index, { share }] of edges.entries()) {
    const edge = countsAt(edgeCounts[index], keys);
    for (let i = 0; i < edge.length; i++) shared[i] += share * edge[i];
  }

  const capacity = large.values.length + keys.length;
  const columns = new Float64Array(4 * capacity);
  let size = 0;
  for (let i = 0, j = 0; i < large.values.length || j < keys.length; size++) {
    const takesLarge =
      j === keys.length || (i < large.values.length && !precedes(keys[j], large.values[i]));
    const takesKey = !takesLarge || (j < keys.length && !precedes(large.values[i], keys[j]));
    columns[size] = takesLarge ? large.values[i] : keys[j];
    const count = takesLarge ? large.counts[i++] : 0;
    columns[capacity + size] = count + (takesKey ? certain[j] : 0);
    columns[2 * capacity + size] = count + (takesKey ? counts[j] : 0);
    columns[3 * capacity + size] = count + (takesKey ? shared[j++] : 0);
  }
  const column = (index: number) => columns.subarray(index * capacity, index * capacity + size);
  return { values: column(0), inside: column(1), outer: column(2), expected: column(3) };
}

export function allSummaries<Summary>({ inside, edges }: Unpacked<Summary>): Summary[] {
  return [...inside, ...edges.map(({ summary }) => summary)];
}

/** Decodes the summaries of a window. `raw` is a summary of its raw values. */
export function unpackParts<Summary>(
  parts: Unpacked<Uint8Array>,
  unpack: (summary: Uint8Array) => Summary,
  raw: Summary,
): Unpacked<Summary> {
  return {
    inside: [...parts.inside.map(unpack), raw],
    edges: parts.edges.map(({ summary, share }) => ({ summary: unpack(summary), share })),
  };
}
