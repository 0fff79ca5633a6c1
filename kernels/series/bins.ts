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
    for (let i = 0; i < length; i++) {
      store<i64>(start + BIN * i, load<i64>(sorted + 8 * i), KEY);
      store<i64>(start + BIN * i, 1, COUNT);
    }
    this.joinEqual(0);
  }

  /** Collapses the bins to a level, unless they are there already. */
  collapseTo(level: i32): void {
    if (level <= this.level) return;
    const collapses = level - max(this.level, 0);
    const end = this.end;
    if (this.level === EXACT) {
      for (let bin = this.start; bin < end; bin += BIN)
        store<i64>(bin, inline.always(finestKeyOf(valueOfKey(load<i64>(bin, KEY)))), KEY);
    }
    this.level = level;
    this.joinEqual(collapses);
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
    const start = this.terminated();
    let first = start;
    let last = this.end;
    let below: i64 = 0;
    let above: i64 = 0;
    for (; load<i64>(first, KEY) <= low; first += BIN) below += load<i64>(first, COUNT);
    for (; last > first && load<i64>(last - BIN, KEY) >= high; last -= BIN)
      above += load<i64>(last - BIN, COUNT);
    const middle = putUnlessEmpty(start, low, below);
    memory.copy(middle, first, last - first);
    this.end = putUnlessEmpty(middle + (last - first), high, above);
  }

  /** Puts a key above all others after the last bin, so that a scan stops there. Returns `start`. */
  terminated(): usize {
    store<i64>(this.end, i64.MAX_VALUE, KEY);
    return this.start;
  }

  /** Shifts the keys right, and joins the bins whose keys are then equal, without a branch. */
  private joinEqual(collapses: i64): void {
    const end = this.end;
    let joined = this.start;
    if (joined === end) return;
    let lastKey = load<i64>(joined, KEY) >> collapses;
    let count: i64 = 0;
    for (let bin = joined; bin < end; bin += BIN) {
      const key = max(load<i64>(bin, KEY) >> collapses, lastKey);
      const isSame = i32(key === lastKey);
      count = (count & -i64(isSame)) + load<i64>(bin, COUNT);
      joined += BIN * (1 - isSame);
      store<i64>(joined, key, KEY);
      store<i64>(joined, count, COUNT);
      lastKey = key;
    }
    this.end = joined + BIN;
  }
}

/** Returns the address after the bin. */
function putUnlessEmpty(bin: usize, key: i64, count: i64): usize {
  if (count === 0) return bin;
  store<i64>(bin, key, KEY);
  store<i64>(bin, count, COUNT);
  return bin + BIN;
}
