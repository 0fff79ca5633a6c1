import * as layout from './layout.ts';
import { errorFor } from './wire-error.ts';

/** Reads the protobuf inside a key, by the kernel's rules. No read may pass the `end` that it is given. */
export class ProtobufReader {
  offset = 0;

  constructor(readonly bytes: Buffer) {}

  /** Reads a tag, a length or an index. */
  uint32(end: number): number {
    const byte = this.bytes[this.offset];
    if (byte < 0x80 && this.offset < end) {
      this.offset++;
      return byte;
    }
    const value = this.#int64(end);
    if (value < 0 || value > 0xffff_ffff) throw this.#error(layout.NUMBER_TOO_LARGE);
    return value;
  }

  /** Reads a varint, which is rounded if it is beyond 2^53. */
  #int64(end: number): number {
    const { bytes } = this;
    let low = 0;
    let high = 0;
    for (let shift = 0; shift < 70; shift += 7) {
      if (this.offset >= end) throw this.#error(layout.NUMBER_CUT_OFF);
      const byte = bytes[this.offset++];
      const bits = byte & 0x7f;
      if (shift < 32) low |= bits << shift;
      if (shift >= 28) high |= shift === 28 ? bits >>> 4 : bits << (shift - 32);
      if (byte < 0x80) return high * 2 ** 32 + (low >>> 0);
    }
    throw this.#error(layout.NUMBER_TOO_LONG);
  }

  /** Reads a field's length, and returns where the field ends. */
  fieldEnd(end: number): number {
    return this.#after(this.uint32(end), end);
  }

  /** Steps over an unknown field. Fields up to `lastKnown` get here only with the wrong type. */
  skip(tag: number, end: number, lastKnown: number): void {
    const field = tag >>> 3;
    const wireType = tag & 7;
    if (field <= lastKnown) throw this.#error(layout.WRONG_WIRE_TYPE, field, wireType);
    if (wireType === layout.VARINT) this.#int64(end);
    else if (wireType === layout.FIXED_64) this.offset = this.#after(8, end);
    else if (wireType === layout.LENGTH_DELIMITED) this.offset = this.fieldEnd(end);
    else if (wireType === layout.FIXED_32) this.offset = this.#after(4, end);
    else throw this.#error(layout.UNKNOWN_WIRE_TYPE, wireType);
  }

  #after(length: number, end: number): number {
    if (length > end - this.offset) throw this.#error(layout.FIELD_CUT_OFF);
    return this.offset + length;
  }

  #error(fault: number, detail?: number, other?: number): Error {
    return errorFor(fault, this.offset, detail, other);
  }
}
