import { expect, test } from 'vitest';
import { sweep } from '../../../src/store/sweep.ts';
import { EPOCH, ExactStore, pass, samplesOf, simulate, TIMING } from '../../support/simulation.ts';

const M = { __name__: 'm' };
const WINDOW = 1_000_000;

/** A back-filled window of 10,000 samples, whose buckets may hold an eighth of it. */
async function cached() {
  const backend = new ExactStore();
  const samples = samplesOf(M, EPOCH - 1.25 * WINDOW, EPOCH, (i) => 1 + ((i * 7919) % 1000));
  for (const sample of samples) backend.add(sample);
  const { store, ask } = simulate({ series: [{ match: 'm', window: WINDOW }], backend });
  await pass(5000);
  const sumOf = (range, end = EPOCH) => ask('m', 'sum', range, { end, maxError: 0 });
  /** The share of the memory that is left after the queries have gone on for `time`. */
  const shareLeftAfter = async (time) => {
    const before = store.bytes;
    await sweep(store);
    await pass(time);
    await sweep(store);
    return store.bytes / before;
  };
  const trueSum = (range) =>
    samples.filter(({ time }) => time > EPOCH - range).reduce((sum, { value }) => sum + value, 0);
  return { ask, sumOf, trueSum, shareLeftAfter };
}

test('buckets grow once only long windows have been asked for, and a shorter one is still right', async () => {
  const { ask, sumOf, trueSum, shareLeftAfter } = await cached();
  await ask('m', 'avg', WINDOW, { end: EPOCH });
  // This window lies within the samples that are always raw.
  await ask('m', 'avg', 1000, { end: EPOCH });
  expect(await shareLeftAfter(TIMING.verifyInterval / 2)).toBeGreaterThan(0.95);
  expect(await shareLeftAfter(TIMING.verifyInterval)).toBeLessThan(0.75);
  for (const range of [WINDOW, WINDOW / 3]) expect(await sumOf(range)).toEqual([trueSum(range)]);
});

test.each([
  ['no window', []],
  ['a short window too', [[WINDOW], [5000]]],
  ['a long window that ends a little earlier', [[WINDOW, EPOCH - 5000]]],
])('buckets stay small after queries for %s', async (_, windows) => {
  const { ask, shareLeftAfter } = await cached();
  for (const [range, end = EPOCH] of windows) await ask('m', 'avg', range, { end });
  expect(await shareLeftAfter(TIMING.verifyInterval)).toBeGreaterThan(0.95);
});
