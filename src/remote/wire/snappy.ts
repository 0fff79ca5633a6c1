import type { Kernel } from './kernel.ts';
import { PADDING } from './layout.ts';
import { notSnappy, tooMany, WireError } from './wire-error.ts';

/** A three-byte copy gives at most 64 bytes, and nothing in the format expands more. */
const MAX_EXPANSION = 64 / 3;
/** Whatever the limits are, a body and all that is made of it must fit in a kernel's memory. */
const MAX_BYTES = 2 ** 30;

/**
 * Decompresses a snappy block to the start of a kernel's memory, frees the rest, and returns the
 * size. Unlike snappyjs, it refuses a truncated body.
 */
export function decompress(kernel: Kernel, body: Uint8Array, maxBytes: number): number {
  const { size, start } = readSize(body);
  if (size > maxBytes) {
    const message = `the body is ${size} bytes once decompressed, over limits.decompressed_bytes (${maxBytes})`;
    throw new WireError(message, 'too_large');
  }
  if (size > body.length * MAX_EXPANSION)
    throw notSnappy(`${body.length} bytes cannot hold the ${size} declared`);
  if (Math.max(size, body.length) > MAX_BYTES) throw tooMany(MAX_BYTES, 'bytes');
  kernel.top = 0;
  kernel.allocate(size + PADDING);
  const at = kernel.add(body);
  kernel.exports.decompress(at + start, at + body.length, size);
  kernel.top = at;
  return size;
}

function readSize(body: Uint8Array): { size: number; start: number } {
  for (let i = 0, size = 0; i < 5 && i < body.length; i++) {
    size += (body[i] & 0x7f) * 2 ** (7 * i);
    if (body[i] < 0x80) return { size, start: i + 1 };
  }
  throw notSnappy(body.length === 0 ? 'the body is empty' : 'it does not start with a length');
}
