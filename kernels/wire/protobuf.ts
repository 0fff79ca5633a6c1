// Reads untrusted protobuf. No read may pass the `end` that it is given.

import {
  FIELD_CUT_OFF,
  FIXED_32,
  FIXED_64,
  LENGTH_DELIMITED,
  NUMBER_CUT_OFF,
  NUMBER_TOO_LARGE,
  NUMBER_TOO_LONG,
  UNKNOWN_WIRE_TYPE,
  VARINT,
  WRONG_WIRE_TYPE,
} from '../../src/remote/wire/layout';
import { refuse } from './host';

/** The next byte to read. A message starts at address 0. */
export let offset: usize = 0;

export function seek(to: usize): void {
  offset = to;
}

export function int64(end: usize): i64 {
  let at = offset;
  let value: i64 = 0;
  for (let shift: i64 = 0; shift < 70; shift += 7) {
    if (at >= end) refuse(NUMBER_CUT_OFF, at, 0, 0);
    const byte = i64(load<u8>(at++));
    value |= (byte & 0x7f) << shift;
    if (byte >= 0x80) continue;
    offset = at;
    return value;
  }
  refuse(NUMBER_TOO_LONG, at, 0, 0);
  return 0;
}

/** Reads a tag, a length or an index. */
export function uint32(end: usize): u32 {
  const byte = u32(load<u8>(offset));
  if (byte < 0x80 && offset < end) {
    offset++;
    return byte;
  }
  const value = u64(int64(end));
  if (value > 0xffff_ffff) refuse(NUMBER_TOO_LARGE, offset, 0, 0);
  return u32(value);
}

/** Reads a field's length, and returns where the field ends. */
export function fieldEnd(end: usize): usize {
  const length = usize(inline.always(uint32(end)));
  if (length > end - offset) refuse(FIELD_CUT_OFF, offset, 0, 0);
  return offset + length;
}

/** Steps over `length` bytes, and returns where they start. */
export function take(length: usize, end: usize): usize {
  if (length > end - offset) refuse(FIELD_CUT_OFF, offset, 0, 0);
  offset += length;
  return offset - length;
}

/** Steps over an unknown field. Fields up to `lastKnown` get here only with the wrong type. */
export function skip(tag: u32, end: usize, lastKnown: u32): void {
  const field = tag >> 3;
  const wireType = tag & 7;
  if (field <= lastKnown) refuse(WRONG_WIRE_TYPE, offset, field, wireType);
  if (wireType === VARINT) int64(end);
  else if (wireType === FIXED_64) take(8, end);
  else if (wireType === LENGTH_DELIMITED) offset = fieldEnd(end);
  else if (wireType === FIXED_32) take(4, end);
  else refuse(UNKNOWN_WIRE_TYPE, offset, wireType, 0);
}
