import type { ByteReader, ByteWriter } from '../base/bytes.ts';
import type { Distribution } from './common/distribution.ts';
import { JoiningSketch } from './common/joining-sketch.ts';
import { poolRanges, rangeDistribution, rangesOfCounts } from './common/ranges.ts';
import {
  combine,
  exactLimits,
  prune,
  type RankLimits,
  rangesOfLimits,
  readLimits,
  writeLimits,
} from './common/rank-limits.ts';
import {
  addValueCounts,
  readValueCounts,
  splitValueCounts,
  type ValueCounts,
  writeValueCounts,
} from './common/value-counts.ts';
import { type Parts, type QuantileSketch, type SketchDescriptor, withDefaults } from './sketch.ts';

export interface GkSizes {
  /** How many samples a summary keeps. Each merge adds at most 1/entries to the rank error. */
  readonly entries: number;
}

export const GK: SketchDescriptor<'gk', GkSizes> = {
  name: 'gk',
  family: 'quantiles',
  settings: { entries: { default: 256, min: 2, max: 65_536 } },
  create: (sizes) => new GkSketch(sizes),
  typicalBytes: (samples) => Math.min(3 * samples, 1000),
};

interface Summary {
  /** NaN and the infinities. */
  readonly special: ValueCounts;
  readonly limits: RankLimits;
}

/**
 * Greenwald and Khanna's combine and prune. Its error is in the rank, and always holds.
 *
 * Layout: the special value counts, then the rank limits.
 */
export class GkSketch extends JoiningSketch<Summary> implements QuantileSketch {
  readonly family = 'quantiles';
  readonly #entries: number;

  constructor(sizes: Partial<GkSizes> = {}) {
    super();
    this.#entries = withDefaults(GK, sizes).entries;
  }

  distribution(parts: Parts): Distribution {
    return rangeDistribution(
      poolRanges(this.summariesOf(parts), ({ special, limits }) => [
        rangesOfCounts(special),
        rangesOfLimits(limits),
      ]),
    );
  }

  protected exact(counts: ValueCounts): Summary {
    const [finite, special] = splitValueCounts(counts, Number.isFinite);
    return { special, limits: exactLimits(finite) };
  }

  protected join(a: Summary, b: Summary): Summary {
    return { special: addValueCounts(a.special, b.special), limits: combine(a.limits, b.limits) };
  }

  protected shrink({ special, limits }: Summary, scale: number): Summary {
    return { special, limits: prune(limits, scale * this.#entries) };
  }

  protected write(writer: ByteWriter, { special, limits }: Summary): void {
    writeValueCounts(writer, special);
    writeLimits(writer, limits);
  }

  protected read(reader: ByteReader): Summary {
    return { special: readValueCounts(reader), limits: readLimits(reader) };
  }
}
