// These may read and write past the end of a range, by less than PADDING.

export function copy16(to: usize, from: usize): void {
  v128.store(to, v128.load(from));
}

/** Faster than `memory.copy` for short ranges, because that calls out of WebAssembly. */
export function copy(to: usize, from: usize, length: usize): void {
  let i: usize = 0;
  do {
    copy16(to + i, from + i);
    copy16(to + i + 16, from + i + 16);
    i += 32;
  } while (i < length);
}

export function isSame(a: usize, b: usize, length: usize): bool {
  let differences = i8x16.splat(0);
  let i: usize = 0;
  for (; i + 16 <= length; i += 16)
    differences = v128.or(differences, v128.xor(v128.load(a + i), v128.load(b + i)));
  const inTail = i8x16.bitmask(i8x16.ne(v128.load(a + i), v128.load(b + i)));
  return !v128.any_true(differences) && (inTail & ((1 << i32(length - i)) - 1)) === 0;
}
