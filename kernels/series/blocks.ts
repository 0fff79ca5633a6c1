// Allocates a series' blocks, and counts their sizes.

import {
  SERIES_BYTES,
  SERIES_OPEN,
  SERIES_SIZE,
  SLOT_ADDRESS,
  SLOT_CAPACITY,
} from '../../src/series/flat/layout';
import { WORD } from './scratch';

/** A block's room past its end, the allocator's header, and its mean padding. */
const OVERHEAD = WORD + 12;
/** A block's spare capacity: its size shifted right by this, plus this many bytes. */
const HEADROOM_SHIFT = 5;
const MIN_HEADROOM = 96;

let used: i32 = 0;
let top: usize = 0;

/** The size of all series. */
export function usedBytes(): i32 {
  return used;
}

/** The highest address that any series has had. The memory below it is resident. */
export function peakBytes(): usize {
  return top;
}

export function createSeries(): usize {
  const series = heap.alloc(SERIES_SIZE);
  memory.fill(series, 0, SERIES_OPEN);
  count(series, SERIES_SIZE + OVERHEAD);
  top = max(top, series + SERIES_SIZE);
  return series;
}

/** The series' slots must be empty. */
export function freeSeries(series: usize): void {
  used -= SERIES_SIZE + OVERHEAD;
  heap.free(series);
}

/** Gives the block in one of a series' slots a new capacity, keeping its contents. 0 frees it. */
export function resizeBlock(series: usize, slot: usize, capacity: i32): usize {
  const before = load<i32>(slot, SLOT_CAPACITY);
  let block = load<usize>(slot, SLOT_ADDRESS);
  if (capacity > 0)
    block = before > 0 ? heap.realloc(block, capacity + WORD) : heap.alloc(capacity + WORD);
  else if (before > 0) {
    heap.free(block);
    block = 0;
  }
  store<usize>(slot, block, SLOT_ADDRESS);
  store<i32>(slot, capacity, SLOT_CAPACITY);
  count(series, sizeOf(capacity) - sizeOf(before));
  top = max(top, block + capacity);
  return block;
}

/** Like `resizeBlock`, but leaves headroom, and does nothing while the block is about the right size. */
export function fitBlock(series: usize, slot: usize, size: i32): usize {
  const capacity = load<i32>(slot, SLOT_CAPACITY);
  const headroom = (size >> HEADROOM_SHIFT) + MIN_HEADROOM;
  if (size <= capacity && capacity <= size + 4 * headroom) return load<usize>(slot, SLOT_ADDRESS);
  return resizeBlock(series, slot, size + headroom);
}

function sizeOf(capacity: i32): i32 {
  return capacity > 0 ? capacity + OVERHEAD : 0;
}

function count(series: usize, growth: i32): void {
  store<i32>(series, load<i32>(series, SERIES_BYTES) + growth, SERIES_BYTES);
  used += growth;
}
