import type { Samples } from '../../base/samples.ts';
import type { Frequencies } from '../common/frequencies.ts';
import { LONG_HASH_RANGE } from '../common/hash.ts';
import { unpackParts } from '../common/pooled-counts.ts';
import { addValueCounts, mostFrequent } from '../common/value-counts.ts';
import type { CertainParts, FrequencySketch, Parts, SketchDescriptor } from '../sketch.ts';
import { FOLD_SCALE, withDefaults } from '../sketch.ts';
import { fold } from './fold.ts';
import { frequenciesOf } from './frequencies.ts';
import {
  copy,
  exactSummary,
  flatten,
  hashesBelow,
  packSummary,
  read,
  type Summary,
  type ThetaSizes,
  TIED_SHARE,
  thresholdOf,
} from './summary.ts';

export type { ThetaSizes };

export const THETA: SketchDescriptor<'theta', ThetaSizes> = {
  name: 'theta',
  family: 'frequencies',
  settings: {
    values: { default: 1024, min: 16, max: 1_000_000 },
    commonest: { default: 128, min: 1, max: 1_000_000 },
  },
  create: (sizes) => new ThetaSketch(sizes),
  typicalBytes: (samples) => Math.min(3 * samples, 4000),
};

/** An exact map that grows into a theta sketch with exact counts, plus a table of the top counts. */
export class ThetaSketch implements FrequencySketch {
  readonly family = 'frequencies';
  readonly #sizes: ThetaSizes;

  constructor(sizes: Partial<ThetaSizes> = {}) {
    this.#sizes = withDefaults(THETA, sizes);
  }

  summarize({ values }: Samples): Uint8Array {
    return packSummary(shrink(exactSummary(values), this.#sizes));
  }

  merge(older: Uint8Array, newer: Uint8Array): Uint8Array {
    return packSummary(shrink(join(copy(older), copy(newer)), this.#sizes));
  }

  readonly fold = ({ inside, raw }: CertainParts): Uint8Array => {
    const sizes = {
      values: FOLD_SCALE * this.#sizes.values,
      commonest: FOLD_SCALE * this.#sizes.commonest,
    };
    return flatten(fold([...inside.map(read), exactSummary(raw)], sizes));
  };

  frequencies(parts: Parts, mayTally = false): Frequencies {
    return frequenciesOf(unpackParts(parts, read, exactSummary(parts.raw)), mayTally);
  }
}

/** Adds up two summaries, with no limit on the size of the result. */
function join(a: Summary, b: Summary): Summary {
  const threshold = thresholdOf([a, b]);
  return {
    count: a.count + b.count,
    table: addValueCounts(a.table, b.table),
    slack: a.slack + b.slack,
    threshold,
    hashes:
      threshold < LONG_HASH_RANGE
        ? addValueCounts(hashesBelow(threshold, a), hashesBelow(threshold, b))
        : undefined,
  };
}

/** Cuts a summary down to `sizes`, by lowering its threshold and trimming its table. */
function shrink(summary: Summary, sizes: ThetaSizes): Summary {
  const { count, table, slack } = summary;
  if (!summary.hashes && table.values.length <= sizes.values) return summary;
  const all = summary.hashes ?? hashesBelow(LONG_HASH_RANGE, summary);
  const threshold = all.values[sizes.values] ?? Math.min(summary.threshold, LONG_HASH_RANGE - 1);
  const maxTies = Math.ceil(TIED_SHARE * sizes.commonest);
  const { kept, dropped } = mostFrequent(table, sizes.commonest, maxTies);
  const hashes = hashesBelow(threshold, { ...summary, hashes: all });
  return { count, table: kept, slack: slack + dropped, threshold, hashes };
}
