// Greenwald and Khanna's summary: some of the samples, each with certain limits on its rank.

import type { ByteReader, ByteWriter } from '../../base/bytes.ts';
import type { Ranges } from './ranges.ts';
import {
  readCounts,
  readValueCounts,
  type ValueCounts,
  writeCounts,
  writeValueCounts,
} from './value-counts.ts';

/** Any entries but the first and the last can be dropped, and the rest stay true. */
export interface RankLimits {
  /** Finite and ascending, from the lowest sample to the highest. */
  readonly values: readonly number[];
  /** At least this many samples are at or below the value. */
  readonly through: readonly number[];
  /** At most this many are below it. */
  readonly below: readonly number[];
}

export const NO_LIMITS: RankLimits = { values: [], through: [], below: [] };

export function countOf({ through }: RankLimits): number {
  return through.at(-1) ?? 0;
}

export function exactLimits({ values, counts }: ValueCounts): RankLimits {
  let seen = 0;
  const through = counts.map((count) => {
    seen += count;
    return seen;
  });
  return { values, through, below: through.map((rank, i) => rank - counts[i]) };
}

/** The limits of both sets of samples together, at the values of both. */
export function combine(a: RankLimits, b: RankLimits): RankLimits {
  const [values, through, below]: number[][] = [[], [], []];
  const [aCount, bCount] = [countOf(a), countOf(b)];
  const [aLength, bLength] = [a.values.length, b.values.length];
  for (let i = 0, j = 0; i < aLength || j < bLength; ) {
    const value = Math.min(
      i < aLength ? a.values[i] : Infinity,
      j < bLength ? b.values[j] : Infinity,
    );
    values.push(value);
    below.push((i < aLength ? a.below[i] : aCount) + (j < bLength ? b.below[j] : bCount));
    if (i < aLength && a.values[i] === value) i++;
    if (j < bLength && b.values[j] === value) j++;
    through.push((i > 0 ? a.through[i - 1] : 0) + (j > 0 ? b.through[j - 1] : 0));
  }
  return { values, through, below };
}

export function entriesAt(limits: RankLimits, indexes: readonly number[]): RankLimits {
  const pick = (column: readonly number[]) => indexes.map((i) => column[i]);
  return { values: pick(limits.values), through: pick(limits.through), below: pick(limits.below) };
}

/** Keeps at most `size` entries, so that as few ranks as possible lie between two neighbours. */
export function prune(limits: RankLimits, size: number): RankLimits {
  if (limits.values.length <= size) return limits;
  let [low, high] = [0, countOf(limits)];
  while (low < high) {
    const gap = Math.floor((low + high) / 2);
    if (indexesFor(limits, gap).length <= size) high = gap;
    else low = gap + 1;
  }
  return entriesAt(limits, indexesFor(limits, low));
}

function indexesFor({ through, below }: RankLimits, maxGap: number): number[] {
  const indexes = [0];
  for (let i = 1, last = 0; i < below.length; i++) {
    if (i + 1 < below.length && below[i + 1] - through[last] <= maxGap) continue;
    indexes.push(i);
    last = i;
  }
  return indexes;
}

/** For each run of ranks, the entries between which its samples must lie. */
export function rangesOfLimits(limits: RankLimits): Ranges {
  const { values, through, below } = limits;
  const [lows, highs, counts]: number[][] = [[], [], []];
  for (let done = 0, low = 0, high = 0, count = countOf(limits); done < count; ) {
    while (through[high] <= done) high++;
    while (low + 1 < values.length && below[low + 1] <= done) low++;
    const end = Math.min(through[high], low + 1 < values.length ? below[low + 1] : count);
    lows.push(values[low]);
    highs.push(values[high]);
    counts.push(end - done);
    done = end;
  }
  return { lows, highs, counts };
}

/** Layout: the values with 1 + each step in `through`, then 1 + the gap before each value. */
export function writeLimits(writer: ByteWriter, { values, through, below }: RankLimits): void {
  const past = (rank: number, i: number) => 1 + rank - (i > 0 ? through[i - 1] : 0);
  writeValueCounts(writer, { values, counts: through.map(past) });
  writeCounts(writer, below.map(past));
}

export function readLimits(reader: ByteReader): RankLimits {
  const { values, counts: through } = readValueCounts(reader);
  const below = readCounts(reader, values.length);
  for (let i = 0, last = 0; i < values.length; last = through[i++]) {
    through[i] += last - 1;
    below[i] += last - 1;
  }
  return { values, through, below };
}
