import { countsAt, sumTallies, type Tally } from './tally.ts';

/** Counts from all of a question's parts, as columns beside one ascending list of values. */
export interface Pool {
  readonly values: ArrayLike<number>;
  /** Counts that are certainly wanted. */
  readonly inside: Float64Array;
  /** `inside`, and all of the edges. */
  readonly outer: Float64Array;
  /** `inside`, and each edge's expected share. */
  readonly expected: Float64Array;
}

interface EdgeTally {
  readonly tally: Tally;
  readonly share: number;
}

function poolTallies(certain: Tally, edges: readonly EdgeTally[]): Pool {
  const { values, counts } = sumTallies([certain, ...edges.map(({ tally }) => tally)]);
  const inside = countsAt(certain, values);
  const expected = inside.slice();
  for (const { tally, share } of edges) {
    const edge = countsAt(tally, values);
    for (let i = 0; i < edge.length; i++) expected[i] += share * edge[i];
  }
  return { values, inside, outer: new Float64Array(counts), expected };
}

/** Parts, with each summary unpacked. */
export interface Unpacked<Summary> {
  readonly inside: readonly Summary[];
  readonly edges: readonly { readonly summary: Summary; readonly share: number }[];
}

export function poolSummaries<Summary>(
  { inside, edges }: Unpacked<Summary>,
  tallyIn: (summary: Summary) => Tally,
): Pool {
  return poolTallies(
    sumTallies(inside.map(tallyIn)),
    edges.map(({ summary, share }) => ({ tally: tallyIn(summary), share })),
  );
}

export function allSummaries<Summary>({ inside, edges }: Unpacked<Summary>): Summary[] {
  return [...inside, ...edges.map(({ summary }) => summary)];
}

/** `raw` stands for the values that are in no summary. */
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
