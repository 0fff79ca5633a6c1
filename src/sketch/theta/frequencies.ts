// What a window's theta summaries know together.

import { countBefore } from '../../base/samples.ts';
import {
  expectedTerm,
  type Frequencies,
  forEachTallied,
  sampleCounts,
  type Term,
} from '../common/frequencies.ts';
import { LONG_HASH_RANGE } from '../common/hash.ts';
import { allSummaries, poolSummaries, type Unpacked } from '../common/pooled-counts.ts';
import { appendCount, type CountColumns, emptyValueCounts, total } from '../common/value-counts.ts';
import { hashesBelow, type Summary, thetaHash, thresholdOf } from './summary.ts';

/** Counts from this one up are rare, and are not tallied. */
const MAX_TALLIED = 256;
const CELLS_PER_HASH = 4;

/** With `mayTally`, it tallies the hashes that only the first summary has, which suits a fold. */
export function frequenciesOf(
  summaries: Unpacked<Summary<CountColumns>>,
  mayTally: boolean,
): Frequencies {
  const all = allSummaries(summaries);
  const threshold = thresholdOf(all);
  const listed = poolSummaries(summaries, ({ table }) => table);
  const frequencies: Frequencies = {
    listed,
    slack: total(all.map(({ slack }) => slack)),
    ...(threshold === LONG_HASH_RANGE
      ? { sampled: listed }
      : sampleOf(summaries, listed.values, threshold, mayTally)),
    rate: threshold / LONG_HASH_RANGE,
    counts: sampleCounts(summaries),
    expectedSum: (term) => expectedSum(frequencies, term),
  };
  return frequencies;
}

function sampleOf(
  { inside: [first, ...others], edges }: Unpacked<Summary<CountColumns>>,
  listed: ArrayLike<number>,
  threshold: number,
  mayTally: boolean,
): Pick<Frequencies, 'sampled' | 'tallied' | 'overlap'> {
  const [listedHashes, cells]: number[][] = [[], []];
  for (let cell = 0; cell < listed.length; cell++) {
    const hash = thetaHash(listed[cell]);
    if (hash >= threshold) continue;
    listedHashes.push(hash);
    cells.push(cell);
  }
  const rest = {
    inside: others.map((summary) => hashesBelow(threshold, summary)),
    edges: edges.map(({ summary, share }) => ({ summary: hashesBelow(threshold, summary), share })),
  };
  const { shared, tallied } =
    mayTally && first.hashes
      ? tally(first.hashes, threshold, [
          listedHashes,
          ...allSummaries(rest).map(({ values }) => values),
        ])
      : { shared: hashesBelow(threshold, first), tallied: undefined };
  const sampled = poolSummaries({ ...rest, inside: [shared, ...rest.inside] }, (hashes) => hashes);
  const overlap = new Int32Array(sampled.values.length).fill(-1);
  listedHashes.forEach((hash, i) => {
    overlap[countBefore(sampled.values, hash)] = cells[i];
  });
  return { sampled, tallied, overlap };
}

/** Splits the hashes below `threshold` into those that `elsewhere` may have, and a tally of the rest. */
function tally(
  { values, counts }: CountColumns,
  threshold: number,
  elsewhere: readonly ArrayLike<number>[],
): { shared: CountColumns; tallied: Int32Array } {
  const length = countBefore(values, threshold);
  // A hash that only shares a cell with another is listed too, which does no harm.
  const cells = new Uint8Array(CELLS_PER_HASH * length + 1);
  const scale = (cells.length - 1) / threshold;
  for (const hashes of elsewhere)
    for (let i = 0; i < hashes.length; i++) cells[(hashes[i] * scale) | 0] = 1;
  const shared = emptyValueCounts();
  const tallied = new Int32Array(MAX_TALLIED);
  for (let i = 0; i < length; i++) {
    if (cells[(values[i] * scale) | 0] || counts[i] >= MAX_TALLIED)
      appendCount(shared, values[i], counts[i]);
    else tallied[counts[i] | 0]++;
  }
  return { shared, tallied };
}

/**
 * Estimates Σ g(f) as the tables' sum plus what the sample says that they miss. The number of
 * missed samples is known exactly, so a regression on it corrects a too large or too small sample.
 */
function expectedSum(frequencies: Frequencies, term: Term): number {
  const { listed, sampled, overlap, rate, counts } = frequencies;
  let sum = 0;
  for (let i = 0; i < listed.values.length; i++) sum += expectedTerm(term, listed, i);
  if (!overlap) return sum;

  const missed = { terms: 0, samples: 0, covariance: 0, variance: 0 };
  const add = (terms: number, samples: number, values: number) => {
    missed.terms += values * terms;
    missed.samples += values * samples;
    missed.covariance += values * samples * terms;
    missed.variance += values * samples * samples;
  };
  forEachTallied(frequencies, (count, values) => add(term.of(count), count, values));
  for (let i = 0; i < sampled.values.length; i++) {
    const cell = overlap[i];
    const samples = sampled.expected[i] - (cell >= 0 ? listed.expected[cell] : 0);
    const terms =
      expectedTerm(term, sampled, i) - (cell >= 0 ? expectedTerm(term, listed, cell) : 0);
    add(terms, samples, 1);
  }
  if (missed.variance === 0) return sum;
  const shortfall = counts.expected - total(listed.expected) - missed.samples / rate;
  return sum + missed.terms / rate + (missed.covariance / missed.variance) * shortfall;
}
