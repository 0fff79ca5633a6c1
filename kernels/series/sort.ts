import { Scratch } from './scratch';

/** A new bucket has fewer samples than this, and insertion is fastest for so few. */
const MAX_INSERTED = 40;

const spare = new Scratch();

/** Sorts 64-bit integers, by merging. */
export function sort(keys: usize, length: i32): void {
  const end = keys + 8 * length;
  if (length <= MAX_INSERTED) {
    for (let next = keys + 8; next < end; next += 8) {
      const key = load<i64>(next);
      let at = next;
      for (; at > keys && load<i64>(at - 8) > key; at -= 8) store<i64>(at, load<i64>(at - 8));
      store<i64>(at, key);
    }
    return;
  }
  const half = length >> 1;
  let right = keys + 8 * half;
  sort(keys, half);
  sort(right, length - half);
  let left = spare.reserve(8 * half);
  const leftEnd = left + 8 * half;
  memory.copy(left, keys, 8 * half);
  let at = keys;
  for (; left < leftEnd && right < end; at += 8) {
    const a = load<i64>(left);
    const b = load<i64>(right);
    store<i64>(at, min(a, b));
    left += 8 * i32(a <= b);
    right += 8 * i32(a > b);
  }
  memory.copy(at, left, leftEnd - left);
}
