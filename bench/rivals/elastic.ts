// The Elastic sketch (Yang, Jiang, Liu and others), in the software form that the Elastic-C and
// Elastic_HH papers describe and compare with: a table of heavy values, and counters for the rest.
//
// Departures: it only counts values. It has no merge, and no estimate of distinct values or entropy.

import { CellTable } from './parts/cell-table.ts';
import { ConservativeRows } from './parts/conservative-rows.ts';
import { CELL_BYTES, type FrequencyRival } from './parts/frequency-rival.ts';

const WIDTH = 7;
/** The bucket's misses take the place of an eighth cell. */
const BUCKET_BYTES = (WIDTH + 1) * CELL_BYTES;
/** A value loses its cell when its bucket has this many times more misses than it has samples. */
const MISSES_PER_SAMPLE = 8;

/** The counters of the original, and those that the Elastic-C paper gives it. */
export const ONE_BYTE_ROW = [8];
export const THREE_WIDE_ROWS = [32, 32, 32];

export class Elastic implements FrequencyRival {
  readonly byteLength: number;
  readonly #table: CellTable;
  readonly #misses: Uint32Array;
  /** Whether a cell's value may also have samples in the counters. It takes a bit of the count. */
  readonly #wasReplaced: Uint8Array;
  readonly #rows: ConservativeRows;

  constructor(bytes: number, tableShare: number, rowBits: readonly number[]) {
    const buckets = Math.floor((tableShare * bytes) / BUCKET_BYTES);
    this.#table = new CellTable(buckets, WIDTH);
    this.#misses = new Uint32Array(buckets);
    this.#wasReplaced = new Uint8Array(buckets * WIDTH);
    this.#rows = new ConservativeRows(bytes - buckets * BUCKET_BYTES, rowBits);
    this.byteLength = buckets * BUCKET_BYTES + this.#rows.byteLength;
  }

  add(value: number): void {
    const table = this.#table;
    const bucket = table.bucketOf(value);
    const cell = table.cellFor(value, bucket);
    const count = table.counts[cell];
    if (count === 0 || table.holds(cell, value)) table.set(cell, value, count + 1);
    else if (++this.#misses[bucket] < MISSES_PER_SAMPLE * count) this.#rows.add(value, 1);
    else {
      this.#rows.add(table.values[cell], count);
      table.set(cell, value, 1);
      this.#wasReplaced[cell] = 1;
      this.#misses[bucket] = 0;
    }
  }

  countOf(value: number): number {
    const cell = this.#table.cellFor(value);
    if (!this.#table.holds(cell, value)) return this.#rows.countOf(value);
    return this.#table.counts[cell] + (this.#wasReplaced[cell] ? this.#rows.countOf(value) : 0);
  }

  listed(): number[] {
    return this.#table.listed();
  }
}
