// SAPTM (Cheng, Zhao, Wen, Shen, Tang and Zhang): exact counts in a d-left hash table, whose idle
// values move to a map on the host. Only the table has a fixed size.
//
// Departures: it is software, so it has no pipeline stages or caches. The paper gives no alert load
// or timeout, and does not say what happens if both buckets are full: here a random value leaves.
// It has no merge either. This one adds the other's counts to the host's.

import type { Random } from '../../harness/random.ts';
import { hashNumber } from '../../src/sketch/common/hash.ts';
import { CellTable } from './parts/cell-table.ts';
import { CELL_BYTES, type FrequencyRival } from './parts/frequency-rival.ts';

const WIDTH = 8;
/** With one byte for the bucket's load. */
const BUCKET_BYTES = WIDTH * CELL_BYTES + 1;
const ALERT_LOAD = 6;
/** How many samples a candidate for eviction has in which to recur. */
const TIMEOUT = 64;
const [LEFT_SEED, RIGHT_SEED] = [0x1ef7, 0x2167];

export class Saptm implements FrequencyRival {
  /** The left subtable's buckets, then the right's. */
  readonly #table: CellTable;
  readonly #loads: Uint8Array;
  readonly #host = new Map<number, number>();
  /** For each of the last TIMEOUT samples, the cell that it made a candidate, or -1. */
  readonly #candidates = new Int32Array(TIMEOUT).fill(-1);
  /** Whether a cell is a candidate whose value has not recurred. */
  readonly #isIdle: Uint8Array;
  #samples = 0;

  constructor(
    tableBytes: number,
    private readonly random: Random,
  ) {
    const buckets = 2 * Math.floor(tableBytes / BUCKET_BYTES / 2);
    this.#table = new CellTable(buckets, WIDTH);
    this.#loads = new Uint8Array(buckets);
    this.#isIdle = new Uint8Array(buckets * WIDTH);
  }

  get byteLength(): number {
    return this.#table.buckets * BUCKET_BYTES + this.#host.size * CELL_BYTES;
  }

  add(value: number): void {
    const turn = this.#samples++ % TIMEOUT;
    const expired = this.#candidates[turn];
    if (expired >= 0 && this.#isIdle[expired]) this.#evict(expired);
    this.#candidates[turn] = -1;

    const table = this.#table;
    const [left, right] = [this.#leftOf(value), this.#rightOf(value)];
    let cell = table.cellFor(value, left);
    if (!table.holds(cell, value)) cell = table.cellFor(value, right);
    if (!table.holds(cell, value)) {
      const bucket = this.#loads[right] < this.#loads[left] ? right : left;
      if (this.#loads[bucket] === WIDTH) this.#evict(this.#randomCell(bucket));
      cell = table.cellFor(value, bucket);
      if (++this.#loads[bucket] >= ALERT_LOAD) {
        this.#candidates[turn] = this.#randomCell(bucket);
        this.#isIdle[this.#candidates[turn]] = 1;
      }
    }
    table.set(cell, value, table.counts[cell] + 1);
    this.#isIdle[cell] = 0;
  }

  countOf(value: number): number {
    return (
      (this.#host.get(value) ?? 0) +
      this.#table.countOf(value, this.#leftOf(value)) +
      this.#table.countOf(value, this.#rightOf(value))
    );
  }

  listed(): number[] {
    return [...new Set([...this.#host.keys(), ...this.#table.listed()])];
  }

  merge(other: Saptm): void {
    for (const cell of other.#table.counts.keys()) other.#evict(cell);
    for (const [value, count] of other.#host) this.#addToHost(value, count);
  }

  distinct(): number {
    return this.listed().length;
  }

  entropy(): number {
    const counts = this.listed().map((value) => this.countOf(value));
    const samples = counts.reduce((sum, count) => sum + count, 0);
    return counts.reduce((bits, count) => bits + (count / samples) * Math.log2(samples / count), 0);
  }

  #evict(cell: number): void {
    const { values, counts } = this.#table;
    this.#isIdle[cell] = 0;
    if (counts[cell] === 0) return;
    this.#addToHost(values[cell], counts[cell]);
    counts[cell] = 0;
    this.#loads[Math.floor(cell / WIDTH)]--;
  }

  #addToHost(value: number, count: number): void {
    this.#host.set(value, (this.#host.get(value) ?? 0) + count);
  }

  #randomCell(bucket: number): number {
    return bucket * WIDTH + Math.floor(this.random() * WIDTH);
  }

  #leftOf(value: number): number {
    return hashNumber(value, LEFT_SEED) % (this.#table.buckets / 2);
  }

  #rightOf(value: number): number {
    const half = this.#table.buckets / 2;
    return half + (hashNumber(value, RIGHT_SEED) % half);
  }
}
