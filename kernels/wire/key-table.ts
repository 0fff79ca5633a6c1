// A hash table with linear probing, from bytes to integers. The caller allocates its memory.

import {
  ENTRY_KEY,
  ENTRY_LENGTH,
  ENTRY_SUCCESSOR,
  ENTRY_VALUE,
  NOT_FOUND,
  SLOT_BYTES,
  SLOT_ENTRY,
  SLOT_HASH,
} from '../../src/remote/wire/layout';
import { copy, isSame } from './bytes';

let seed: u64 = 0;
let slots: usize = 0;
/** A power of two. */
let slotCount: usize = 0;
/** The entry that was last found or added, or 0. */
let last: usize = 0;

export function seedHash(high: u32, low: u32): void {
  seed = (u64(high) << 32) | low;
}

export function findKey(key: usize, length: usize): i32 {
  let entry = last ? load<usize>(last, ENTRY_SUCCESSOR) : 0;
  if (!(entry && inline.always(hasKey(entry, key, length)))) {
    entry = search(key, length);
    if (!entry) return NOT_FOUND;
    if (last) store<usize>(last, entry, ENTRY_SUCCESSOR);
  }
  last = entry;
  return load<i32>(entry, ENTRY_VALUE);
}

/** Writes a new key's entry at `entry`. A slot must be free. */
export function addKey(entry: usize, key: usize, length: usize, value: i32): void {
  store<usize>(entry, 0, ENTRY_SUCCESSOR);
  store<usize>(entry, length, ENTRY_LENGTH);
  store<i32>(entry, value, ENTRY_VALUE);
  copy(entry + ENTRY_KEY, key, length);
  fillSlot(hashOf(key, length), entry);
  if (last) store<usize>(last, entry, ENTRY_SUCCESSOR);
  last = entry;
}

/** Moves to a larger array of slots. They hold their hashes, so no entry is read. */
export function moveSlots(to: usize, count: usize): void {
  const from = slots;
  const end = from + slotCount * SLOT_BYTES;
  slots = to;
  slotCount = count;
  memory.fill(to, 0, count * SLOT_BYTES);
  for (let slot = from; slot < end; slot += SLOT_BYTES) {
    const entry = load<usize>(slot, SLOT_ENTRY);
    if (entry) fillSlot(load<usize>(slot, SLOT_HASH), entry);
  }
}

function search(key: usize, length: usize): usize {
  const hash = hashOf(key, length);
  let entry: usize = 0;
  let i = hash;
  do entry = load<usize>(slotAt(i), SLOT_ENTRY);
  while (entry && !(load<usize>(slotAt(i++), SLOT_HASH) === hash && hasKey(entry, key, length)));
  return entry;
}

function fillSlot(hash: usize, entry: usize): void {
  let i = hash;
  while (load<usize>(slotAt(i), SLOT_ENTRY)) i++;
  store<usize>(slotAt(i), hash, SLOT_HASH);
  store<usize>(slotAt(i), entry, SLOT_ENTRY);
}

function slotAt(index: usize): usize {
  return slots + (index & (slotCount - 1)) * SLOT_BYTES;
}

function hasKey(entry: usize, key: usize, length: usize): bool {
  return load<usize>(entry, ENTRY_LENGTH) === length && isSame(entry + ENTRY_KEY, key, length);
}

function hashOf(key: usize, length: usize): usize {
  let state = mix(length);
  let i: usize = 0;
  for (; i + 8 <= length; i += 8) state = inline.always(mix(state ^ load<u64>(key + i)));
  const tail = load<u64>(key + i) & ((u64(1) << (8 * (length - i))) - 1);
  state = mix(mix(state ^ tail));
  return usize(state ^ (state >> 32));
}

/** Multiplies the two halves, so that how a changed bit spreads depends on the seed. */
function mix(word: u64): u64 {
  const seeded = word ^ seed;
  return (seeded >> 32) * (seeded & 0xffff_ffff) + rotl<u64>(seeded, 32);
}
