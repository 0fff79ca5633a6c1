// test/interop/backfill.test.ts reads real chunks. These are the cases that Prometheus does not send.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { crc32c } from '../../../src/remote/wire/crc32c.ts';
import { decodeFrames } from '../../../src/remote/wire/remote-read.ts';
import { WireError } from '../../../src/remote/wire/wire-error.ts';
import { decodeXorChunks, sampleCountOf } from '../../../src/remote/wire/xor-chunk.ts';

const bits = (value, count) =>
  BigInt.asUintN(count, BigInt(value)).toString(2).padStart(count, '0');

/** One sample for each way to encode a time step and a value. */
const CHUNK = Buffer.from(
  [
    [bits(7, 16), bits(9, 8), bits(0x3ff0000000000000n, 64)],
    [bits(100, 8), '0'],
    ['0', '11', bits(12, 5), bits(1, 6), '1'],
    ['10', bits(-99, 14), '10', '1'],
    ['110', bits(65_536, 17), '11', bits(0, 5), bits(0, 6), bits(0x4000000000000002n, 64)],
    ['1110', bits(-65_536, 20), '10', bits(0x3ff0000000000002n, 64)],
    ['1111', bits(2 ** 40, 64), '0'],
  ]
    .flat()
    .join('')
    .match(/.{1,8}/g)
    .map((byte) => Number.parseInt(byte.padEnd(8, '0'), 2)),
);

test('a chunk gives its times, values and stale markers', () => {
  const { times, values, stale } = decodeXorChunks([CHUNK]);
  expect([...times]).toEqual([-5, 95, 195, 196, 65_733, 65_734, 65_735 + 2 ** 40]);
  expect([...values]).toEqual([1, 1, 1.5, 1, NaN, 2, 2]);
  expect([...stale]).toEqual([0, 0, 0, 0, 1, 0, 0]);
});

test('every cut-off chunk is refused', () => {
  for (const length of CHUNK.keys())
    expect(() => decodeXorChunks([CHUNK, CHUNK.subarray(0, length)])).toThrow('a chunk is cut off');
});

test('noise is refused, or gives as many samples as it declares', () => {
  fc.assert(
    fc.property(fc.nat(40), fc.uint8Array({ maxLength: 200, size: 'max' }), (count, noise) => {
      const chunks = [Buffer.of(0, count, ...noise)];
      let decoded = count;
      try {
        decoded = decodeXorChunks(chunks).times.length;
      } catch (error) {
        expect(error).toBeInstanceOf(WireError);
      }
      expect(decoded).toBe(sampleCountOf(chunks));
    }),
  );
});

test('the checksum is CRC-32C', () => {
  expect(crc32c(Buffer.from('123456789'))).toBe(0xe3069283);
  expect(crc32c(Uint8Array.from({ length: 32 }, (_, i) => i))).toBe(0x46dd794e);
});

test('frames are read however the stream is split, but not if it is cut off or damaged', async () => {
  const frameOf = (query) => {
    const frame = Buffer.of(2, 0, 0, 0, 0, 0x10, query);
    frame.writeUInt32BE(crc32c(frame.subarray(5)), 1);
    return frame;
  };
  const queriesIn = async (stream, size) => {
    const pieces = Array.from({ length: Math.ceil(stream.length / size) }, (_, i) =>
      stream.subarray(i * size, (i + 1) * size),
    );
    const queries = [];
    for await (const { query } of decodeFrames(pieces)) queries.push(query);
    return queries;
  };
  const stream = Buffer.concat([1, 2, 3].map(frameOf));
  for (let size = 1; size <= stream.length; size++) {
    expect(await queriesIn(stream, size)).toEqual([1, 2, 3]);
    await expect(queriesIn(stream.subarray(0, -1), size)).rejects.toThrow('cut off');
  }
  await expect(queriesIn(Buffer.from(stream.with(6, 9)), 7)).rejects.toThrow('wrong checksum');
});
