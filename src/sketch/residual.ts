import type { ByteReader, ByteWriter } from '../base/bytes.ts';
import { type Frequencies, listedFrequencies } from './common/frequencies.ts';
import { JoiningSketch } from './common/joining-sketch.ts';
import { allSummaries, poolSummaries } from './common/pooled-counts.ts';
import { isAddress, PREFIX_LENGTHS, prefixOf } from './common/prefixes.ts';
import {
  addValueCounts,
  appendCount,
  countsAt,
  emptyValueCounts,
  mostFrequent,
  readValueCounts,
  total,
  type ValueCounts,
  writeValueCounts,
} from './common/value-counts.ts';
import { type FrequencySketch, type Parts, type SketchDescriptor, withDefaults } from './sketch.ts';

export interface ResidualSizes {
  /** How many prefixes of each length a summary lists. */
  readonly prefixes: number;
}

export const RESIDUAL: SketchDescriptor<'residual', ResidualSizes> = {
  name: 'residual',
  family: 'frequencies',
  specialty: 'prefixes',
  settings: { prefixes: { default: 1024, min: 4, max: 1_000_000 } },
  create: (sizes) => new ResidualSketch(sizes),
  typicalBytes: (samples) => Math.min(4 * samples, 8000),
};

interface Level {
  /** The samples of each prefix that no narrower level has. The first level takes any value. */
  readonly table: ValueCounts;
  /** The most samples of one prefix that have moved on from this level. */
  readonly slack: number;
}

interface Summary {
  readonly count: number;
  /** One for each of PREFIX_LENGTHS. */
  readonly levels: readonly Level[];
}

/**
 * Counts IPv4 prefixes. As in ResidualSketch, each prefix length has its own table, which counts
 * only what the narrower ones do not. A prefix that loses its place gives its count to its parent,
 * so the tables need no randomness, and their bounds always hold.
 *
 * Layout: count, then each level's slack and table.
 */
export class ResidualSketch extends JoiningSketch<Summary> implements FrequencySketch {
  readonly family = 'frequencies';
  readonly specialty = 'prefixes';
  readonly #prefixes: number;

  constructor(sizes: Partial<ResidualSizes> = {}) {
    super();
    this.#prefixes = withDefaults(RESIDUAL, sizes).prefixes;
  }

  frequencies(parts: Parts): Frequencies {
    const summaries = this.summariesOf(parts);
    const slackAt = (level: number) =>
      total(allSummaries(summaries).map(({ levels }) => levels[level].slack));
    return {
      ...listedFrequencies(summaries, ({ levels }) => levels[0].table, slackAt(0)),
      prefixesAt: (level) => ({
        listed: poolSummaries(summaries, ({ levels }) => levels[level].table),
        slack: slackAt(level),
      }),
    };
  }

  protected exact(table: ValueCounts): Summary {
    const levels = PREFIX_LENGTHS.map((_, level) => ({
      table: level === 0 ? table : emptyValueCounts(),
      slack: 0,
    }));
    return { count: total(table.counts), levels };
  }

  protected join(a: Summary, b: Summary): Summary {
    const levels = a.levels.map(({ table, slack }, level) => ({
      table: addValueCounts(table, b.levels[level].table),
      slack: slack + b.levels[level].slack,
    }));
    return { count: a.count + b.count, levels };
  }

  protected shrink({ count, levels }: Summary, scale: number): Summary {
    let movedUp = emptyValueCounts();
    const shrunk = levels.map(({ table: own, slack }, level) => {
      const table = addValueCounts(own, movedUp);
      const { kept, dropped } = mostFrequent(table, scale * this.#prefixes);
      movedUp = emptyValueCounts();
      countsAt(kept, table.values).forEach((keptCount, i) => {
        if (keptCount === 0 && isAddress(table.values[i]))
          appendCount(movedUp, prefixOf(table.values[i], level + 1), table.counts[i]);
      });
      return { table: kept, slack: slack + dropped };
    });
    return { count, levels: shrunk };
  }

  protected write(writer: ByteWriter, { count, levels }: Summary): void {
    writer.varint(count);
    for (const { slack, table } of levels) {
      writer.varint(slack);
      writeValueCounts(writer, table);
    }
  }

  protected read(reader: ByteReader): Summary {
    const count = reader.varint();
    const levels = PREFIX_LENGTHS.map(() => ({
      slack: reader.varint(),
      table: readValueCounts(reader),
    }));
    return { count, levels };
  }
}
