import { expect, test } from 'vitest';
import { integerBetween, seededRandom } from '../../harness/random.ts';
import { Dialect } from '../../src/promql/dialect.ts';
import { WINDOW_FUNCTIONS } from '../../src/series/functions/table.ts';
import {
  EPOCH,
  ExactStore,
  NEVER_ABORTED,
  pass,
  samplesOf,
  simulate,
  windowRequestOf,
} from '../support/simulation.ts';

/** A cache of pods that each live for up to 30 samples, within 100 s before the epoch. */
async function withPods(count) {
  const [random, backend] = [seededRandom(Number(process.env.TEST_SEED ?? 1)), new ExactStore()];
  for (let pod = 0; pod < count; pod++) {
    const [born, interval] = [
      EPOCH - integerBetween(random, 30_000, 100_000),
      10 ** (1 + (pod % 3)),
    ];
    const end = born + interval * integerBetween(random, 1, 30);
    const labels = { __name__: 'm', pod: `${pod}` };
    const valueAt = (i) => 50 + i + integerBetween(random, 0, 3);
    for (const sample of samplesOf(labels, born, end, valueAt, interval)) backend.add(sample);
  }
  const simulation = simulate({ backend, series: [{ match: 'm', window: 200_000 }] });
  await pass(1000);
  return simulation;
}

const STEPS = { first: EPOCH - 110_000, interval: 700, count: 150 };

test.each(['2.42', '3.5'])('in %s, graphs of short-lived series are exact', async (version) => {
  const { backend, syncedCache } = await withPods(9);
  for (const { name, args, usesTimes } of WINDOW_FUNCTIONS.filter((fn) => !fn.poolsSeries)) {
    const call = {
      name,
      scalars: args.filter((arg) => arg === 'scalar').map(() => (usesTimes ? 2 : 0.5)),
      strings: ['q'],
    };
    const more = { call, steps: STEPS, dialect: new Dialect({ version }) };
    const request = windowRequestOf('m', '', 20_000, more);
    const [ours, exact] = [
      await syncedCache.source.answer(request, NEVER_ABORTED),
      await backend.answer(request),
    ].map(({ columns }) =>
      columns
        .map(({ labels, present, value }) => `${JSON.stringify(labels)} ${present} ${value}`)
        .sort(),
    );
    expect(ours, name).toEqual(exact);
  }
});

test('a large graph of few samples for each series is left to the backend', async () => {
  const { answer } = await withPods(60);
  const steps = { ...STEPS, interval: 50, count: 2000 };
  const ask = (more) => answer(windowRequestOf('m', 'max', 80_000, { steps, ...more }));
  expect((await ask()).kind).toBe('too_large');
  expect((await ask({ mayRead: false })).columns).toHaveLength(60);
});

test('an exact query for one series does not poll all the others', async () => {
  const backend = new ExactStore();
  for (let pod = 0; pod < 100; pod++)
    backend.add({ labels: { __name__: 'm', pod: `${pod}` }, time: EPOCH, value: 1 });
  const { ask } = simulate({ backend, series: [{ match: 'm', window: 10_000 }] });
  await pass(1000);
  expect(await ask('m{pod="1"}', 'max', 5000, { maxError: 0 })).toBe('unchecked');
  expect(await ask('m', 'max', 5000, { maxError: 0 })).toHaveLength(100);
});

test('an answer estimates the time that it saved from the samples that its series have', async () => {
  const { answer } = await withPods(60);
  const saved = async (range) =>
    (await answer(windowRequestOf('m', 'max', range, { end: EPOCH }))).savedSeconds;
  const [none, all, longer] = [await saved(100), await saved(100_000), await saved(200_000)];
  expect(all).toBeGreaterThan(none);
  expect(longer).toBe(all);
});
