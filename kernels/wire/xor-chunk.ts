// Prometheus's XOR chunks (after Gorilla, Pelkonen et al.). Bits come highest first:
//
//     count (16) | time (zigzag varint), value (64) | time step (varint), change | then for each
//     further sample: the change in its time step, and the change in its value

import { CHUNK_CUT_OFF } from '../../src/remote/wire/layout';
import { addSample } from './batch';
import { refuse } from './host';

/** The next bit to read, counted from address 0. */
let position: u64 = 0;

/** Adds a chunk's samples to the batch. */
export function decodeXorChunk(start: usize, length: usize): void {
  position = 8 * u64(start);
  const end = position + 8 * u64(length);
  const count = take(16);
  let time: i64 = 0;
  let step: i64 = 0;
  let bits: u64 = 0;
  /** Which bits of the value changed last: how many precede them, and how many they are. */
  let leading: u64 = 0;
  let size: u64 = 64;
  // One sample is shorter than PADDING, so checking the end once for each is enough.
  for (let i: u64 = 0; i < count && position <= end; i++) {
    if (i === 0) {
      const zigzag = varint();
      time = (zigzag >> 1) ^ -(zigzag & 1);
      bits = takeLong(64);
    } else {
      step += i === 1 ? i64(varint()) : stepChange();
      time += step;
      const next = inline.always(peek());
      const ones = min<u64>(clz(~next), 2);
      position += ones === 2 ? 13 : ones + 1;
      if (ones === 2) {
        leading = (next >> 57) & 31;
        // 0 stands for 64.
        size = (((next >> 51) - 1) & 63) + 1;
      }
      if (ones > 0) bits ^= inline.always(takeLong(size)) << (64 - leading - size);
    }
    inline.always(addSample(time, bits));
  }
  if (position > end) refuse(CHUNK_CUT_OFF, 0, 0, 0);
}

/** A prefix of up to four 1 bits says that the change has 0, 14, 17, 20 or 64 bits. */
function stepChange(): i64 {
  const ones = min<u64>(clz(~inline.always(peek())), 4);
  position += min<u64>(ones + 1, 4);
  if (ones === 0) return 0;
  if (ones === 4) return takeLong(64);
  const size = 11 + 3 * ones;
  const change = take(size);
  return change > u64(1) << (size - 1) ? change - (u64(1) << size) : change;
}

function varint(): u64 {
  let value: u64 = 0;
  let byte: u64 = 0x80;
  for (let shift: u64 = 0; shift < 70 && byte >= 0x80; shift += 7) {
    byte = take(8);
    value |= (byte & 0x7f) << shift;
  }
  return value;
}

/** Reads 1 to 64 bits. */
function takeLong(count: u64): u64 {
  if (count <= 57) return inline.always(take(count));
  const high = take(count - 32);
  return (high << 32) | take(32);
}

/** Reads 1 to 57 bits. */
function take(count: u64): u64 {
  const bits = inline.always(peek()) >> (64 - count);
  position += count;
  return bits;
}

/** The next 57 bits or more, at the top of the result. */
function peek(): u64 {
  return inline.always(bswap<u64>(load<u64>(usize(position >> 3)))) << (position & 7);
}
