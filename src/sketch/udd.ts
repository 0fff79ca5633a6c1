import { ByteReader, pack } from '../model/bytes.ts';
import type { Samples } from '../model/samples.ts';
import { type Distribution, pointDistribution } from './distribution.ts';
import { KeyCounter } from './key-counter.ts';
import { collapseKeys, LogBins } from './log-bins.ts';
import { allSummaries, poolSummaries, poolTallies, unpackParts } from './pool.ts';
import type { Parts, QuantileSketch } from './sketch.ts';
import {
  addTallies,
  emptyTally,
  readTally,
  sumTallies,
  type Tally,
  tallyOf,
  writeTally,
} from './tally.ts';

export interface UddSizes {
  /** A summary counts each value exactly while it has no more than this many. */
  readonly exactValues: number;
  /** Bins collapse in pairs until there are no more than this many... */
  readonly bins: number;
  /** ...or until one more collapse would give a larger error than this. */
  readonly relativeError: number;
}

export const UDD_SIZES: UddSizes = { exactValues: 32, bins: 32, relativeError: 0.01 };

/** The level of a summary that counts values. At any other level it counts keys of LogBins. */
const EXACT = -1;

interface Summary {
  readonly level: number;
  readonly tally: Tally;
}

/**
 * Exact value counts (QLOVE, Lim et al.) that turn into a UDDSketch (Epicoco et al.). Its error is
 * relative to the value and always holds. A summary does not depend on the order of its merges.
 *
 * Layout: one byte for level + 1, then a tally if exact. Otherwise the number of bins, and for each
 * varint(2 * count + hasGap), then the number of keys skipped if it has a gap.
 */
export class UddSketch implements QuantileSketch {
  readonly family = 'quantiles';
  readonly #sizes: UddSizes;
  readonly #bins: LogBins;

  constructor(sizes: Partial<UddSizes> = {}) {
    this.#sizes = { ...UDD_SIZES, ...sizes };
    this.#bins = new LogBins(this.#sizes.relativeError);
  }

  summarize({ values }: Samples): Uint8Array {
    return packSummary(this.#shrink({ level: EXACT, tally: tallyOf(values) }));
  }

  merge(older: Uint8Array, newer: Uint8Array): Uint8Array {
    const level = Math.max(levelOf(older), levelOf(newer));
    const tally = addTallies(this.#at(level, unpack(older)), this.#at(level, unpack(newer)));
    return packSummary(this.#shrink({ level, tally }));
  }

  readonly fold = (summaries: readonly Uint8Array[]): Uint8Array => {
    const level = coarsestOf(summaries);
    if (level > EXACT)
      return packSummary({ level, tally: this.#countKeys(summaries, level).toTally() });
    return packSummary({
      level,
      tally: sumTallies(summaries.map((summary) => unpack(summary).tally)),
    });
  };

  distribution(parts: Parts): Distribution {
    const level = coarsestOf(allSummaries(parts));
    if (level === EXACT) {
      const raw = { level, tally: tallyOf(parts.raw) };
      return pointDistribution(
        poolSummaries(unpackParts(parts, unpack, raw), ({ tally }) => tally),
      );
    }
    const counter = this.#countKeys(parts.inside, level);
    for (const value of parts.raw) counter.add(this.#bins.keyOf(value, level), 1);

    const pool = poolTallies(
      counter.toTally(),
      parts.edges.map(({ summary, share }) => ({ tally: this.#at(level, unpack(summary)), share })),
    );
    return {
      pool,
      lowOf: (cell) => this.#bins.lowOf(pool.values[cell], level),
      highOf: (cell) => this.#bins.highOf(pool.values[cell], level),
      rankError: 0,
    };
  }

  #shrink(summary: Summary): Summary {
    const { exactValues, bins } = this.#sizes;
    if (summary.level === EXACT && summary.tally.values.length <= exactValues) return summary;
    const finest = Math.max(summary.level, 0);
    const keys = this.#at(finest, summary);
    let level = finest;
    while (level < this.#bins.coarsest && binsAfter(keys.values, level - finest) > bins) level++;
    return { level, tally: this.#at(level, { level: finest, tally: keys }) };
  }

  /** The summary's counts at a level that is no finer than its own. */
  #at(level: number, summary: Summary): Tally {
    if (summary.level === level) return summary.tally;
    if (summary.level === EXACT) return this.#bins.keysOf(summary.tally, level);
    return collapseKeys(summary.tally, level - summary.level);
  }

  #countKeys(summaries: readonly Uint8Array[], level: number): KeyCounter {
    const counter = new KeyCounter();
    for (const summary of summaries) {
      const shift = level - levelOf(summary);
      if (levelOf(summary) > EXACT)
        readBins(summary, (key, count) => counter.add(key >> shift, count));
      else {
        const { values, counts } = unpack(summary).tally;
        for (let i = 0; i < values.length; i++)
          counter.add(this.#bins.keyOf(values[i], level), counts[i]);
      }
    }
    return counter;
  }
}

function coarsestOf(summaries: readonly Uint8Array[]): number {
  return summaries.reduce((level, summary) => Math.max(level, levelOf(summary)), EXACT);
}

function binsAfter(keys: readonly number[], collapses: number): number {
  let bins = 1;
  for (let i = 1; i < keys.length; i++) if ((keys[i] ^ keys[i - 1]) >> collapses) bins++;
  return bins;
}

function levelOf(summary: Uint8Array): number {
  return summary[0] - 1;
}

function packSummary({ level, tally }: Summary): Uint8Array {
  return pack((writer) => {
    writer.varint(level + 1);
    if (level === EXACT) return writeTally(writer, tally);
    writer.varint(tally.values.length);
    tally.values.forEach((key, i) => {
      const gap = i === 0 ? key : key - tally.values[i - 1] - 1;
      writer.varint(2 * tally.counts[i] + Number(gap > 0));
      if (gap > 0) writer.varint(gap);
    });
  });
}

function readBins(summary: Uint8Array, add: (key: number, count: number) => void): void {
  const reader = new ByteReader(summary, 1);
  for (let left = reader.varint(), key = 0; left > 0; left--, key++) {
    const entry = reader.varint();
    const hasGap = entry & 1;
    if (hasGap) key += reader.varint();
    add(key, (entry - hasGap) / 2);
  }
}

function unpack(summary: Uint8Array): Summary {
  const level = levelOf(summary);
  if (level === EXACT) return { level, tally: readTally(new ByteReader(summary, 1)) };
  const tally = emptyTally();
  readBins(summary, (key, count) => {
    tally.values.push(key);
    tally.counts.push(count);
  });
  return { level, tally };
}
