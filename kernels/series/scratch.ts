// Working memory, which every call may overwrite.

import {
  COLUMNS_ADDRESS,
  COLUMNS_LENGTH,
  COLUMNS_SIZE,
  COLUMNS_STRIDE,
} from '../../src/series/flat/layout';

/** Bits are read and written a word at a time, so every block has this much room past its end. */
export const WORD = 8;

let scratchTotal: usize = 0;

/** All the working memory that has ever been allocated. */
export function scratchBytes(): usize {
  return scratchTotal;
}

/** A block that grows as needed, and keeps its contents. */
export class Scratch {
  address: usize = heap.alloc(WORD);
  private capacity: usize = 0;

  reserve(size: usize): usize {
    if (size > this.capacity) {
      this.capacity = 2 * size;
      scratchTotal += this.capacity;
      this.address = heap.realloc(this.address, this.capacity + WORD);
    }
    return this.address;
  }
}

/** Columns of doubles. TypeScript finds them through `header`. */
export class Columns {
  readonly header: usize = heap.alloc(COLUMNS_SIZE);
  private readonly scratch: Scratch = new Scratch();

  constructor(private readonly width: i32) {}

  get length(): i32 {
    return load<i32>(this.header, COLUMNS_LENGTH);
  }

  column(index: i32): usize {
    const first = load<usize>(this.header, COLUMNS_ADDRESS);
    return first + index * load<i32>(this.header, COLUMNS_STRIDE);
  }

  /** Makes `length` rows, with any contents. */
  reset(length: i32): void {
    store<usize>(this.header, this.scratch.reserve(8 * this.width * length), COLUMNS_ADDRESS);
    store<i32>(this.header, 8 * length, COLUMNS_STRIDE);
    store<i32>(this.header, length, COLUMNS_LENGTH);
  }

  /** Keeps only the rows [from, to). */
  slice(from: i32, to: i32): void {
    store<usize>(this.header, this.column(0) + 8 * from, COLUMNS_ADDRESS);
    store<i32>(this.header, to - from, COLUMNS_LENGTH);
  }
}
