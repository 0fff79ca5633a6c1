import { ByteReader, pack } from '../model/bytes.ts';
import type { Samples } from '../model/samples.ts';
import { type Distribution, pointDistribution } from './distribution.ts';
import { KeyCounter } from './key-counter.ts';
import { collapseKeys, LogBins } from './log-bins.ts';
import { allSummaries, poolSummaries, unpackParts } from './pool.ts';
import { FOLD_SCALE, type Parts, type QuantileSketch } from './sketch.ts';
import {
  type AddCount,
  addTallies,
  emptyTally,
  readEntries,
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

/** Shared, and empty between calls. */
const counter = new KeyCounter();
const countInside: AddCount = (key, count) => counter.add(key, count);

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

  /** Many exact values become the finest bins, which are quicker to read and as good to 6 digits. */
  readonly fold = (summaries: readonly Uint8Array[]): Uint8Array => {
    const coarsest = coarsestOf(summaries);
    const level = Math.max(coarsest, 0);
    for (const summary of summaries) this.#readKeys(summary, level, countInside);
    const { values, inside } = counter.drain();
    if (coarsest > EXACT || values.length > FOLD_SCALE * this.#sizes.exactValues)
      return packBins(level, values, inside);
    return packSummary({
      level: EXACT,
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
    for (const summary of parts.inside) this.#readKeys(summary, level, countInside);
    for (let i = 0; i < parts.raw.length; i++)
      counter.add(this.#bins.keyOf(parts.raw[i], level), 1);
    for (const { summary, share } of parts.edges) {
      this.#readKeys(summary, level, (key, count) => counter.addFromEdge(key, count, share));
    }
    const pool = counter.drain();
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

  /** Gives each count with its key at `level`, and builds no tally. */
  #readKeys(summary: Uint8Array, level: number, add: AddCount): void {
    if (levelOf(summary) > EXACT) readBins(summary, level - levelOf(summary), add);
    else
      readEntries(new ByteReader(summary, 1), (value, count) =>
        add(this.#bins.keyOf(value, level), count),
      );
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
  if (level > EXACT) return packBins(level, tally.values, tally.counts);
  return pack((writer) => {
    writer.varint(level + 1);
    writeTally(writer, tally);
  });
}

function packBins(level: number, keys: readonly number[], counts: ArrayLike<number>): Uint8Array {
  return pack((writer) => {
    writer.varint(level + 1);
    writer.varint(keys.length);
    for (let i = 0; i < keys.length; i++) {
      const gap = i === 0 ? keys[0] : keys[i] - keys[i - 1] - 1;
      writer.varint(2 * counts[i] + Number(gap > 0));
      if (gap > 0) writer.varint(gap);
    }
  });
}

function readBins(summary: Uint8Array, collapses: number, add: AddCount): void {
  const reader = new ByteReader(summary, 1);
  for (let left = reader.varint(), key = 0; left > 0; left--, key++) {
    const entry = reader.varint();
    const hasGap = entry & 1;
    if (hasGap) key += reader.varint();
    add(key >> collapses, (entry - hasGap) / 2);
  }
}

function unpack(summary: Uint8Array): Summary {
  const level = levelOf(summary);
  if (level === EXACT) return { level, tally: readTally(new ByteReader(summary, 1)) };
  const tally = emptyTally();
  readBins(summary, 0, (key, count) => {
    tally.values.push(key);
    tally.counts.push(count);
  });
  return { level, tally };
}
