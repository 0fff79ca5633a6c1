import type { ByteReader, ByteWriter } from '../../base/bytes.ts';
import type { Distribution } from '../common/distribution.ts';
import { JoiningSketch } from '../common/joining-sketch.ts';
import { poolRanges, rangeDistribution, rangesOfCounts } from '../common/ranges.ts';
import {
  combine,
  exactLimits,
  NO_LIMITS,
  prune,
  type RankLimits,
  rangesOfLimits,
  readLimits,
  writeLimits,
} from '../common/rank-limits.ts';
import {
  addValueCounts,
  readValueCounts,
  splitValueCounts,
  type ValueCounts,
  writeValueCounts,
} from '../common/value-counts.ts';
import { type Parts, type QuantileSketch, type SketchDescriptor, withDefaults } from '../sketch.ts';
import {
  addForests,
  type Forest,
  leavesOf,
  NO_FOREST,
  pushUp,
  rangesOfForest,
  readForest,
  writeForest,
} from './tree.ts';

export interface QdigestSizes {
  /** A node is full at 1/nodes of the samples. The rank error is that times the trees' height. */
  readonly nodes: number;
}

export const QDIGEST: SketchDescriptor<'qdigest', QdigestSizes> = {
  name: 'qdigest',
  family: 'quantiles',
  settings: { nodes: { default: 1024, min: 8, max: 65_536 } },
  create: (sizes) => new QdigestSketch(sizes),
  typicalBytes: (samples) => Math.min(2 * samples, 800),
};

/** The trees take whole numbers from 0 up to, but not including, this. */
const UNIVERSE = 2 ** 48;
/** A listed value takes about the room of this many nodes. */
const NODES_PER_VALUE = 4;

interface Summary {
  /** All values while they are few, and after that NaN and the infinities. */
  readonly exact: ValueCounts;
  readonly forest: Forest;
  /** The finite values that the trees cannot take, kept as `gk` does. */
  readonly others: RankLimits;
}

/**
 * A q-digest, for whole numbers. Its error is in the rank, always holds, and does not grow with
 * merges.
 *
 * Layout: the exact value counts, the trees, then the others' rank limits.
 */
export class QdigestSketch extends JoiningSketch<Summary> implements QuantileSketch {
  readonly family = 'quantiles';
  readonly #nodes: number;

  constructor(sizes: Partial<QdigestSizes> = {}) {
    super();
    this.#nodes = withDefaults(QDIGEST, sizes).nodes;
  }

  distribution(parts: Parts): Distribution {
    return rangeDistribution(
      poolRanges(this.summariesOf(parts), ({ exact, forest, others }) => [
        rangesOfCounts(exact),
        rangesOfForest(forest),
        rangesOfLimits(others),
      ]),
    );
  }

  protected exact(counts: ValueCounts): Summary {
    return { exact: counts, forest: NO_FOREST, others: NO_LIMITS };
  }

  protected join(a: Summary, b: Summary): Summary {
    return {
      exact: addValueCounts(a.exact, b.exact),
      forest: addForests(a.forest, b.forest),
      others: combine(a.others, b.others),
    };
  }

  protected shrink(summary: Summary, scale: number): Summary {
    const { exact, forest, others } = summary;
    const maxValues = Math.floor((scale * this.#nodes) / NODES_PER_VALUE);
    const isExact = forest.nodes.length === 0 && others.values.length === 0;
    if (isExact && exact.values.length <= maxValues) return summary;
    const [finite, special] = splitValueCounts(exact, Number.isFinite);
    const [whole, rest] = splitValueCounts(finite, isInUniverse);
    return {
      exact: special,
      forest: pushUp(addForests(forest, leavesOf(whole)), scale * this.#nodes),
      others: prune(combine(others, exactLimits(rest)), maxValues),
    };
  }

  protected write(writer: ByteWriter, { exact, forest, others }: Summary): void {
    writeValueCounts(writer, exact);
    writeForest(writer, forest);
    writeLimits(writer, others);
  }

  protected read(reader: ByteReader): Summary {
    return {
      exact: readValueCounts(reader),
      forest: readForest(reader),
      others: readLimits(reader),
    };
  }
}

function isInUniverse(value: number): boolean {
  return Number.isInteger(value) && value >= 0 && value < UNIVERSE;
}
