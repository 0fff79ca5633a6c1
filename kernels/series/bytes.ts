// The encodings of src/base/bytes.ts. There is one reader and one writer, for speed.

import { Scratch } from './scratch';

const MAX_SHORT_INTEGER: f64 = 1125899906842624; // 2^50
/** The most bits that fit in a word beside a partly used byte. */
const WORD_BITS = 56;

export function bitLength(value: u64): i32 {
  return 64 - i32(clz<u64>(value));
}

export function toZigzag(value: i64): u64 {
  return (value << 1) ^ (value >> 63);
}

export function fromZigzag(value: u64): i64 {
  return (value >>> 1) ^ (0 - (value & 1));
}

/** Reads a big-endian word. WebAssembly has no instruction that swaps bytes, but for a shuffle. */
function loadWord(address: usize): u64 {
  return i64x2.extract_lane(reversed(v128.load64_zero(address)), 0);
}

function storeWord(address: usize, word: u64): void {
  v128.store64_lane(address, reversed(i64x2.splat(word)), 0);
}

function reversed(bytes: v128): v128 {
  return i8x16.shuffle(bytes, bytes, 7, 6, 5, 4, 3, 2, 1, 0, 7, 6, 5, 4, 3, 2, 1, 0);
}

class Writer {
  private readonly scratch: Scratch = new Scratch();
  private next: usize = this.scratch.address;
  private pending: u64 = 0;
  private pendingBits: i32 = 0;

  get address(): usize {
    return this.scratch.address;
  }

  get length(): i32 {
    return i32(this.next - this.scratch.address);
  }

  /** Makes room for `size` more bytes, and returns where they go. No other method checks. */
  reserve(size: i32): usize {
    const length = this.length;
    this.next = this.scratch.reserve(length + size) + length;
    return this.next;
  }

  /** Counts `size` reserved bytes as written. */
  skip(size: i32): void {
    this.next += size;
  }

  clear(): void {
    this.next = this.scratch.address;
  }

  varint(value: u64): void {
    let next = this.next;
    for (; value >= 0x80; value >>>= 7) store<u8>(next++, u8(value) | 0x80);
    store<u8>(next, u8(value));
    this.next = next + 1;
  }

  zigzag(value: i64): void {
    this.varint(toZigzag(value));
  }

  float(value: f64): void {
    storeWord(this.next, reinterpret<u64>(value));
    this.next += 8;
  }

  number(value: f64): void {
    const bits = reinterpret<u64>(value);
    if (abs(value) < MAX_SHORT_INTEGER && reinterpret<u64>(f64(i64(value))) === bits) {
      this.varint(2 * toZigzag(i64(value)));
      return;
    }
    const zeros = i32(ctz<u64>(bits)) >> 3;
    this.varint(2 * (8 - zeros) + 1);
    this.float(value);
    this.next -= zeros;
  }

  /** `width` is at most WORD_BITS. A run of bits must be ended with `align`. */
  bits(value: u64, width: i32): void {
    const pending = (this.pending << width) | value;
    const count = this.pendingBits + width;
    const next = this.next;
    inline.always(storeWord(next, pending << (64 - count)));
    this.next = next + (count >> 3);
    this.pending = pending;
    this.pendingBits = count & 7;
  }

  /** Writes 64-bit integers, less `least`, in `width` bits each, and aligns. */
  fixedWidth(start: usize, end: usize, least: i64, width: i32): void {
    let next = this.next;
    let pending: u64 = 0;
    let count = 0;
    for (let at = start; at < end; at += 8) {
      pending = (pending << width) | (load<i64>(at) - least);
      count += width;
      inline.always(storeWord(next, pending << (64 - count)));
      next += count >> 3;
      count &= 7;
    }
    this.next = next + i32(count > 0);
  }

  golomb(value: u64, order: i32): void {
    const shifted = value + (u64(1) << order);
    const width = bitLength(shifted);
    const zeros = width - order - 1;
    const isLong = zeros + width > WORD_BITS;
    if (isLong) this.bits(0, zeros);
    inline.always(this.bits(shifted, isLong ? width : zeros + width));
  }

  align(): void {
    if (this.pendingBits > 0) this.next++;
    this.pendingBits = 0;
  }

  /** Puts the length of what was written since `from` before it. Needs 5 bytes of room. */
  prefixLength(from: i32): void {
    const length = this.length - from;
    const start = this.address + from;
    memory.copy(start + (bitLength(length | 1) + 6) / 7, start, length);
    this.next = start;
    this.varint(length);
    this.next += length;
  }
}

class Reader {
  next: usize = 0;
  /** How many bits of the byte at `next` have been read. */
  private usedBits: i32 = 0;

  varint(): u64 {
    let next = this.next;
    let byte = load<u8>(next++);
    let value = u64(byte & 0x7f);
    for (let shift: u64 = 7; byte >= 0x80; shift += 7) {
      byte = load<u8>(next++);
      value |= u64(byte & 0x7f) << shift;
    }
    this.next = next;
    return value;
  }

  zigzag(): i64 {
    return fromZigzag(this.varint());
  }

  float(): f64 {
    this.next += 8;
    return reinterpret<f64>(loadWord(this.next - 8));
  }

  number(): f64 {
    const header = this.varint();
    if ((header & 1) === 0) return f64(fromZigzag(header >>> 1));
    const length = i32(header >>> 1);
    return reinterpret<f64>(this.bytesAsWord(length));
  }

  /** `width` is from 1 to WORD_BITS. A run of bits must be ended with `align`. */
  bits(width: i32): u64 {
    const value = this.peek() >>> (64 - width);
    this.advance(width);
    return value;
  }

  /** Reads what the writer's `fixedWidth` wrote. */
  fixedWidth(start: usize, end: usize, least: i64, width: i32): void {
    const source = this.next;
    const mask = width > 0 ? u64.MAX_VALUE : 0;
    let used = 0;
    for (let at = start; at < end; at += 8, used += width) {
      const word = inline.always(loadWord(source + (used >> 3))) << (used & 7);
      store<i64>(at, least + ((word >>> (64 - width)) & mask));
    }
    this.next = source + ((used + 7) >> 3);
  }

  golomb(order: i32): u64 {
    const word = inline.always(this.peek());
    const zeros = i32(clz<u64>(word));
    const length = 2 * zeros + order + 1;
    if (length > WORD_BITS) {
      this.advance(zeros);
      return this.bits(length - zeros) - (u64(1) << order);
    }
    inline.always(this.advance(length));
    return (word >>> (64 - length)) - (u64(1) << order);
  }

  align(): void {
    if (this.usedBits > 0) this.next++;
    this.usedBits = 0;
  }

  /** Steps over blocks that each follow their length. */
  skipBlocks(count: i32): void {
    for (; count > 0; count--) {
      const length = usize(this.varint());
      this.next += length;
    }
  }

  /** Reads from 1 to 8 bytes into the top of a word. */
  private bytesAsWord(length: i32): u64 {
    const word = this.peek() & (u64.MAX_VALUE << (64 - 8 * length));
    this.next += length;
    return word;
  }

  private peek(): u64 {
    const next = this.next;
    return inline.always(loadWord(next)) << this.usedBits;
  }

  private advance(width: i32): void {
    const used = this.usedBits + width;
    this.next += used >> 3;
    this.usedBits = used & 7;
  }
}

export const writer = new Writer();
export const reader = new Reader();
