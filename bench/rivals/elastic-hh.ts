// Elastic_HH (Liu, Liu, Yang and Xie): the Elastic sketch's table alone. Once a bucket has more
// misses than its rarest value has samples, the newcomer takes that cell and inherits its count.
//
// Departures: no SIMD. The paper has no merge. This one adds each bucket's counts by value.

import { CellTable } from './parts/cell-table.ts';
import { CELL_BYTES, type FrequencyRival } from './parts/frequency-rival.ts';

const WIDTH = 7;
/** The bucket's misses take the place of an eighth cell. */
const BUCKET_BYTES = (WIDTH + 1) * CELL_BYTES;

export class ElasticHH implements FrequencyRival {
  readonly byteLength: number;
  readonly #table: CellTable;
  readonly #misses: Uint32Array;

  constructor(bytes: number) {
    const buckets = Math.floor(bytes / BUCKET_BYTES);
    this.#table = new CellTable(buckets, WIDTH);
    this.#misses = new Uint32Array(buckets);
    this.byteLength = buckets * BUCKET_BYTES;
  }

  add(value: number): void {
    const table = this.#table;
    const bucket = table.bucketOf(value);
    const cell = table.cellFor(value, bucket);
    const count = table.counts[cell];
    if (count > 0 && !table.holds(cell, value)) {
      if (++this.#misses[bucket] <= count) return;
      this.#misses[bucket] = 0;
    }
    table.set(cell, value, count + 1);
  }

  countOf(value: number): number {
    return this.#table.countOf(value);
  }

  listed(): number[] {
    return this.#table.listed();
  }

  merge(other: ElasticHH): void {
    const [own, others] = [this.#table, other.#table];
    for (let bucket = 0; bucket < own.buckets; bucket++) {
      const sumOf = (value: number) => own.countOf(value, bucket) + others.countOf(value, bucket);
      own.keepCommonest(bucket, own.union(others, bucket, sumOf));
      this.#misses[bucket] += other.#misses[bucket];
    }
  }
}
