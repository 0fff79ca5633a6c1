// Prometheus's XOR chunks (after Gorilla, Pelkonen et al.). Bits come highest first:
//
//     count (16) | time (zigzag varint), value (64) | time step (varint), change | then for each
//     further sample: the change in its time step, and the change in its value

import { STALE_HIGH_BITS, STALE_LOW_BITS } from './layout.ts';
import { WireError } from './wire-error.ts';

/** Bits in a delta-of-delta timestamp, by the number of 1 bits before it. */
const STEP_BITS = [0, 14, 17, 20, 64];

const float = new DataView(new ArrayBuffer(8));

export type SampleSink = (time: number, value: number, isStale: boolean) => void;

export function sampleCountOf(chunk: Uint8Array): number {
  return (chunk[0] << 8) | chunk[1];
}

/** Throws a WireError if the chunk is cut off, maybe after some calls of `add`. */
export function decodeXorChunk(chunk: Uint8Array, add: SampleSink): void {
  const bits = new BitReader(chunk);
  const count = bits.take(16);
  let [time, step, high, low, leading, size] = [0, 0, 0, 0, 0, 0];
  for (let i = 0; i < count; i++) {
    if (i === 0) {
      const zigzag = bits.varint();
      time = zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
      high = bits.take(32) | 0;
      low = bits.take(32) | 0;
    } else {
      step += i === 1 ? bits.varint() : stepChange(bits);
      time += step;
      if (bits.take(1)) {
        if (bits.take(1)) {
          leading = bits.take(5);
          size = bits.take(6) || 64;
        }
        const inHigh = Math.min(size, 32 - leading);
        const inLow = size - inHigh;
        high ^= bits.take(inHigh) << (32 - leading - inHigh);
        if (inLow > 0) low ^= bits.take(inLow) << (32 - inLow);
      }
    }
    float.setInt32(0, high);
    float.setInt32(4, low);
    add(time, float.getFloat64(0), high === STALE_HIGH_BITS && low === STALE_LOW_BITS);
  }
  if (bits.position > 8 * chunk.length) throw new WireError('a chunk is cut off');
}

function stepChange(bits: BitReader): number {
  let ones = 0;
  while (ones < 4 && bits.take(1)) ones++;
  const size = STEP_BITS[ones];
  if (size === 0) return 0;
  if (size === 64) return (bits.take(32) | 0) * 2 ** 32 + bits.take(32);
  const change = bits.take(size);
  return change > 1 << (size - 1) ? change - (1 << size) : change;
}

/** Reads bits, highest first. Past the end, it reads zeros. */
class BitReader {
  position = 0;

  constructor(private readonly bytes: Uint8Array) {}

  /** Reads 1 to 32 bits. */
  take(count: number): number {
    const { bytes } = this;
    const at = this.position >>> 3;
    const skip = this.position & 7;
    this.position += count;
    const word = (bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3];
    return ((word << skip) | (bytes[at + 4] >>> (8 - skip))) >>> (32 - count);
  }

  varint(): number {
    let value = 0;
    for (let scale = 1, byte = 0x80; byte >= 0x80; scale *= 0x80) {
      byte = this.take(8);
      value += (byte & 0x7f) * scale;
    }
    return value;
  }
}
