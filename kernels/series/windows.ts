// Merges the samples of a span: those of the buckets that lie wholly in it, and its raw ones.

import {
  INTERIOR_MERGE,
  RUN_COUNT,
  RUN_FIRST_TIME,
  RUN_LAST_TIME,
  SERIES_BUCKETS,
  TOTALS_SIZE,
} from '../../src/series/flat/layout';
import { BIN, Bins, COUNT, KEY } from './bins';
import { fitBlock } from './blocks';
import { appendBuckets, readBucketBins } from './buckets';
import { reader, writer } from './bytes';
import { readRaw, samples, TIMES, VALUES } from './head';
import { EXACT, valueOfKey } from './log-bins';
import { countBefore, lengthOf, runAt } from './runs';
import { Columns } from './scratch';
import { readInterior, writeInterior } from './summary';
import { appendTotals, clearTotals, setTotals } from './totals';

const RESULT_TOTALS = memory.data(TOTALS_SIZE, 8);
const RAW_TOTALS = memory.data(TOTALS_SIZE, 8);
/** The samples that are surely in the window, and those of the buckets that its two ends cut. */
const inside = new Bins();
const firstEdge = new Bins();
const lastEdge = new Bins();
const part = new Bins();
/** The columns of a PooledCounts: values, inside, outer and expected. */
const pool = new Columns(4);

/** Empties the totals in which a result is added up, and returns their address. */
export function newTotals(): usize {
  clearTotals(RESULT_TOTALS);
  return RESULT_TOTALS;
}

/** Adds a span's totals. A bucket's record has `columns` summaries. */
export function appendSpan(totals: usize, series: usize, start: f64, end: f64, columns: i32): void {
  if (start > end) return;
  const buckets = series + SERIES_BUCKETS;
  const from = countBefore(buckets, RUN_FIRST_TIME, start);
  const to = bucketsUntil(buckets, from, end);
  appendBuckets(totals, series, from, to, columns);
  if (to < lengthOf(buckets)) return;
  readRaw(series, start, end);
  if (samples.length === 0) return;
  setTotals(RAW_TOTALS, samples.column(TIMES), samples.column(VALUES), samples.length);
  appendTotals(totals, RAW_TOTALS);
}

/** Starts a window's bins: from an interior, or from nothing if that is 0. */
export function loadBins(interior: usize): void {
  firstEdge.reset(EXACT, 0);
  lastEdge.reset(EXACT, 0);
  reader.next = interior + INTERIOR_MERGE;
  if (interior === 0) inside.reset(EXACT, 0);
  else readInterior(inside);
}

/** Stores the window's bins in the interior that a slot refers to. Returns its new address. */
export function storeBins(series: usize, slot: usize): usize {
  writeInterior(inside);
  const interior = fitBlock(series, slot, INTERIOR_MERGE + writer.length);
  memory.copy(interior + INTERIOR_MERGE, writer.address, writer.length);
  writer.clear();
  return interior;
}

/** Adds a span's samples to the window's bins, or takes them out. Returns how many they were. */
export function addSpanBins(
  series: usize,
  start: f64,
  end: f64,
  column: i32,
  sign: i32,
  maxBins: i32,
): f64 {
  return addSpan(inside, series, start, end, column, sign, maxBins);
}

/** Adds a span's samples to the window's first edge (0), or to its last. */
export function addEdgeBins(side: i32, series: usize, start: f64, end: f64, column: i32): void {
  addSpan(side === 0 ? firstEdge : lastEdge, series, start, end, column, 1, i32.MAX_VALUE);
}

/** Adds `samples` to the window's bins. */
export function addSampleBins(): void {
  addSamples(inside, 1);
}

/** Collapses the window's bins and its edges to one level, and returns it. */
export function alignBins(): i32 {
  const level = max(inside.level, max(firstEdge.level, lastEdge.level));
  inside.collapseTo(level);
  firstEdge.collapseTo(level);
  lastEdge.collapseTo(level);
  return level;
}

/**
 * Joins the aligned bins that lie below the inside samples' rank `low` into one, and those above
 * the rank `high` into another. A quantile between those ranks needs only their counts.
 */
export function joinBinsOutside(low: f64, high: f64): void {
  let lowKey = i64.MIN_VALUE;
  let bin = inside.terminated();
  let seen: i64 = 0;
  for (; bin < inside.end && seen + load<i64>(bin, COUNT) <= i64(low); bin += BIN) {
    seen += load<i64>(bin, COUNT);
    lowKey = load<i64>(bin, KEY);
  }
  for (; bin < inside.end && seen <= i64(high); bin += BIN) seen += load<i64>(bin, COUNT);
  const highKey = load<i64>(bin, KEY);
  inside.clamp(lowKey, highKey);
  firstEdge.clamp(lowKey, highKey);
  lastEdge.clamp(lowKey, highKey);
}

/** Lays the aligned bins out as columns, given each edge's expected share. Returns their header. */
export function poolBins(firstShare: f64, lastShare: f64): usize {
  pool.reset(inside.length + firstEdge.length + lastEdge.length);
  const values = pool.column(0);
  const stride = pool.column(1) - values;
  let own = inside.terminated();
  let first = firstEdge.terminated();
  let last = lastEdge.terminated();
  let row = values;
  for (; ; row += 8) {
    const key = min(load<i64>(own, KEY), min(load<i64>(first, KEY), load<i64>(last, KEY)));
    if (key === i64.MAX_VALUE) break;
    const count = countAt(own, key);
    const firstCount = countAt(first, key);
    const lastCount = countAt(last, key);
    own += BIN * i32(count > 0);
    first += BIN * i32(firstCount > 0);
    last += BIN * i32(lastCount > 0);
    store<f64>(row, inside.level === EXACT ? valueOfKey(key) : f64(key));
    store<f64>(row + stride, count);
    store<f64>(row + 2 * stride, count + firstCount + lastCount);
    store<f64>(row + 3 * stride, count + (firstShare * firstCount + lastShare * lastCount));
  }
  pool.slice(0, i32(row - values) / 8);
  return pool.header;
}

function addSpan(
  bins: Bins,
  series: usize,
  start: f64,
  end: f64,
  column: i32,
  sign: i32,
  maxBins: i32,
): f64 {
  if (start > end) return 0;
  const buckets = series + SERIES_BUCKETS;
  const from = countBefore(buckets, RUN_FIRST_TIME, start);
  const to = bucketsUntil(buckets, from, end);
  let count: f64 = 0;
  for (let i = from; i < to; i++) {
    readBucketBins(part, series, i, column);
    bins.add(part, sign);
    bins.shrink(maxBins, maxBins);
    count += load<i32>(runAt(buckets, i), RUN_COUNT);
  }
  if (to < lengthOf(buckets)) return count;
  readRaw(series, start, end);
  addSamples(bins, sign);
  bins.shrink(maxBins, maxBins);
  return count + samples.length;
}

function addSamples(bins: Bins, sign: i32): void {
  part.countValues(samples.column(VALUES), samples.length);
  bins.add(part, sign);
}

function countAt(bin: usize, key: i64): f64 {
  return f64(select<i64>(load<i64>(bin, COUNT), 0, load<i64>(bin, KEY) === key));
}

/** The end of the buckets from `from` on that end by `end`. They are about to be read anyway. */
function bucketsUntil(buckets: usize, from: i32, end: f64): i32 {
  let to = from;
  while (to < lengthOf(buckets) && load<f64>(runAt(buckets, to), RUN_LAST_TIME) <= end) to++;
  return to;
}
