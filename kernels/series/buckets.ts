// Makes buckets. A record is written a summary at a time, and a `put` function then stores it.

import {
  SERIES_BUCKETS,
  TOTALS_COUNT,
  TOTALS_FIRST_TIME,
  TOTALS_LAST_TIME,
  TOTALS_SIZE,
} from '../../src/series/flat/layout';
import { Bins } from './bins';
import { reader, writer } from './bytes';
import { samples, TIMES, VALUES } from './head';
import { putRun, readRecord, runAt } from './runs';
import { readSummary, writeSummary } from './summary';
import { appendTotals, clearTotals, readTotals, setTotals, writeTotals } from './totals';

const NEW_TOTALS = memory.data(TOTALS_SIZE, 8);
const DECODED_TOTALS = memory.data(TOTALS_SIZE, 8);
const bins = new Bins();
const newerBins = new Bins();

/** Adds `size` bytes to the record, for TypeScript to fill, and returns their address. */
export function writeBytes(size: i32): usize {
  const address = writer.reserve(size);
  writer.skip(size);
  return address;
}

/** Like `writeBytes`, but puts their length first. */
export function writeBlock(size: i32): usize {
  writer.reserve(8);
  writer.varint(size);
  return writeBytes(size);
}

/** Writes the `udd` summary of the rows [from, to) of `samples`. */
export function writeNewSummary(from: i32, to: i32, maxValues: i32, maxBins: i32): void {
  bins.countValues(samples.column(VALUES) + 8 * from, to - from);
  bins.shrink(maxValues, maxBins);
  writeSummary(bins);
}

/** Writes the `udd` summary of a bucket and the next. `column` summaries precede it in a record. */
export function writeMergedSummary(
  series: usize,
  index: i32,
  column: i32,
  maxValues: i32,
  maxBins: i32,
): void {
  readBucketBins(bins, series, index, column);
  readBucketBins(newerBins, series, index + 1, column);
  bins.add(newerBins, 1);
  bins.shrink(maxValues, maxBins);
  writeSummary(bins);
}

/** Inserts the bucket of the rows [from, to) of `samples` at `index`. */
export function putNewBucket(series: usize, index: i32, from: i32, to: i32): void {
  setTotals(
    NEW_TOTALS,
    samples.column(TIMES) + 8 * from,
    samples.column(VALUES) + 8 * from,
    to - from,
  );
  putBucket(series, index, index);
}

/** Replaces a bucket and the next with their merge. A record has `columns` summaries. */
export function putMergedBucket(series: usize, index: i32, columns: i32): void {
  clearTotals(NEW_TOTALS);
  appendBuckets(NEW_TOTALS, series, index, index + 2, columns);
  putBucket(series, index, index + 2);
}

/** Adds the totals of the buckets [from, to). */
export function appendBuckets(
  totals: usize,
  series: usize,
  from: i32,
  to: i32,
  columns: i32,
): void {
  const buckets = series + SERIES_BUCKETS;
  for (let i = from; i < to; i++) {
    const isFirst = load<f64>(totals, TOTALS_COUNT) === 0;
    readRecord(buckets, i);
    reader.skipBlocks(columns);
    readTotals(isFirst ? totals : DECODED_TOTALS, runAt(buckets, i));
    if (!isFirst) appendTotals(totals, DECODED_TOTALS);
  }
}

export function readBucketBins(into: Bins, series: usize, index: i32, column: i32): void {
  readRecord(series + SERIES_BUCKETS, index);
  reader.skipBlocks(column);
  readSummary(into);
}

function putBucket(series: usize, from: i32, to: i32): void {
  const firstTime = load<f64>(NEW_TOTALS, TOTALS_FIRST_TIME);
  const lastTime = load<f64>(NEW_TOTALS, TOTALS_LAST_TIME);
  const count = i32(load<f64>(NEW_TOTALS, TOTALS_COUNT));
  writeTotals(NEW_TOTALS);
  putRun(series, series + SERIES_BUCKETS, from, to, firstTime, lastTime, count);
}
