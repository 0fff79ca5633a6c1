// The contents of a `udd` summary, decoded: counts in ascending order of their keys.

import { bitLength } from './bytes';
import { coarsestLevel, EXACT, exactKeyOf, finestKeyOf, valueOfKey } from './log-bins';
import { Scratch } from './scratch';
import { sort } from './sort';

// A bin: two 64-bit integers.
export const KEY = 0;
export const COUNT = 8;
export const BIN = 16;

/** For each number of collapses: how many neighbours would first share a key after it. */
const JOINED_AFTER = memory.data(4 * 33, 4);
const keys = new Scratch();
let spare = new Scratch();

export class Bins {
  level: i32 = EXACT;
  /** The address after the last bin. A bin with the key i64.MAX_VALUE may be put there. */
  end: usize = 0;
  private scratch: Scratch = new Scratch();

  get start(): usize {
    return this.scratch.address;
  }

  get length(): i32 {
    return i32(this.end - this.start) / BIN;
  }

  /** Makes `length` bins, with any contents, and returns where they start. */
  reset(level: i32, length: i32): usize {
    this.level = level;
    this.end = this.scratch.reserve(BIN * (length + 1)) + BIN * length;
    return this.start;
  }

  /** Sets the bins to the exact counts of some values. */
  countValues(values: usize, length: i32): void {
    const sorted = keys.reserve(8 * length);
    for (let at = 0; at < 8 * length; at += 8)
      store<i64>(sorted + at, exactKeyOf(load<f64>(values + at)));
    sort(sorted, length);
    const start = this.reset(EXACT, length);
    let end = start;
    for (let at = sorted; at < sorted + 8 * length; at += 8)
      end = put(start, end, load<i64>(at), 1);
    this.end = end;
  }

  /** Collapses the bins to a level, unless they are there already. */
  collapseTo(level: i32): void {
    if (level <= this.level) return;
    const start = this.start;
    const isExact = this.level === EXACT;
    const collapses = level - max(this.level, 0);
    let end = start;
    for (let bin = start; bin < this.end; bin += BIN) {
      const key = load<i64>(bin, KEY);
      const finer = isExact ? finestKeyOf(valueOfKey(key)) : key;
      end = put(start, end, finer >> collapses, load<i64>(bin, COUNT));
    }
    this.end = end;
    this.level = level;
  }

  /** Collapses as little as leaves `maxValues` exact values, or else `maxBins` bins, if possible. */
  shrink(maxValues: i32, maxBins: i32): void {
    if (this.level === EXACT && this.length <= maxValues) return;
    this.collapseTo(0);
    let left = this.length;
    if (left <= maxBins || this.level === coarsestLevel()) return;
    // Two adjacent keys stay apart for as many collapses as their XOR has bits.
    memory.fill(JOINED_AFTER, 0, 4 * 33);
    for (let bin = this.start + BIN; bin < this.end; bin += BIN) {
      const at = JOINED_AFTER + 4 * bitLength(load<i64>(bin, KEY) ^ load<i64>(bin - BIN, KEY));
      store<i32>(at, load<i32>(at) + 1);
    }
    let collapses = 0;
    while (left > maxBins && this.level + collapses < coarsestLevel())
      left -= load<i32>(JOINED_AFTER + 4 * ++collapses);
    this.collapseTo(this.level + collapses);
  }

  /** Adds other bins, or with a `sign` of -1 takes out ones that were added. Both may collapse. */
  add(other: Bins, sign: i64): void {
    if (other.length === 0) return;
    this.collapseTo(other.level);
    other.collapseTo(this.level);
    let end = spare.reserve(BIN * (this.length + other.length + 1));
    let own = this.terminated();
    for (let bin = other.start, last = other.end; bin < last; bin += BIN) {
      const key = load<i64>(bin, KEY);
      let count = sign * load<i64>(bin, COUNT);
      for (; load<i64>(own, KEY) < key; own += BIN, end += BIN) v128.store(end, v128.load(own));
      if (load<i64>(own, KEY) === key) {
        count += load<i64>(own, COUNT);
        own += BIN;
      }
      store<i64>(end, key, KEY);
      store<i64>(end, count, COUNT);
      if (count > 0) end += BIN;
    }
    memory.copy(end, own, this.end - own);
    this.end = end + (this.end - own);
    const merged = spare;
    spare = this.scratch;
    this.scratch = merged;
  }

  /** Moves the counts of the keys below `low` to that key, and those above `high` to that one. */
  clamp(low: i64, high: i64): void {
    const start = this.start;
    let end = start;
    for (let bin = start, last = this.end; bin < last; bin += BIN)
      end = put(start, end, min(max(load<i64>(bin, KEY), low), high), load<i64>(bin, COUNT));
    this.end = end;
  }

  /** Puts a key above all others after the last bin, so that a scan stops there. Returns `start`. */
  terminated(): usize {
    store<i64>(this.end, i64.MAX_VALUE, KEY);
    return this.start;
  }
}

/** Adds a count after the bins from `start` to `end`, or to the last of them. Returns the new end. */
function put(start: usize, end: usize, key: i64, count: i64): usize {
  if (end > start && key <= load<i64>(end - BIN, KEY)) {
    store<i64>(end - BIN, load<i64>(end - BIN, COUNT) + count, COUNT);
    return end;
  }
  store<i64>(end, key, KEY);
  store<i64>(end, count, COUNT);
  return end + BIN;
}
