// Elastic-C (Yang, Jang, Nyang and Noh), as published: a value takes a cell of the table once the
// counters say that it is as common as the cell's own. No count is ever too low.
//
// Departures: the paper has no merge. This one adds the two sides' estimates and counters.

import { CellTable } from './parts/cell-table.ts';
import { ConservativeRows } from './parts/conservative-rows.ts';
import { CELL_BYTES, type FrequencyRival } from './parts/frequency-rival.ts';

const WIDTH = 8;
const BUCKET_BYTES = WIDTH * CELL_BYTES;
const ROW_BITS = [32, 32, 32];

export class ElasticC implements FrequencyRival {
  readonly byteLength: number;
  readonly #table: CellTable;
  readonly #rows: ConservativeRows;

  constructor(bytes: number, tableShare: number) {
    const buckets = Math.floor((tableShare * bytes) / BUCKET_BYTES);
    this.#table = new CellTable(buckets, WIDTH);
    this.#rows = new ConservativeRows(bytes - buckets * BUCKET_BYTES, ROW_BITS);
    this.byteLength = buckets * BUCKET_BYTES + this.#rows.byteLength;
  }

  add(value: number): void {
    const table = this.#table;
    const cell = table.cellFor(value);
    const count = table.counts[cell];
    if (count === 0 || table.holds(cell, value)) {
      table.set(cell, value, count + 1);
      return;
    }
    const estimate = this.#rows.countOf(value);
    if (estimate < count) this.#rows.raiseLast(estimate + 1);
    else {
      this.#rows.raise(table.values[cell], count);
      table.set(cell, value, estimate + 1);
    }
  }

  countOf(value: number): number {
    return this.#table.countOf(value) || this.#rows.countOf(value);
  }

  listed(): number[] {
    return this.#table.listed();
  }

  merge(other: ElasticC): void {
    const unions = Array.from({ length: this.#table.buckets }, (_, bucket) =>
      this.#table.union(
        other.#table,
        bucket,
        (value) => this.countOf(value) + other.countOf(value),
      ),
    );
    this.#rows.merge(other.#rows);
    for (const [bucket, entries] of unions.entries())
      for (const { value, count } of this.#table.keepCommonest(bucket, entries))
        this.#rows.raise(value, count);
  }
}
