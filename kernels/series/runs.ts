// A list of runs: a series' buckets, or its chunks.

import {
  LIST_LENGTH,
  LIST_RECORDS,
  LIST_RUNS,
  LIST_SAMPLES,
  RUN_COUNT,
  RUN_FIRST_TIME,
  RUN_LAST_TIME,
  RUN_RECORD_END,
  RUN_SIZE,
  SLOT_ADDRESS,
} from '../../src/series/flat/layout';
import { fitBlock } from './blocks';
import { reader, writer } from './bytes';

/** The result of the last search. Series share a grid, so the next series' is often the same. */
let lastFound = 0;

export function lengthOf(list: usize): i32 {
  return load<i32>(list, LIST_LENGTH);
}

export function runAt(list: usize, index: i32): usize {
  return load<usize>(list, LIST_RUNS + SLOT_ADDRESS) + RUN_SIZE * index;
}

/** Points the reader at a run's record. */
export function readRecord(list: usize, index: i32): void {
  reader.next = load<usize>(list, LIST_RECORDS + SLOT_ADDRESS) + recordStart(list, index);
}

/** How many runs have a time before `time` in `field`, which is their first time or their last. */
export function countBefore(list: usize, field: usize, time: f64): i32 {
  const times = runAt(list, 0) + field;
  let low = 0;
  let high = lengthOf(list);
  // Most windows end after every run.
  if (high === 0 || load<f64>(times + RUN_SIZE * (high - 1)) < time) return high;
  // Each probe is a cache miss, so the first two are where the last search ended.
  for (let probe = 0; low < high; probe++) {
    const guess = probe < 2 ? lastFound - probe : -1;
    const middle = guess >= low && guess < high ? guess : (low + high) >> 1;
    if (load<f64>(times + RUN_SIZE * middle) < time) low = middle + 1;
    else high = middle;
  }
  lastFound = low;
  return low;
}

export function removeRuns(series: usize, list: usize, from: i32, to: i32): void {
  if (from < to) makeRoom(series, list, from, to, 0, 0);
}

/** Replaces the runs [from, to) with one whose record is what the writer has, and clears that. */
export function putRun(
  series: usize,
  list: usize,
  from: i32,
  to: i32,
  firstTime: f64,
  lastTime: f64,
  count: i32,
): void {
  const start = recordStart(list, from);
  const size = writer.length;
  makeRoom(series, list, from, to, 1, size);
  memory.copy(load<usize>(list, LIST_RECORDS + SLOT_ADDRESS) + start, writer.address, size);
  writer.clear();
  const run = runAt(list, from);
  store<f64>(run, firstTime, RUN_FIRST_TIME);
  store<f64>(run, lastTime, RUN_LAST_TIME);
  store<i32>(run, count, RUN_COUNT);
  store<i32>(run, start + size, RUN_RECORD_END);
  countSamples(list, count);
}

function recordStart(list: usize, index: i32): i32 {
  return index > 0 ? load<i32>(runAt(list, index - 1), RUN_RECORD_END) : 0;
}

/** Replaces the runs [from, to) with room for `runs` others, whose records take `size` bytes. */
function makeRoom(series: usize, list: usize, from: i32, to: i32, runs: i32, size: i32): void {
  const length = lengthOf(list);
  const end = recordStart(list, to);
  const growth = recordStart(list, from) + size - end;
  const added = runs - (to - from);
  moveTail(series, list + LIST_RECORDS, end, recordStart(list, length), growth);
  for (let i = from; i < to; i++) countSamples(list, -load<i32>(runAt(list, i), RUN_COUNT));
  for (let run = runAt(list, to), last = runAt(list, length); run < last; run += RUN_SIZE)
    store<i32>(run, load<i32>(run, RUN_RECORD_END) + growth, RUN_RECORD_END);
  moveTail(series, list + LIST_RUNS, RUN_SIZE * to, RUN_SIZE * length, RUN_SIZE * added);
  store<i32>(list, length + added, LIST_LENGTH);
}

/** Moves a block's bytes from `start` to `end`, which is where its contents end, by `distance`. */
function moveTail(series: usize, slot: usize, start: i32, end: i32, distance: i32): void {
  const block =
    distance > 0 ? fitBlock(series, slot, end + distance) : load<usize>(slot, SLOT_ADDRESS);
  if (distance !== 0 && start < end)
    memory.copy(block + start + distance, block + start, end - start);
  if (distance < 0) fitBlock(series, slot, end + distance);
}

function countSamples(list: usize, change: i32): void {
  store<i32>(list, load<i32>(list, LIST_SAMPLES) + change, LIST_SAMPLES);
}
