// Remote write for loading a billion samples, at about ten times the product encoder's speed.

import type { Labels } from '../src/base/labels.ts';
import * as layout from '../src/remote/wire/layout.ts';
import { encodeKey } from '../src/remote/wire/series-key.ts';

/** Times from February 1971 to the year 2109 take six bytes. */
const TIME_BYTES = 6;
const SAMPLE_BYTES = 12 + TIME_BYTES;
/** A sample's last bytes: its value, the time's tag, and the time. */
export const VARIABLE_BYTES = 9 + TIME_BYTES;
const FOUR_BYTE_LITERAL = 63 << 2;

/** Makes version 1.0 messages for the same series, again and again. */
export class BulkEncoder {
  readonly #keys: readonly Uint8Array[];

  constructor(series: readonly Labels[]) {
    this.#keys = series.map(encodeKey);
  }

  /** `valuesOf` gives a series' values for the last of the times, or for all. It is not compressed. */
  message(times: Float64Array, valuesOf: (series: number) => Float64Array): Buffer {
    const most = this.#keys.reduce(
      (sum, key) => sum + 6 + key.length + SAMPLE_BYTES * times.length,
      0,
    );
    const blank = blankSamples(times);
    const bytes = Buffer.allocUnsafe(most);
    const view = new DataView(bytes.buffer, bytes.byteOffset);
    let end = 0;
    this.#keys.forEach((key, series) => {
      const values = valuesOf(series);
      if (values.length === 0) return;
      const samples = blank.subarray(-SAMPLE_BYTES * values.length);
      bytes[end++] = layout.V1_SERIES;
      end = writeVarint(bytes, end, key.length + samples.length);
      bytes.set(key, end);
      end += key.length;
      bytes.set(samples, end);
      for (let i = 0; i < values.length; i++, end += SAMPLE_BYTES)
        view.setFloat64(end + 3, values[i], true);
    });
    return bytes.subarray(0, end);
  }

  /** Where each series' value is, in a message with one sample for each. */
  valueStarts(): number[] {
    const header = Buffer.alloc(6);
    let end = 0;
    return this.#keys.map(({ length }) => {
      end += writeVarint(header, 1, length + SAMPLE_BYTES) + length + SAMPLE_BYTES;
      return end - VARIABLE_BYTES;
    });
  }
}

/** A snappy block that is one literal. */
export function storedAsIs(message: Buffer): Buffer {
  const header = Buffer.alloc(10);
  const end = writeVarint(header, 0, message.length);
  header[end] = FOUR_BYTE_LITERAL;
  header.writeUInt32LE(message.length - 1, end + 1);
  return Buffer.concat([header.subarray(0, end + 5), message]);
}

function blankSamples(times: Float64Array): Buffer {
  const bytes = Buffer.alloc(SAMPLE_BYTES * times.length);
  times.forEach((time, i) => {
    const start = SAMPLE_BYTES * i;
    bytes.set([layout.SAMPLE, SAMPLE_BYTES - 2, layout.SAMPLE_VALUE], start);
    bytes[start + 11] = layout.SAMPLE_TIME;
    if (!Number.isInteger(time) || writeVarint(bytes, start + 12, time) !== start + SAMPLE_BYTES)
      throw new RangeError(`the time ${time} does not take ${TIME_BYTES} bytes`);
  });
  return bytes;
}

/** Gives where it ends. */
export function writeVarint(bytes: Buffer, start: number, value: number): number {
  let [end, rest] = [start, value];
  for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) bytes[end++] = (rest & 0x7f) | 0x80;
  bytes[end] = rest;
  return end + 1;
}
