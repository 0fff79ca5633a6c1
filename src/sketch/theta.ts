import { ByteReader, pack } from '../model/bytes.ts';
import type { Samples } from '../model/samples.ts';
import { type Frequencies, sampleCounts } from './frequencies.ts';
import { expectedTerm, type Term } from './frequency-terms.ts';
import { HASH_RANGE, hashNumber } from './hash.ts';
import { allSummaries, poolSummaries, unpackParts } from './pool.ts';
import { FOLD_SCALE, type FrequencySketch, type Parts } from './sketch.ts';
import {
  commonest,
  filterTally,
  precedes,
  readTally,
  sumTallies,
  type Tally,
  tallyOf,
  total,
  writeTally,
} from './tally.ts';

export interface ThetaSizes {
  /** How many values a summary counts exactly: all of them at first, then a random share. */
  readonly values: number;
  /** How many of the commonest values it lists besides. */
  readonly commonest: number;
}

export const THETA_SIZES: ThetaSizes = { values: 1024, commonest: 128 };

const SEED = 0x7e7a;

interface Summary {
  readonly count: number;
  /** `sample` has every value whose hash is under this. At HASH_RANGE, it is also the table. */
  readonly threshold: number;
  readonly sample: Tally;
  /** Lower bounds, at most `slack` too low. They never depend on a hash, which would bias sums. */
  readonly table: Tally;
  readonly slack: number;
}

/**
 * An exact map that turns into a theta sketch with exact counts, and a table of the largest counts.
 *
 * Layout: count, HASH_RANGE - threshold and the sample; then slack and the table, unless exact.
 */
export class ThetaSketch implements FrequencySketch {
  readonly family = 'frequencies';
  readonly #sizes: ThetaSizes;

  constructor(sizes: Partial<ThetaSizes> = {}) {
    this.#sizes = { ...THETA_SIZES, ...sizes };
  }

  summarize({ values }: Samples): Uint8Array {
    return packSummary(shrink(exactSummary(tallyOf(values)), this.#sizes));
  }

  merge(older: Uint8Array, newer: Uint8Array): Uint8Array {
    return packSummary(shrink(join([unpack(older), unpack(newer)]), this.#sizes));
  }

  readonly fold = (summaries: readonly Uint8Array[]): Uint8Array => {
    const sizes = {
      values: FOLD_SCALE * this.#sizes.values,
      commonest: FOLD_SCALE * this.#sizes.commonest,
    };
    return packSummary(shrink(join(summaries.map(unpack)), sizes));
  };

  frequencies(parts: Parts): Frequencies {
    const summaries = unpackParts(parts, unpack, exactSummary(tallyOf(parts.raw)));
    const all = allSummaries(summaries);
    const threshold = Math.min(...all.map((summary) => summary.threshold));
    const listed = poolSummaries(summaries, ({ table }) => table);
    const frequencies: Frequencies = {
      listed,
      slack: total(all.map(({ slack }) => slack)),
      sampled:
        threshold === HASH_RANGE
          ? listed
          : poolSummaries(summaries, (summary) => under(threshold, summary)),
      rate: threshold / HASH_RANGE,
      listsApart: true,
      counts: sampleCounts(summaries),
      expectedSum: (term) => expectedSum(frequencies, term),
    };
    return frequencies;
  }
}

function join(summaries: readonly Summary[]): Summary {
  const threshold = Math.min(...summaries.map((summary) => summary.threshold));
  const sample = sumTallies(summaries.map((summary) => under(threshold, summary)));
  return {
    count: total(summaries.map(({ count }) => count)),
    threshold,
    sample,
    table: threshold === HASH_RANGE ? sample : sumTallies(summaries.map(({ table }) => table)),
    slack: total(summaries.map(({ slack }) => slack)),
  };
}

function shrink(summary: Summary, sizes: ThetaSizes): Summary {
  const { values } = summary.sample;
  const isFull = values.length > sizes.values;
  if (!isFull && summary.threshold === HASH_RANGE) return summary;
  const threshold = isFull
    ? new Uint32Array(values.map((value) => hashNumber(value, SEED))).sort()[sizes.values]
    : summary.threshold;
  const { kept, dropped } = commonest(summary.table, sizes.commonest);
  const sample = under(threshold, summary);
  return { count: summary.count, threshold, sample, table: kept, slack: summary.slack + dropped };
}

/**
 * The tables' sum, plus what the sample says that they miss. How many samples they miss is known
 * exactly, so a regression on that corrects for a sample that came out too large or too small.
 */
function expectedSum({ listed, sampled, rate, counts }: Frequencies, term: Term): number {
  let sum = 0;
  for (let i = 0; i < listed.values.length; i++) sum += expectedTerm(term, listed, i);

  let missedTerms = 0;
  let missedSamples = 0;
  let covariance = 0;
  let variance = 0;
  for (let i = 0, j = 0; i < sampled.values.length; i++) {
    while (j < listed.values.length && precedes(listed.values[j], sampled.values[i])) j++;
    const isListed = Object.is(listed.values[j], sampled.values[i]);
    const samples = sampled.expected[i] - (isListed ? listed.expected[j] : 0);
    const terms = expectedTerm(term, sampled, i) - (isListed ? expectedTerm(term, listed, j) : 0);
    missedTerms += terms;
    missedSamples += samples;
    covariance += samples * terms;
    variance += samples * samples;
  }
  if (variance === 0) return sum;
  const shortfall = counts.expected - total(listed.expected) - missedSamples / rate;
  return sum + missedTerms / rate + (covariance / variance) * shortfall;
}

function under(threshold: number, summary: Summary): Tally {
  if (threshold === summary.threshold) return summary.sample;
  return filterTally(summary.sample, (value) => hashNumber(value, SEED) < threshold);
}

function exactSummary(tally: Tally): Summary {
  return {
    count: total(tally.counts),
    threshold: HASH_RANGE,
    sample: tally,
    table: tally,
    slack: 0,
  };
}

function packSummary({ count, threshold, sample, table, slack }: Summary): Uint8Array {
  return pack((writer) => {
    writer.varint(count);
    writer.varint(HASH_RANGE - threshold);
    writeTally(writer, sample);
    if (threshold === HASH_RANGE) return;
    writer.varint(slack);
    writeTally(writer, table);
  });
}

function unpack(summary: Uint8Array): Summary {
  const reader = new ByteReader(summary);
  const count = reader.varint();
  const threshold = HASH_RANGE - reader.varint();
  const sample = readTally(reader);
  if (threshold === HASH_RANGE) return exactSummary(sample);
  const slack = reader.varint();
  return { count, threshold, sample, slack, table: readTally(reader) };
}
