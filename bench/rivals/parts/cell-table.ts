import { hashNumber } from '../../../src/sketch/common/hash.ts';

const SEED = 0xce11;

/** Buckets of `width` cells, each with a value and its count. A count of 0 marks a free cell. */
export class CellTable {
  readonly values: Float64Array;
  readonly counts: Uint32Array;

  constructor(
    readonly buckets: number,
    readonly width: number,
  ) {
    this.values = new Float64Array(buckets * width);
    this.counts = new Uint32Array(buckets * width);
  }

  bucketOf(value: number): number {
    return hashNumber(value, SEED) % this.buckets;
  }

  /** The bucket's cell that holds the value, or else the one with the lowest count. */
  cellFor(value: number, bucket = this.bucketOf(value)): number {
    let lowest = bucket * this.width;
    for (let cell = lowest, end = cell + this.width; cell < end; cell++) {
      if (this.holds(cell, value)) return cell;
      if (this.counts[cell] < this.counts[lowest]) lowest = cell;
    }
    return lowest;
  }

  holds(cell: number, value: number): boolean {
    return this.values[cell] === value && this.counts[cell] > 0;
  }

  countOf(value: number, bucket = this.bucketOf(value)): number {
    const cell = this.cellFor(value, bucket);
    return this.holds(cell, value) ? this.counts[cell] : 0;
  }

  set(cell: number, value: number, count: number): void {
    this.values[cell] = value;
    this.counts[cell] = count;
  }

  /** The values in the buckets from `from` up to but not including `to`. */
  listed(from = 0, to = this.buckets): number[] {
    const values: number[] = [];
    for (let cell = from * this.width; cell < to * this.width; cell++)
      if (this.counts[cell] > 0) values.push(this.values[cell]);
    return values;
  }

  /** The values that either table has in a bucket, with the counts that `countOf` gives them. */
  union(other: CellTable, bucket: number, countOf: (value: number) => number): Entry[] {
    const values = this.listed(bucket, bucket + 1);
    for (const value of other.listed(bucket, bucket + 1))
      if (!values.includes(value)) values.push(value);
    return values.map((value) => ({ value, count: countOf(value) }));
  }

  /** Fills a bucket with the commonest of the entries, and returns the others. */
  keepCommonest(bucket: number, entries: readonly Entry[]): Entry[] {
    const sorted = entries.toSorted((a, b) => b.count - a.count);
    for (let i = 0; i < this.width; i++)
      this.set(bucket * this.width + i, sorted[i]?.value ?? 0, sorted[i]?.count ?? 0);
    return sorted.slice(this.width);
  }
}

export interface Entry {
  readonly value: number;
  readonly count: number;
}
