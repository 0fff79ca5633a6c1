// A series' raw samples: packed chunks, then the open ones.
// A chunk's record is the number of samples, their times, and their values.

import {
  CHUNK,
  MIN_OPEN,
  RUN_COUNT,
  RUN_FIRST_TIME,
  RUN_LAST_TIME,
  SAMPLE_SIZE,
  SAMPLE_TIME,
  SAMPLE_VALUE,
  SERIES_CHUNKS,
  SERIES_OPEN,
  SERIES_OPEN_COUNT,
} from '../../src/series/flat/layout';
import { reader, writer } from './bytes';
import { readScaled, readValues, writeScaled, writeValues } from './number-codec';
import { countBefore, lengthOf, putRun, readRecord, runAt } from './runs';
import { Columns } from './scratch';

export const TIMES = 0;
export const VALUES = 1;
/** The samples that the kernels work on. */
export const samples = new Columns(2);

/** Makes `samples` this long, for TypeScript to fill. Returns their header. */
export function stageSamples(length: i32): usize {
  samples.reset(length);
  return samples.header;
}

/** Sets `samples` to the raw samples from `start` to `end`, and returns their header. */
export function readRaw(series: usize, start: f64, end: f64): usize {
  const chunks = series + SERIES_CHUNKS;
  const openCount = load<i32>(series, SERIES_OPEN_COUNT);
  const openStart = load<f64>(series, SERIES_OPEN + SAMPLE_TIME);
  const needsChunks = start < openStart && start <= end;
  const from = needsChunks ? countBefore(chunks, RUN_LAST_TIME, start) : 0;
  const to = needsChunks ? countBefore(chunks, RUN_FIRST_TIME, end + 1) : 0;
  let length = 0;
  for (let i = from; i < to; i++) length += load<i32>(runAt(chunks, i), RUN_COUNT);
  samples.reset(length + openCount);
  for (let i = from, row = 0; i < to; i++) row += unpackChunk(chunks, i, row);

  // Only the open samples in the span are read, which saves cache misses.
  let openFrom = end >= openStart ? openCount : 0;
  const openTo = openFrom;
  while (openFrom > 0 && load<f64>(openAt(series, openFrom - 1), SAMPLE_TIME) >= start) openFrom--;
  copyOpen(series, openFrom, openTo, length);
  length += openTo - openFrom;

  const times = samples.column(TIMES);
  let first = 0;
  while (first < length && load<f64>(times + 8 * first) < start) first++;
  while (length > first && load<f64>(times + 8 * (length - 1)) > end) length--;
  samples.slice(first, length);
  return samples.header;
}

/** Inserts the rows [from, to) of `samples` as the chunk at `index`. */
export function insertChunk(series: usize, index: i32, from: i32, to: i32): void {
  putChunk(series, index, index, from, to);
}

/** Replaces the chunks [first, end) with one of the rows [from, to) of `samples`. */
function putChunk(series: usize, first: i32, end: i32, from: i32, to: i32): void {
  const times = samples.column(TIMES) + 8 * from;
  const count = to - from;
  writer.reserve(8);
  writer.varint(count);
  writeScaled(times, count, 1);
  writeValues(samples.column(VALUES) + 8 * from, count);
  const lastTime = load<f64>(times + 8 * (count - 1));
  putRun(series, series + SERIES_CHUNKS, first, end, load<f64>(times), lastTime, count);
}

/** Drops the first `count` samples of the first chunk, which has more. */
export function trimFirstChunk(series: usize, count: i32): void {
  const chunks = series + SERIES_CHUNKS;
  samples.reset(load<i32>(runAt(chunks, 0), RUN_COUNT));
  unpackChunk(chunks, 0, 0);
  putChunk(series, 0, 1, count, samples.length);
}

/** Packs the oldest open samples into a chunk, once there is room for no more. */
export function packOpen(series: usize): void {
  samples.reset(CHUNK);
  copyOpen(series, 0, CHUNK, 0);
  insertChunk(series, lengthOf(series + SERIES_CHUNKS), 0, CHUNK);
  memory.copy(openAt(series, 0), openAt(series, CHUNK), SAMPLE_SIZE * MIN_OPEN);
  store<i32>(series, MIN_OPEN, SERIES_OPEN_COUNT);
}

/** Fills in a chunk's last time and count, which a snapshot has only in its record. */
export function describeChunk(series: usize, index: i32): i32 {
  const chunks = series + SERIES_CHUNKS;
  readRecord(chunks, index);
  const count = i32(reader.varint());
  samples.reset(count);
  const times = samples.column(TIMES);
  readScaled(times, count, 1);
  store<f64>(runAt(chunks, index), load<f64>(times + 8 * (count - 1)), RUN_LAST_TIME);
  store<i32>(runAt(chunks, index), count, RUN_COUNT);
  return count;
}

function openAt(series: usize, index: i32): usize {
  return series + SERIES_OPEN + SAMPLE_SIZE * index;
}

/** Copies the open samples [from, to) into `samples`, from `row` on. */
function copyOpen(series: usize, from: i32, to: i32, row: i32): void {
  const times = samples.column(TIMES) + 8 * (row - from);
  const values = samples.column(VALUES) + 8 * (row - from);
  for (let i = from; i < to; i++) {
    store<f64>(times + 8 * i, load<f64>(openAt(series, i), SAMPLE_TIME));
    store<f64>(values + 8 * i, load<f64>(openAt(series, i), SAMPLE_VALUE));
  }
}

/** Decodes a chunk into `samples`, from `row` on. Returns the number of its samples. */
function unpackChunk(chunks: usize, index: i32, row: i32): i32 {
  readRecord(chunks, index);
  const count = i32(reader.varint());
  readScaled(samples.column(TIMES) + 8 * row, count, 1);
  readValues(samples.column(VALUES) + 8 * row, count);
  return count;
}
