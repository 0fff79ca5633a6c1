// A theta summary, and its two layouts.
//
// Packed, for buckets: count, slack, the table, and the threshold (0 if exact). Then the number of
// hashes, the deltas between them, and their counts.
//
// Flat, for folds, which every query reads and nothing stores: doubles, which need no decoding.
// FLAT, count, slack, the threshold and the table's length. Then the table's values, their counts,
// the hashes, and their counts.

import { ByteReader, type ByteWriter, bitLength, pack } from '../../base/bytes.ts';
import { countBefore } from '../../base/samples.ts';
import { LONG_HASH_RANGE, longHash } from '../common/hash.ts';
import {
  appendCount,
  type CountColumns,
  emptyValueCounts,
  readCounts,
  readValueCounts,
  type ValueCounts,
  valueCountsOf,
  writeCounts,
  writeValueCounts,
} from '../common/value-counts.ts';

const SEED = 0x7e7a;
/** The first two bytes of the flat layout. They would be a packed summary with no samples but slack. */
const FLAT = [0, 1];
const HEADER_LENGTH = 5;

/** The fraction of a table that may go to values whose count ties with a dropped one. */
export const TIED_SHARE = 1 / 8;

export interface ThetaSizes {
  /** How many values a summary counts exactly. With more, it counts a random subset. */
  readonly values: number;
  /** How many of the most frequent values a summary lists in addition. */
  readonly commonest: number;
}

export interface Summary<Counts extends CountColumns = ValueCounts> {
  readonly count: number;
  /** Counts that are at most `slack` too low. Never chosen by hash, which would bias sums. */
  readonly table: Counts;
  readonly slack: number;
  /** Values whose hash is below this are sampled. LONG_HASH_RANGE while the table is exact. */
  readonly threshold: number;
  /** The sampled values' exact counts, by hash, which packs to half a value's size. */
  readonly hashes: Counts | undefined;
}

/** The hash that represents a value in the sample. */
export function thetaHash(value: number): number {
  return longHash(value, SEED);
}

export function thresholdOf(summaries: readonly Summary<CountColumns>[]): number {
  return summaries.reduce((min, { threshold }) => Math.min(min, threshold), LONG_HASH_RANGE);
}

/** The counts, by hash, of the values whose hash is below `threshold`. */
export function hashesBelow<Counts extends CountColumns>(
  threshold: number,
  { hashes, table }: Summary<Counts>,
): Counts | ValueCounts {
  if (hashes) {
    const length = countBefore(hashes.values, threshold);
    if (length === hashes.values.length) return hashes;
    return {
      ...hashes,
      values: hashes.values.slice(0, length),
      counts: hashes.counts.slice(0, length),
    };
  }
  const { values, counts } = unsortedHashesBelow(threshold, table);
  const sampled = emptyValueCounts();
  for (const i of values.map((_, i) => i).sort((a, b) => values[a] - values[b]))
    appendCount(sampled, values[i], counts[i]);
  return sampled;
}

export function unsortedHashesBelow(
  threshold: number,
  table: CountColumns,
): { values: number[]; counts: number[] } {
  const sampled = emptyValueCounts();
  for (let i = 0; i < table.values.length; i++) {
    const hash = thetaHash(table.values[i]);
    if (hash >= threshold) continue;
    sampled.values.push(hash);
    sampled.counts.push(table.counts[i]);
  }
  return sampled;
}

export function exactSummary(values: Float64Array): Summary {
  const table = valueCountsOf(values);
  return { count: values.length, table, slack: 0, threshold: LONG_HASH_RANGE, hashes: undefined };
}

export function packSummary({ count, table, slack, threshold, hashes }: Summary): Uint8Array {
  return pack((writer) => {
    writer.varint(count);
    writer.varint(slack);
    writeValueCounts(writer, table);
    writer.varint(hashes ? threshold : 0);
    if (hashes) writeHashes(writer, threshold, hashes);
  });
}

export function flatten({
  count,
  slack,
  threshold,
  table,
  hashes,
}: Summary<CountColumns>): Uint8Array {
  const header = [0, count, slack, threshold, table.values.length];
  const columns = [header, table.values, table.counts, hashes?.values ?? [], hashes?.counts ?? []];
  const doubles = new Float64Array(columns.reduce((sum, { length }) => sum + length, 0));
  let end = 0;
  for (const column of columns) {
    doubles.set(column, end);
    end += column.length;
  }
  const bytes = new Uint8Array(doubles.buffer);
  bytes.set(FLAT);
  return bytes;
}

export function isFlat(summary: Uint8Array): boolean {
  return summary[0] === FLAT[0] && summary[1] === FLAT[1];
}

/** Reads either layout. A flat summary's columns are views of its bytes. */
export function read(summary: Uint8Array): Summary<CountColumns> {
  if (!isFlat(summary)) return unpack(summary);
  const { buffer, byteOffset, length } =
    summary.byteOffset % 8 === 0 ? summary : new Uint8Array(summary);
  const doubles = new Float64Array(buffer, byteOffset, length / 8);
  const [, count, slack, threshold, listed] = doubles.subarray(0, HEADER_LENGTH);
  const columns = (from: number, to: number) => ({
    values: doubles.subarray(from, (from + to) / 2),
    counts: doubles.subarray((from + to) / 2, to),
  });
  const tableEnd = HEADER_LENGTH + 2 * listed;
  const hashes = threshold < LONG_HASH_RANGE ? columns(tableEnd, doubles.length) : undefined;
  return { count, table: columns(HEADER_LENGTH, tableEnd), slack, threshold, hashes };
}

/** Reads either layout into plain arrays. */
export function copy(summary: Uint8Array): Summary {
  if (!isFlat(summary)) return unpack(summary);
  const flat = read(summary);
  const plain = ({ values, counts }: CountColumns) => ({
    values: [...values],
    counts: [...counts],
  });
  return { ...flat, table: plain(flat.table), hashes: flat.hashes && plain(flat.hashes) };
}

function unpack(summary: Uint8Array): Summary {
  const reader = new ByteReader(summary);
  const count = reader.varint();
  const slack = reader.varint();
  const table = readValueCounts(reader);
  const threshold = reader.varint() || LONG_HASH_RANGE;
  const hashes = threshold < LONG_HASH_RANGE ? readHashes(reader, threshold) : undefined;
  return { count, table, slack, threshold, hashes };
}

function writeHashes(writer: ByteWriter, threshold: number, { values, counts }: ValueCounts): void {
  const order = deltaOrder(threshold, values.length);
  writer.varint(values.length);
  for (let i = 0; i < values.length; i++)
    writer.golomb(values[i] - (i > 0 ? values[i - 1] : 0), order);
  writer.align();
  writeCounts(writer, counts);
}

function readHashes(reader: ByteReader, threshold: number): ValueCounts {
  const length = reader.varint();
  const order = deltaOrder(threshold, length);
  const values: number[] = [];
  for (let hash = 0; values.length < length; values.push(hash)) hash += reader.golomb(order);
  reader.align();
  return { values, counts: readCounts(reader, length) };
}

function deltaOrder(threshold: number, length: number): number {
  return bitLength(Math.floor(threshold / (2 * length + 1)));
}
