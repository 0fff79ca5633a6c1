import { ByteReader, pack } from '../../base/bytes.ts';
import type { Samples } from '../../base/samples.ts';
import { type Distribution, pointDistribution } from '../common/distribution.ts';
import type { PooledCounts } from '../common/pooled-counts.ts';
import { allSummaries, poolSummaries, unpackParts } from '../common/pooled-counts.ts';
import {
  addValueCounts,
  readValueCounts,
  sumValueCounts,
  type ValueCounts,
  valueCountsOf,
  writeValueCounts,
} from '../common/value-counts.ts';
import type { CertainParts, Parts, QuantileSketch, SketchDescriptor } from '../sketch.ts';
import { FOLD_SCALE, withDefaults } from '../sketch.ts';
import { KeyCounter } from './key-counter.ts';
import { LogBins } from './log-bins.ts';
import { readBins, readPlainBins, writeBins, writePlainBins } from './packed-bins.ts';

export interface UddSizes {
  /** A summary counts each value exactly while it has at most this many distinct values. */
  readonly exactValues: number;
  /** Beyond that, bins collapse in pairs until there are at most this many... */
  readonly bins: number;
  /** ...or until one more collapse would exceed this relative error. */
  readonly relativeError: number;
}

export const UDD: SketchDescriptor<'udd', UddSizes> = {
  name: 'udd',
  family: 'quantiles',
  settings: {
    exactValues: { default: 32, min: 0, max: 65_536 },
    bins: { default: 32, min: 1, max: 65_536 },
    relativeError: { default: 0.01, min: 0.0001, max: 0.5, isFraction: true, isStructural: true },
  },
  create: (sizes) => new UddSketch(sizes),
  typicalBytes: (samples) => Math.min(samples, 120),
};

/** The level of a summary that counts exact values. Other levels count keys of LogBins. */
const EXACT = -1;
/** Added to a summary's first byte if its bins are in the fast layout of `fold`'s results. */
const PLAIN_BINS_FLAG = 64;

/** Shared by all UddSketch instances, and empty between calls. */
const counter = new KeyCounter();

/**
 * Exact value counts (QLOVE, Lim et al.) that grow into a UDDSketch (Epicoco et al.). Its error is
 * relative to the value and always holds. A summary does not depend on the order of merges.
 *
 * Layout: one byte for level + 1, then value counts if exact, or else packed bins.
 */
export class UddSketch implements QuantileSketch {
  readonly family = 'quantiles';
  readonly sizes: UddSizes;
  readonly logBins: LogBins;

  constructor(sizes: Partial<UddSizes> = {}) {
    this.sizes = withDefaults(UDD, sizes);
    this.logBins = new LogBins(this.sizes.relativeError);
  }

  summarize({ values }: Samples): Uint8Array {
    return this.#fromValueCounts(valueCountsOf(values));
  }

  merge(older: Uint8Array, newer: Uint8Array): Uint8Array {
    const level = Math.max(levelOf(older), levelOf(newer));
    if (level === EXACT)
      return this.#fromValueCounts(addValueCounts(countsIn(older), countsIn(newer)));
    this.#count(older, level);
    this.#count(newer, level);
    const { values, inside } = counter.drain();
    return this.#fromBins(values, inside, level);
  }

  /** Too many exact values become the finest bins: faster to read, and accurate to 6 digits. */
  readonly fold = (parts: CertainParts): Uint8Array => {
    const coarsest = coarsestOf(parts.inside);
    const level = Math.max(coarsest, 0);
    const { values, inside } = this.#pool({ ...parts, edges: [] }, level);
    if (coarsest > EXACT || values.length > FOLD_SCALE * this.sizes.exactValues)
      return packBins(level + PLAIN_BINS_FLAG, values, inside);
    return packValueCounts(
      sumValueCounts([...parts.inside.map(countsIn), valueCountsOf(parts.raw)]),
    );
  };

  distribution(parts: Parts): Distribution {
    const level = coarsestOf(allSummaries(parts));
    if (level === EXACT) {
      const summaries = unpackParts(parts, countsIn, valueCountsOf(parts.raw));
      return pointDistribution(poolSummaries(summaries, (counts) => counts));
    }
    return this.distributionOf(this.#pool(parts, level), level);
  }

  /** The distribution of pooled counts: of bins at a level, or at level -1 of exact values. */
  distributionOf(pool: PooledCounts, level: number): Distribution {
    if (level === EXACT) return pointDistribution(pool);
    return {
      pool,
      lowOf: (cell) => this.logBins.lowOf(pool.values[cell], level),
      highOf: (cell) => this.logBins.highOf(pool.values[cell], level),
      rankError: 0,
    };
  }

  #pool({ inside, raw, edges }: Parts, level: number): PooledCounts {
    for (const summary of inside) this.#count(summary, level);
    for (let i = 0; i < raw.length; i++) counter.add(this.logBins.keyOf(raw[i], level), 1);
    for (const { summary, share } of edges) this.#count(summary, level, share);
    return counter.drain();
  }

  /** Adds a summary to `counter`, at its own level or a coarser one. An edge has a `share`. */
  #count(summary: Uint8Array, level: number, share?: number): void {
    if (levelOf(summary) > EXACT) {
      const read = summary[0] > PLAIN_BINS_FLAG ? readPlainBins : readBins;
      read(new ByteReader(summary, 1), level - levelOf(summary), counter, share);
      return;
    }
    const { values, counts } = countsIn(summary);
    for (let i = 0; i < values.length; i++)
      counter.add(this.logBins.keyOf(values[i], level), counts[i], share);
  }

  #fromValueCounts(list: ValueCounts): Uint8Array {
    if (list.values.length <= this.sizes.exactValues) return packValueCounts(list);
    const keys = list.values.map((value) => this.logBins.keyOf(value, 0));
    return this.#fromBins(keys, list.counts, 0);
  }

  /** Collapses bins to the size limit and encodes them. Keys must ascend, and may repeat. */
  #fromBins(keys: ArrayLike<number>, counts: ArrayLike<number>, finest: number): Uint8Array {
    const collapses = collapsesFor(keys, this.sizes.bins, this.logBins.coarsest - finest);
    const collapsed: ValueCounts = { values: [], counts: [] };
    for (let i = 0, last = -1; i < keys.length; i++) {
      const key = keys[i] >> collapses;
      if (last >= 0 && key === collapsed.values[last]) collapsed.counts[last] += counts[i];
      else {
        collapsed.values[++last] = key;
        collapsed.counts[last] = counts[i];
      }
    }
    return packBins(finest + collapses, collapsed.values, collapsed.counts);
  }
}

function coarsestOf(summaries: readonly Uint8Array[]): number {
  return summaries.reduce((level, summary) => Math.max(level, levelOf(summary)), EXACT);
}

/** The fewest collapses, up to `max`, that leave at most `bins` distinct keys. */
function collapsesFor(keys: ArrayLike<number>, bins: number, max: number): number {
  // Two adjacent keys stay apart for as many collapses as their XOR has bits.
  let [low, high] = [0, max];
  while (low < high) {
    const collapses = (low + high) >> 1;
    let left = 1;
    for (let i = 1; i < keys.length; i++) if ((keys[i] ^ keys[i - 1]) >> collapses) left++;
    if (left > bins) low = collapses + 1;
    else high = collapses;
  }
  return low;
}

function levelOf(summary: Uint8Array): number {
  return (summary[0] % PLAIN_BINS_FLAG) - 1;
}

function countsIn(summary: Uint8Array): ValueCounts {
  return readValueCounts(new ByteReader(summary, 1));
}

function packValueCounts(list: ValueCounts): Uint8Array {
  return pack((writer) => {
    writer.varint(EXACT + 1);
    writeValueCounts(writer, list);
  });
}

function packBins(level: number, keys: ArrayLike<number>, counts: ArrayLike<number>): Uint8Array {
  return pack((writer) => {
    writer.varint(level + 1);
    (level >= PLAIN_BINS_FLAG ? writePlainBins : writeBins)(writer, keys, counts);
  });
}
