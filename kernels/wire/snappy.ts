import {
  SNAPPY_BAD_COPY,
  SNAPPY_CUT_OFF,
  SNAPPY_TOO_LONG,
  SNAPPY_TOO_SHORT,
} from '../../src/remote/wire/layout';
import { copy, copy16 } from './bytes';
import { refuse } from './host';

const LITERAL = 0;
const COPY_1 = 1;
const COPY_2 = 2;
/** A literal's tag holds lengths up to this. The values above it count the bytes of the length. */
const MAX_SHORT_LITERAL: usize = 60;

/** Expands the elements of a block, from `read` up to `end`, into the first `size` bytes of memory. */
export function decompress(read: usize, end: usize, size: usize): void {
  let written: usize = 0;
  while (read < end) {
    const tag = usize(load<u8>(read++));
    const kind = tag & 3;
    let length = (tag >> 2) + 1;

    if (kind === LITERAL) {
      if (length > MAX_SHORT_LITERAL) {
        const width = length - MAX_SHORT_LITERAL;
        // `end` is too long already, and cannot overflow.
        length = min(load<usize>(read) & (usize(-1) >> (32 - 8 * width)), end) + 1;
        read += width;
      }
      if (u64(read) + length > end) refuse(SNAPPY_CUT_OFF, 0, 0, 0);
      if (length > size - written) refuse(SNAPPY_TOO_LONG, 0, 0, 0);
      inline.always(copy(written, read, length));
      read += length;
    } else {
      let distance = load<usize>(read);
      if (kind === COPY_1) {
        length = ((tag >> 2) & 7) + 4;
        distance = ((tag >> 5) << 8) | (distance & 0xff);
        read += 1;
      } else if (kind === COPY_2) {
        distance &= 0xffff;
        read += 2;
      } else read += 4;
      if (read > end) refuse(SNAPPY_CUT_OFF, 0, 0, 0);
      if (distance === 0 || distance > written) refuse(SNAPPY_BAD_COPY, 0, 0, 0);
      if (length > size - written) refuse(SNAPPY_TOO_LONG, 0, 0, 0);
      inline.always(repeat(written, written - distance, length));
    }
    written += length;
  }
  if (written < size) refuse(SNAPPY_TOO_SHORT, 0, u32(written), u32(size));
}

/** Copies up to 64 bytes. If the ranges overlap, it reads what it has just written. */
function repeat(to: usize, from: usize, length: usize): void {
  if (to - from < 16) for (let i: usize = 0; i < length; i++) store<u8>(to + i, load<u8>(from + i));
  else {
    // Copying too much costs less than a branch on the length.
    copy16(to, from);
    copy16(to + 16, from + 16);
    copy16(to + 32, from + 32);
    copy16(to + 48, from + 48);
  }
}
