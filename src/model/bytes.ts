// Varints here are unsigned LEB128 up to 2^53, so they use arithmetic rather than 32-bit shifts.

const floatBytes = new Uint8Array(8);
const floatView = new DataView(floatBytes.buffer);

export class ByteWriter {
  #bytes = new Uint8Array(1024);
  length = 0;

  varint(value: number): void {
    const bytes = this.#reserve(8);
    let rest = value;
    for (; rest >= 0x80; rest = Math.floor(rest / 0x80))
      bytes[this.length++] = (rest & 0x7f) | 0x80;
    bytes[this.length++] = rest;
  }

  /** For integers of either sign, up to 2^52. */
  zigzag(value: number): void {
    this.varint(value < 0 ? -2 * value - 1 : 2 * value);
  }

  float(value: number): void {
    const bytes = this.#reserve(8);
    floatView.setFloat64(0, value, true);
    for (let i = 0; i < 8; i++) bytes[this.length++] = floatBytes[i];
  }

  copy(): Uint8Array {
    // Buffer.from draws on a pool: an ArrayBuffer for each small record costs far more.
    return Buffer.from(this.#bytes.subarray(0, this.length));
  }

  #reserve(size: number): Uint8Array {
    if (this.length + size > this.#bytes.length) {
      const larger = new Uint8Array(2 * this.#bytes.length);
      larger.set(this.#bytes);
      this.#bytes = larger;
    }
    return this.#bytes;
  }
}

const sharedWriter = new ByteWriter();

/** The bytes that `write` writes. It must not call `pack` itself. */
export function pack(write: (writer: ByteWriter) => void): Uint8Array {
  sharedWriter.length = 0;
  write(sharedWriter);
  return sharedWriter.copy();
}

/** Reads what a ByteWriter wrote. It trusts its input: never give it a client's bytes. */
export class ByteReader {
  constructor(
    private readonly bytes: Uint8Array,
    public offset = 0,
  ) {}

  varint(): number {
    const first = this.bytes[this.offset++];
    return first < 0x80 ? first : this.#longVarint(first);
  }

  zigzag(): number {
    const value = this.varint();
    return value & 1 ? -(value + 1) / 2 : value / 2;
  }

  float(): number {
    for (let i = 0; i < 8; i++) floatBytes[i] = this.bytes[this.offset++];
    return floatView.getFloat64(0, true);
  }

  #longVarint(first: number): number {
    let value = first & 0x7f;
    for (let scale = 0x80, byte = first; byte >= 0x80; scale *= 0x80) {
      byte = this.bytes[this.offset++];
      value += (byte & 0x7f) * scale;
    }
    return value;
  }
}
