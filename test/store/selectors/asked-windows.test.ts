import { expect, test } from 'vitest';
import { DAY } from '../../../src/base/duration.ts';
import { AskedWindows } from '../../../src/store/selectors/asked-windows.ts';
import { sweep } from '../../../src/store/sweep.ts';
import { restarted } from '../../support/filled-cache.ts';
import { EPOCH, ExactStore, pass, samplesOf, simulate, TIMING } from '../../support/simulation.ts';

const M = { __name__: 'm' };
const WINDOW = 100_000_000;

/** A back-filled window of 10,000 samples, whose buckets may hold an eighth of it. */
async function cached(spec = {}) {
  const backend = new ExactStore();
  const samples = samplesOf(M, EPOCH - 1.2 * WINDOW, EPOCH, (i) => 1 + ((i * 7919) % 1000), 10_000);
  for (const sample of samples) backend.add(sample);
  const series = [{ match: 'm', window: WINDOW, ...spec }];
  let simulation = simulate({ series, backend });
  await pass(5000);
  const ask = (...args) => simulation.ask(...args);
  const restart = async () => {
    simulation = await restarted(simulation, { series });
    await pass(5000);
  };
  const sumOf = (range, end = EPOCH) => ask('m', 'sum', range, { end, maxError: 0 });
  /** The share of the memory that is left after the queries have gone on for `time`. */
  const shareLeftAfter = async (time) => {
    const { store } = simulation;
    const before = store.bytes;
    await sweep(store);
    await pass(time);
    await sweep(store);
    return store.bytes / before;
  };
  const trueSum = (range) =>
    samples.filter(({ time }) => time > EPOCH - range).reduce((sum, { value }) => sum + value, 0);
  return { ask, restart, sumOf, trueSum, shareLeftAfter };
}

test('buckets grow once only long windows have been asked for, and a shorter one is still right', async () => {
  const { ask, sumOf, trueSum, shareLeftAfter } = await cached();
  await ask('m', 'avg', WINDOW, { end: EPOCH });
  // This window lies within the samples that are always raw.
  await ask('m', 'avg', 100_000, { end: EPOCH });
  expect(await shareLeftAfter(TIMING.verifyInterval / 2)).toBeGreaterThan(0.95);
  expect(await shareLeftAfter(TIMING.verifyInterval)).toBeLessThan(0.85);
  for (const range of [WINDOW, WINDOW / 2]) expect(await sumOf(range)).toEqual([trueSum(range)]);
});

test.each([
  ['no window', []],
  ['a long window that ends a little earlier', [[WINDOW, EPOCH - 500_000]]],
  ['a long window of samples that outlive the backend', [[WINDOW]], { keepPastRetention: true }],
])('buckets stay small after queries for %s', async (_, windows, spec) => {
  const { ask, shareLeftAfter } = await cached(spec);
  for (const [range, end = EPOCH] of windows) await ask('m', 'avg', range, { end });
  expect(await shareLeftAfter(TIMING.verifyInterval)).toBeGreaterThan(0.95);
});

test('a short window keeps buckets small, after a restart too', async () => {
  const { ask, restart, shareLeftAfter } = await cached();
  await ask('m', 'avg', 500_000, { end: EPOCH });
  await restart();
  expect(await ask('m', 'count', WINDOW, { end: EPOCH })).toEqual([10_000]);
  expect(await shareLeftAfter(TIMING.verifyInterval)).toBeGreaterThan(0.95);
});

test('a short window that is no longer asked for is forgotten after some weeks', () => {
  const asked = new AskedWindows();
  asked.record(1000, 0);
  const sizes = [10, 20, 30, 40].map((days) => {
    asked.record(WINDOW, days * DAY);
    return asked.toSizeFor(days * DAY, DAY);
  });
  expect(sizes).toEqual([1000, 1000, 1000, WINDOW]);
});
