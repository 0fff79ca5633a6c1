import { expect, test } from 'vitest';
import { SliceQueue, TimeSlice } from '../../src/base/time-slice.ts';

test('a queue of many jobs gets no more slices than a queue of one', async () => {
  const order = [];
  const job = async (name, queue, pauses) => {
    const { signal } = new AbortController();
    queue.add(signal);
    const slice = new TimeSlice(signal);
    for (let i = 0; i < pauses; i++) {
      await slice.next();
      order.push(name);
    }
  };
  const [many, one] = [new SliceQueue(), new SliceQueue()];
  await Promise.all([...[...'abcd'].map((name) => job(name, many, 2)), job('-', one, 3)]);
  expect(order.join('')).toBe('a-b-c-dabcd');
});
