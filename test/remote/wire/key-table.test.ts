import { expect, test } from 'vitest';
import { KeyTable } from '../../../src/remote/wire/key-table.ts';
import { NOT_FOUND } from '../../../src/remote/wire/layout.ts';
import { WriteBatch } from '../../../src/remote/wire/write-batch.ts';

/** A batch whose keys are these texts. The table does not look inside them. */
function batchOf(keys) {
  const keyOffsets = new Int32Array(keys.length + 1);
  for (const [i, { length }] of keys.entries()) keyOffsets[i + 1] = keyOffsets[i] + length;
  return new WriteBatch({ keys: Buffer.from(keys.join('')), keyOffsets, times: [] });
}

function tableOf(keys) {
  const [table, batch] = [new KeyTable(), batchOf(keys)];
  for (const i of keys.keys()) table.add(batch, i, i);
  return table;
}

function valuesIn(table, keys) {
  const batch = batchOf(keys);
  return keys.map((_, i) => table.get(batch, i));
}

// So many keys that some share their 32-bit hash.
test('each of 200,000 keys finds its own value, in any order, and no other key finds one', () => {
  const keys = Array.from({ length: 200_000 }, (_, id) => `series-${id}`);
  const table = tableOf(keys);
  expect(valuesIn(table, keys).filter((value, i) => value !== i)).toEqual([]);
  expect(
    valuesIn(table, keys.toReversed())
      .reverse()
      .filter((value, i) => value !== i),
  ).toEqual([]);
  expect(
    new Set(
      valuesIn(
        table,
        keys.map((key) => key.toUpperCase()),
      ),
    ),
  ).toEqual(new Set([NOT_FOUND]));
});

test('a key that differs from the expected one in any one byte is not taken for it', () => {
  for (const length of [1, 15, 16, 17, 32, 50]) {
    const key = 'a'.repeat(length);
    const others = Array.from(key, (_, i) => `${key.slice(0, i)}b${key.slice(i + 1)}`);
    const asked = [...others, `${key}a`, key.slice(1), key].flatMap((other) => ['first', other]);
    const found = valuesIn(tableOf(['first', key]), asked).filter((_, i) => i % 2 === 1);
    expect(found).toEqual([...Array(length + 2).fill(NOT_FOUND), 1]);
  }
});

test('keys may be empty or very long', () => {
  const keys = ['', 'a', 'b'.repeat(100_000), 'c', 'b'.repeat(2_000_000)];
  expect(valuesIn(tableOf(keys), keys.toReversed())).toEqual([4, 3, 2, 1, 0]);
});
