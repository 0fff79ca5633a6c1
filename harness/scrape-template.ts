// Compressed requests for a million series, at about forty times the speed of compressing each.

import { VARIABLE_BYTES, writeVarint } from './bulk-encoder.ts';

const [LITERAL, COPY] = [61 << 2, 2];
const [MIN_COPY, MAX_COPY, MAX_OFFSET] = [4, 64, 0xffff];

/**
 * A snappy block of a message with one sample for each series. Its labels are compressed once, and
 * each sample's value and time are literal bytes that the next scrape overwrites.
 */
export class ScrapeTemplate {
  readonly #block: Buffer;
  /** Where each series' value is in the block. */
  readonly #places: number[] = [];

  /** `starts` says where each series' value is in the message. */
  constructor(message: Buffer, starts: readonly number[]) {
    const isVariable = new Uint8Array(message.length);
    for (const start of starts) isVariable.fill(1, start, start + VARIABLE_BYTES);
    const block = Buffer.allocUnsafe(2 * message.length);
    let [end, done] = [writeVarint(block, 0, message.length), 0];
    const writeLiteral = (to: number) => {
      if (to === done) return;
      block[end] = LITERAL;
      end = block.writeUInt16LE(to - done - 1, end + 1);
      while (starts[this.#places.length] < to)
        this.#places.push(end + starts[this.#places.length] - done);
      end += message.copy(block, end, done, to);
    };
    const lastSeen = new Int32Array(1 << 14).fill(-1 - MAX_OFFSET);
    for (let at = 0; at + MIN_COPY <= message.length; at = Math.max(at + 1, done)) {
      const hash = Math.imul(message.readInt32LE(at), 0x9e3779b1) >>> 18;
      const from = lastSeen[hash];
      lastSeen[hash] = at;
      if (at - from > MAX_OFFSET) continue;
      const matches = (i: number) =>
        message[from + i] === message[at + i] && !isVariable[from + i] && !isVariable[at + i];
      let length = 0;
      while (length < MAX_COPY && matches(length)) length++;
      if (length < MIN_COPY) continue;
      writeLiteral(at);
      block[end] = ((length - 1) << 2) | COPY;
      end = block.writeUInt16LE(at - from, end + 1);
      done = at + length;
    }
    writeLiteral(message.length);
    this.#block = Buffer.from(block.subarray(0, end));
  }

  body(time: number, valueOfSeries: (series: number) => number): Buffer {
    const body = Buffer.from(this.#block);
    this.#places.forEach((place, series) => {
      // The time follows the value and its own tag.
      writeVarint(body, body.writeDoubleLE(valueOfSeries(series), place) + 1, time);
    });
    return body;
  }
}
