// The arithmetic and the encoding of src/series/buckets/totals.ts, on totals in memory.

import {
  RUN_COUNT,
  RUN_FIRST_TIME,
  RUN_LAST_TIME,
  TOTALS_CHANGES,
  TOTALS_COUNT,
  TOTALS_FIRST,
  TOTALS_FIRST_TIME,
  TOTALS_LAST,
  TOTALS_LAST_TIME,
  TOTALS_MAX,
  TOTALS_MAX_GAP,
  TOTALS_MAX_TIME,
  TOTALS_MIN,
  TOTALS_MIN_GAP,
  TOTALS_MIN_TIME,
  TOTALS_NANS,
  TOTALS_RESET_SUM,
  TOTALS_RESETS,
  TOTALS_SIZE,
  TOTALS_SPREAD,
  TOTALS_SUM,
  TOTALS_SUM_LOST,
} from '../../src/series/flat/layout';
import { reader, writer } from './bytes';
import { BINARY, decimalsOf, powerOfTen } from './number-codec';

const MAX_ENCODED_BYTES = 160;
/** Holds the minimum, the maximum, the first value and the last while they are encoded. */
const FOUR_VALUES = memory.data(32, 8);

function get(totals: usize, field: usize): f64 {
  return load<f64>(totals + field);
}

function set(totals: usize, field: usize, value: f64): void {
  store<f64>(totals + field, value);
}

function add(totals: usize, field: usize, value: f64): void {
  set(totals, field, get(totals, field) + value);
}

/** Makes totals empty. Their other fields then mean nothing. */
export function clearTotals(totals: usize): void {
  set(totals, TOTALS_COUNT, 0);
}

/** Sets totals to those of one sample or more. */
export function setTotals(totals: usize, times: usize, values: usize, count: i32): void {
  let lastTime = load<f64>(times);
  let last = load<f64>(values);
  set(totals, TOTALS_FIRST_TIME, lastTime);
  set(totals, TOTALS_FIRST, last);
  set(totals, TOTALS_MIN_TIME, lastTime);
  set(totals, TOTALS_MAX_TIME, lastTime);
  set(totals, TOTALS_MIN_GAP, Infinity);
  set(totals, TOTALS_MAX_GAP, 0);
  // The totals that change at most samples stay in registers.
  let least = last;
  let most = last;
  let sum = last + 0;
  let lost: f64 = 0;
  let resetSum: f64 = 0;
  let resets = 0;
  let changes = 0;
  let nans = i32(isNaN(last));
  for (let at = 8; at < 8 * count; at += 8) {
    const time = load<f64>(times + at);
    const value = load<f64>(values + at);
    inline.always(recordGaps(totals, time - lastTime, time - lastTime));
    if (value <= least || isNaN(least)) {
      least = value;
      set(totals, TOTALS_MIN_TIME, time);
    }
    if (value >= most || isNaN(most)) {
      most = value;
      set(totals, TOTALS_MAX_TIME, time);
    }
    lost += inline.always(roundingOf(sum, value));
    sum += value;
    // A gauge falls at random, so a branch would be mispredicted half the time.
    const fell = i32(value < last);
    resets += fell;
    resetSum += reinterpret<f64>(reinterpret<i64>(last) & -i64(fell));
    changes += i32(value !== last) - (i32(isNaN(value)) & i32(isNaN(last)));
    nans += i32(isNaN(value));
    lastTime = time;
    last = value;
  }
  set(totals, TOTALS_COUNT, count);
  set(totals, TOTALS_NANS, nans);
  set(totals, TOTALS_SUM, sum);
  set(totals, TOTALS_SUM_LOST, isFinite(sum) ? lost : 0);
  set(totals, TOTALS_LAST_TIME, lastTime);
  set(totals, TOTALS_LAST, last);
  set(totals, TOTALS_MIN, least);
  set(totals, TOTALS_MAX, most);
  set(totals, TOTALS_CHANGES, changes);
  set(totals, TOTALS_RESETS, resets);
  set(totals, TOTALS_RESET_SUM, resetSum);
  const mean = meanOf(totals);
  let spread: f64 = 0;
  for (let at = 0; at < 8 * count; at += 8) spread += square(load<f64>(values + at) - mean);
  set(totals, TOTALS_SPREAD, spread);
}

/** Adds the totals of samples that are all later. */
export function appendTotals(totals: usize, later: usize): void {
  const count = get(totals, TOTALS_COUNT);
  const laterCount = get(later, TOTALS_COUNT);
  if (laterCount === 0) return;
  if (count === 0) {
    memory.copy(totals, later, TOTALS_SIZE);
    return;
  }
  stepTo(totals, get(later, TOTALS_FIRST_TIME), get(later, TOTALS_FIRST));
  const weight = (count * laterCount) / (count + laterCount);
  add(totals, TOTALS_SPREAD, weight * square(meanOf(later) - meanOf(totals)));
  add(totals, TOTALS_SPREAD, get(later, TOTALS_SPREAD));
  add(totals, TOTALS_COUNT, laterCount);
  add(totals, TOTALS_NANS, get(later, TOTALS_NANS));
  addToSum(totals, get(later, TOTALS_SUM));
  addToSum(totals, get(later, TOTALS_SUM_LOST));
  set(totals, TOTALS_LAST_TIME, get(later, TOTALS_LAST_TIME));
  set(totals, TOTALS_LAST, get(later, TOTALS_LAST));
  recordExtremes(totals, later);
  recordGaps(totals, get(later, TOTALS_MIN_GAP), get(later, TOTALS_MAX_GAP));
  add(totals, TOTALS_CHANGES, get(later, TOTALS_CHANGES));
  add(totals, TOTALS_RESETS, get(later, TOTALS_RESETS));
  add(totals, TOTALS_RESET_SUM, get(later, TOTALS_RESET_SUM));
}

/** Encodes non-empty totals, except what a run has: their count, first time and last time. */
export function writeTotals(totals: usize): void {
  const count = get(totals, TOTALS_COUNT);
  const firstTime = get(totals, TOTALS_FIRST_TIME);
  const maxGap = get(totals, TOTALS_MAX_GAP);
  const unit = timeUnitOf(totals);
  writer.reserve(MAX_ENCODED_BYTES);
  writeCount(get(totals, TOTALS_NANS));
  writeCount(count - 1 - get(totals, TOTALS_CHANGES));
  writeCount(get(totals, TOTALS_RESETS));
  writeCount(maxGap);
  writeCount(count > 1 ? maxGap - get(totals, TOTALS_MIN_GAP) : 0);
  writeCount((get(totals, TOTALS_MIN_TIME) - firstTime) / unit);
  writeCount((get(totals, TOTALS_MAX_TIME) - firstTime) / unit);

  store<f64>(FOUR_VALUES, get(totals, TOTALS_MIN));
  store<f64>(FOUR_VALUES + 8, get(totals, TOTALS_MAX));
  store<f64>(FOUR_VALUES + 16, get(totals, TOTALS_FIRST));
  store<f64>(FOUR_VALUES + 24, get(totals, TOTALS_LAST));
  const decimals = decimalsOf(FOUR_VALUES, 4);
  writer.varint(decimals);
  if (decimals === BINARY)
    for (let at = 0; at < 32; at += 8) writer.float(load<f64>(FOUR_VALUES + at));
  else {
    const scale = powerOfTen(decimals);
    const least = nearest(load<f64>(FOUR_VALUES) * scale);
    writer.zigzag(i64(least));
    for (let at = 8; at < 32; at += 8)
      writeCount(nearest(load<f64>(FOUR_VALUES + at) * scale) - least);
  }
  writer.number(get(totals, TOTALS_SUM));
  writer.number(get(totals, TOTALS_SUM_LOST));
  writer.number(get(totals, TOTALS_SPREAD));
  writer.number(get(totals, TOTALS_RESET_SUM));
}

/** Sets totals to what `writeTotals` encoded for a run. */
export function readTotals(totals: usize, run: usize): void {
  const count = f64(load<i32>(run, RUN_COUNT));
  const firstTime = load<f64>(run, RUN_FIRST_TIME);
  set(totals, TOTALS_COUNT, count);
  set(totals, TOTALS_FIRST_TIME, firstTime);
  set(totals, TOTALS_LAST_TIME, load<f64>(run, RUN_LAST_TIME));
  set(totals, TOTALS_NANS, readCount());
  set(totals, TOTALS_CHANGES, count - 1 - readCount());
  set(totals, TOTALS_RESETS, readCount());
  set(totals, TOTALS_MAX_GAP, readCount());
  const minGap = get(totals, TOTALS_MAX_GAP) - readCount();
  set(totals, TOTALS_MIN_GAP, count > 1 ? minGap : Infinity);
  const unit = timeUnitOf(totals);
  set(totals, TOTALS_MIN_TIME, firstTime + unit * readCount());
  set(totals, TOTALS_MAX_TIME, firstTime + unit * readCount());

  const decimals = i32(reader.varint());
  if (decimals === BINARY) {
    set(totals, TOTALS_MIN, reader.float());
    set(totals, TOTALS_MAX, reader.float());
    set(totals, TOTALS_FIRST, reader.float());
    set(totals, TOTALS_LAST, reader.float());
  } else {
    const scale = powerOfTen(decimals);
    const least = f64(reader.zigzag());
    set(totals, TOTALS_MIN, least / scale);
    set(totals, TOTALS_MAX, (least + readCount()) / scale);
    set(totals, TOTALS_FIRST, (least + readCount()) / scale);
    set(totals, TOTALS_LAST, (least + readCount()) / scale);
  }
  set(totals, TOTALS_SUM, reader.number());
  set(totals, TOTALS_SUM_LOST, reader.number());
  set(totals, TOTALS_SPREAD, reader.number());
  set(totals, TOTALS_RESET_SUM, reader.number());
}

function writeCount(value: f64): void {
  writer.varint(i64(value));
}

function readCount(): f64 {
  return f64(i64(reader.varint()));
}

function square(value: f64): f64 {
  return value * value;
}

function meanOf(totals: usize): f64 {
  const least = get(totals, TOTALS_MIN);
  if (least === get(totals, TOTALS_MAX) && get(totals, TOTALS_NANS) === 0) return least;
  return (get(totals, TOTALS_SUM) + get(totals, TOTALS_SUM_LOST)) / get(totals, TOTALS_COUNT);
}

function timeUnitOf(totals: usize): f64 {
  const maxGap = get(totals, TOTALS_MAX_GAP);
  return get(totals, TOTALS_MIN_GAP) === maxGap ? maxGap : 1;
}

/** What rounding loses of a + b. */
function roundingOf(a: f64, b: f64): f64 {
  const sum = a + b;
  return abs(a) >= abs(b) ? a - sum + b : b - sum + a;
}

function addToSum(totals: usize, value: f64): void {
  const sum = get(totals, TOTALS_SUM);
  add(totals, TOTALS_SUM_LOST, roundingOf(sum, value));
  set(totals, TOTALS_SUM, sum + value);
  if (!isFinite(sum + value)) set(totals, TOTALS_SUM_LOST, 0);
}

function stepTo(totals: usize, time: f64, value: f64): void {
  const last = get(totals, TOTALS_LAST);
  const gap = time - get(totals, TOTALS_LAST_TIME);
  recordGaps(totals, gap, gap);
  if (value !== last && !(isNaN(value) && isNaN(last))) add(totals, TOTALS_CHANGES, 1);
  if (value < last) {
    add(totals, TOTALS_RESETS, 1);
    add(totals, TOTALS_RESET_SUM, last);
  }
}

function recordGaps(totals: usize, shortest: f64, longest: f64): void {
  if (shortest < get(totals, TOTALS_MIN_GAP)) set(totals, TOTALS_MIN_GAP, shortest);
  if (longest > get(totals, TOTALS_MAX_GAP)) set(totals, TOTALS_MAX_GAP, longest);
}

function recordExtremes(totals: usize, later: usize): void {
  if (get(later, TOTALS_MIN) <= get(totals, TOTALS_MIN) || isNaN(get(totals, TOTALS_MIN))) {
    set(totals, TOTALS_MIN, get(later, TOTALS_MIN));
    set(totals, TOTALS_MIN_TIME, get(later, TOTALS_MIN_TIME));
  }
  if (get(later, TOTALS_MAX) >= get(totals, TOTALS_MAX) || isNaN(get(totals, TOTALS_MAX))) {
    set(totals, TOTALS_MAX, get(later, TOTALS_MAX));
    set(totals, TOTALS_MAX_TIME, get(later, TOTALS_MAX_TIME));
  }
}
