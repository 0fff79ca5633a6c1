const CASTAGNOLI = 0x82f63b78;

/** At `256 * n + byte`: the remainder of that byte with n zero bytes after it. */
const TABLE = Int32Array.from({ length: 8 * 256 }, (_, index) => {
  let remainder = index & 0xff;
  for (let bits = 8 * (1 + (index >> 8)); bits > 0; bits--)
    remainder = (remainder >>> 1) ^ (remainder & 1 ? CASTAGNOLI : 0);
  return remainder;
});

/** The checksum of remote read's frames. Node has only the other CRC-32. */
export function crc32c(bytes: Uint8Array): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const { length } = bytes;
  let crc = -1;
  let i = 0;
  // Eight bytes at a time, so that their lookups do not wait for each other.
  for (; i + 8 <= length; i += 8)
    crc = remainderOf(crc ^ view.getInt32(i, true), 4) ^ remainderOf(view.getInt32(i + 4, true), 0);
  for (; i < length; i++) crc = TABLE[(crc ^ bytes[i]) & 0xff] ^ (crc >>> 8);
  return ~crc >>> 0;
}

function remainderOf(word: number, zeros: number): number {
  const row = 256 * zeros;
  return (
    TABLE[row + 768 + (word & 0xff)] ^
    TABLE[row + 512 + ((word >>> 8) & 0xff)] ^
    TABLE[row + 256 + ((word >>> 16) & 0xff)] ^
    TABLE[row + (word >>> 24)]
  );
}
