import type { ByteReader, ByteWriter } from '../base/bytes.ts';
import { type Frequencies, listedFrequencies } from './common/frequencies.ts';
import { hashNumber } from './common/hash.ts';
import { JoiningSketch } from './common/joining-sketch.ts';
import { allSummaries } from './common/pooled-counts.ts';
import {
  addValueCounts,
  countsAt,
  indexOfValue,
  mostFrequent,
  readCounts,
  readValueCounts,
  total,
  type ValueCounts,
  writeCounts,
  writeValueCounts,
} from './common/value-counts.ts';
import { type FrequencySketch, type Parts, type SketchDescriptor, withDefaults } from './sketch.ts';

export interface ElasticSizes {
  /** How many values a summary lists. With no more than that, it is exact. */
  readonly slots: number;
  /** The number of counters in each of the three rows that limit the other values' counts. */
  readonly columns: number;
}

export const ELASTIC: SketchDescriptor<'elastic', ElasticSizes> = {
  name: 'elastic',
  family: 'frequencies',
  specialty: 'counts',
  settings: {
    slots: { default: 1024, min: 8, max: 1_000_000 },
    columns: { default: 1024, min: 16, max: 1_000_000, isStructural: true },
  },
  create: (sizes) => new ElasticSketch(sizes),
  typicalBytes: (samples) => Math.min(3 * samples, 4000),
};

const ROW_SEEDS = [0xe1a5, 0x71c0, 0x5eed];

interface Summary {
  readonly count: number;
  /** The samples that were seen while their value was listed: a lower bound on its count. */
  readonly table: ValueCounts;
  /** An upper bound on each listed value's count. */
  readonly highs: readonly number[];
  /** The most by which any count exceeds its lower bound. While it is 0, there are no counters. */
  readonly slack: number;
  /** The rows, end to end. An unlisted value's count is at most each of its counters. */
  readonly counters: readonly number[];
}

/**
 * Elastic-C: a table of the commonest values, before a Count-Min sketch with conservative updates.
 * The table also keeps a lower bound, so the bounds on any one value's count always hold.
 *
 * Layout: count, slack and the table. With slack: each high's excess, then the counters.
 */
export class ElasticSketch extends JoiningSketch<Summary> implements FrequencySketch {
  readonly family = 'frequencies';
  readonly specialty = 'counts';
  readonly #sizes: ElasticSizes;

  constructor(sizes: Partial<ElasticSizes> = {}) {
    super();
    this.#sizes = withDefaults(ELASTIC, sizes);
  }

  frequencies(parts: Parts): Frequencies {
    const summaries = this.summariesOf(parts);
    const all = allSummaries(summaries);
    const excessIn = (summary: Summary, value: number) => {
      const i = indexOfValue(summary.table.values, value);
      return i < 0
        ? this.#unlistedHigh(summary, value)
        : summary.highs[i] - summary.table.counts[i];
    };
    return {
      ...listedFrequencies(summaries, ({ table }) => table, total(all.map(({ slack }) => slack))),
      excessOf: (value) => total(all.map((summary) => excessIn(summary, value))),
    };
  }

  protected exact(table: ValueCounts): Summary {
    return { count: total(table.counts), table, highs: table.counts, slack: 0, counters: [] };
  }

  protected join(a: Summary, b: Summary): Summary {
    const table = addValueCounts(a.table, b.table);
    const [inA, inB] = [a, b].map((summary) =>
      countsAt({ values: summary.table.values, counts: summary.highs }, table.values),
    );
    const [longer, shorter] = a.slack > 0 ? [a.counters, b.counters] : [b.counters, a.counters];
    return {
      count: a.count + b.count,
      table,
      highs: table.values.map(
        (value, i) =>
          (inA[i] || this.#unlistedHigh(a, value)) + (inB[i] || this.#unlistedHigh(b, value)),
      ),
      slack: a.slack + b.slack,
      counters: shorter.length > 0 ? longer.map((count, i) => count + shorter[i]) : longer,
    };
  }

  /** A value that loses its slot raises its counters to its upper bound: a maximum, not a sum. */
  protected shrink(summary: Summary, scale: number): Summary {
    const { count, table, highs, slack } = summary;
    const { values } = table;
    const { kept, dropped } = mostFrequent({ values, counts: highs }, scale * this.#sizes.slots);
    if (dropped === 0) return summary;
    const counters =
      slack > 0 ? [...summary.counters] : new Array<number>(this.#counterCount).fill(0);
    countsAt(kept, values).forEach((keptHigh, i) => {
      for (let row = 0; keptHigh === 0 && row < ROW_SEEDS.length; row++) {
        const cell = this.#cellOf(values[i], row);
        counters[cell] = Math.max(counters[cell], highs[i]);
      }
    });
    return {
      count,
      table: { values: [...kept.values], counts: [...countsAt(table, kept.values)] },
      highs: kept.counts,
      slack: Math.max(slack, dropped),
      counters,
    };
  }

  protected write(writer: ByteWriter, { count, table, highs, slack, counters }: Summary): void {
    writer.varint(count);
    writer.varint(slack);
    writeValueCounts(writer, table);
    if (slack === 0) return;
    const excesses = highs.map((high, i) => high - table.counts[i]);
    for (const numbers of [excesses, counters])
      writeCounts(
        writer,
        numbers.map((number) => number + 1),
      );
  }

  protected read(reader: ByteReader): Summary {
    const [count, slack, table] = [reader.varint(), reader.varint(), readValueCounts(reader)];
    if (slack === 0) return this.exact(table);
    const highs = readCounts(reader, table.counts.length).map(
      (code, i) => table.counts[i] + code - 1,
    );
    const counters = readCounts(reader, this.#counterCount).map((code) => code - 1);
    return { count, table, highs, slack, counters };
  }

  get #counterCount(): number {
    return ROW_SEEDS.length * this.#sizes.columns;
  }

  #cellOf(value: number, row: number): number {
    const { columns } = this.#sizes;
    return row * columns + (hashNumber(value, ROW_SEEDS[row]) % columns);
  }

  #unlistedHigh({ slack, counters }: Summary, value: number): number {
    let high = slack;
    for (let row = 0; high > 0 && row < ROW_SEEDS.length; row++)
      high = Math.min(high, counters[this.#cellOf(value, row)]);
    return high;
  }
}
