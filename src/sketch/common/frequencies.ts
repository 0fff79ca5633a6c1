import { allSummaries, type PooledCounts, poolSummaries, type Unpacked } from './pooled-counts.ts';
import { type CountColumns, total } from './value-counts.ts';

/** What a frequency sketch knows about how often each value occurs in a window. */
export interface Frequencies {
  /** The values that the sketch tracks, with a lower bound on the count of each. */
  readonly listed: PooledCounts;
  /** The most by which any count exceeds its lower bound, which is 0 for an unlisted value. */
  readonly slack: number;
  /** The exact counts of a random subset of the values. `theta` keys them by hash. */
  readonly sampled: PooledCounts;
  /** More of the sample: at each count, how many values have it and are in no edge and not listed. */
  readonly tallied?: Int32Array;
  /** The probability that a value is in `sampled`. */
  readonly rate: number;
  /** Each sampled value's index in `listed`, or -1. Set only if the two are independent. */
  readonly overlap?: Int32Array;
  readonly counts: SampleCounts;
  /** The best guess at Σ g(f). */
  expectedSum(term: Term): number;
  /** A tighter `slack` for one value, if the sketch has one. */
  excessOf?(value: number): number;
  /** The samples that a level of IPv4 prefixes lists and no narrower one does, if there are levels. */
  prefixesAt?(level: number): Pick<Frequencies, 'listed' | 'slack'>;
}

const NOTHING = poolSummaries({ inside: [], edges: [] }, (counts: CountColumns) => counts);

/** The frequencies of summaries that have tables and no sample. Unlisted values are guessed unique. */
export function listedFrequencies<Summary extends { readonly count: number }>(
  summaries: Unpacked<Summary>,
  tableOf: (summary: Summary) => CountColumns,
  slack: number,
): Frequencies {
  const [listed, counts] = [poolSummaries(summaries, tableOf), sampleCounts(summaries)];
  const expectedSum = (term: Term) =>
    total(listed.expected.map((_, i) => expectedTerm(term, listed, i))) +
    (counts.expected - total(listed.expected)) * term.of(1);
  return { listed, slack, sampled: NOTHING, rate: 0, counts, expectedSum };
}

/** Calls `visit` with each count in `tallied`, and the number of values that have it. */
export function forEachTallied(
  { tallied }: Frequencies,
  visit: (count: number, values: number) => void,
): void {
  for (let count = 1; tallied && count < tallied.length; count++)
    if (tallied[count] > 0) visit(count, tallied[count]);
}

/** Which counts a bound is for: those without the edges, or with all of them. */
export type Column = 'inside' | 'outer';

/** The total number of samples in each column of PooledCounts, listed or not. */
export type SampleCounts = Readonly<Record<Column | 'expected', number>>;

export function sampleCounts(summaries: Unpacked<{ readonly count: number }>): SampleCounts {
  const inside = total(summaries.inside.map(({ count }) => count));
  return {
    inside,
    outer: total(allSummaries(summaries).map(({ count }) => count)),
    expected: inside + total(summaries.edges.map(({ summary, share }) => share * summary.count)),
  };
}

/** The function g in a sum Σ g(f) over value counts f. It is non-decreasing, and g(0) is 0. */
export interface Term {
  of(count: number): number;
  /** The mean of g(sure + X), where X is binomial with `trials` and probability `chance`. */
  mean(sure: number, trials: number, chance: number): number;
  /** Whether g is convex. If not, g must be 1 for every positive count. */
  readonly isConvex: boolean;
}

const MAX_SUMMED_TRIALS = 24;
/** Most counts are small, and a logarithm is slow. */
const SMALL_LOGS = Float64Array.from({ length: 1024 }, (_, count) => Math.log2(count));

export const DISTINCT: Term = {
  of: (count) => Number(count > 0),
  mean: (sure, trials, chance) => (sure > 0 ? 1 : 1 - (1 - chance) ** trials),
  isConvex: false,
};

export const SQUARE: Term = {
  of: (count) => count * count,
  mean: (sure, trials, chance) => (sure + trials * chance) ** 2 + trials * chance * (1 - chance),
  isConvex: true,
};

/** g(f) = f log2 f, from which entropy is computed. */
export const INFORMATION: Term = {
  of: information,
  mean(sure, trials, chance) {
    const mean = sure + trials * chance;
    if (chance === 0 || chance >= 1) return information(mean);
    if (trials > MAX_SUMMED_TRIALS) {
      // A second-order Taylor expansion, which is accurate only away from zero.
      return (
        information(mean) + Math.min(mean, (trials * chance * (1 - chance)) / (2 * Math.LN2 * mean))
      );
    }
    let sum = 0;
    for (let hits = 0, odds = (1 - chance) ** trials; hits <= trials; hits++) {
      sum += odds * information(sure + hits);
      odds *= ((trials - hits) / (hits + 1)) * (chance / (1 - chance));
    }
    return sum;
  },
  isConvex: true,
};

/** The expected g of one value's count, assuming that edge samples are in random order. */
export function expectedTerm(
  term: Term,
  { inside, outer, expected }: PooledCounts,
  index: number,
): number {
  const trials = outer[index] - inside[index];
  if (trials === 0) return term.of(inside[index]);
  return term.mean(inside[index], trials, Math.min((expected[index] - inside[index]) / trials, 1));
}

function information(count: number): number {
  if (count <= 1) return 0;
  const isSmall = count < SMALL_LOGS.length && Number.isInteger(count);
  return count * (isSmall ? SMALL_LOGS[count | 0] : Math.log2(count));
}
