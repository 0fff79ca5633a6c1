import { expect, test } from 'vitest';
import { HOUR } from '../../src/base/duration.ts';
import { labelsFrom } from '../../src/base/labels.ts';
import { SpanSet } from '../../src/base/span-set.ts';
import { StandaloneCache } from '../../src/query/sources/standalone-cache.ts';
import { Losses } from '../../src/store/shard/losses.ts';
import { sweep } from '../../src/store/sweep.ts';
import { countUp } from '../support/servers.ts';
import {
  EPOCH,
  matchersOf,
  NEVER_ABORTED,
  samplesOf,
  senderTo,
  storeOf,
  wantedOf,
  windowRequestOf,
} from '../support/simulation.ts';

const M = { __name__: 'm' };
const DROPPED = [expect.stringContaining('dropped')];

function standalone(options, ...senderLabels) {
  const clock = { now: EPOCH };
  const { store, log } = storeOf({ series: [{ window: HOUR }], now: () => clock.now, ...options });
  const count = async (range, end = clock.now) => {
    const { columns, warnings } = await new StandaloneCache(store).answer(
      windowRequestOf('m', 'count', range, { end, maxError: Infinity }),
      NEVER_ABORTED,
    );
    return { counts: columns.map(({ value }) => value[0]), warnings };
  };
  return { clock, store, log, count, push: senderTo(store, ...senderLabels) };
}

test('an idle series is released with all its bytes, and windows that held it are warned of', async () => {
  const { clock, store, push, count } = standalone({
    histogram: { rawSamples: 256, bucketsPerSize: 50 },
  });
  await push(samplesOf(M, EPOCH - 500_000, EPOCH));
  const bytesBeforeQuery = store.bytes;
  expect(await count(500_000)).toEqual({ counts: [5000], warnings: [] });
  await new StandaloneCache(store).answer(
    windowRequestOf('m', 'median', 500_000, { end: EPOCH }),
    NEVER_ABORTED,
  );
  expect(store.bytes).toBeGreaterThan(bytesBeforeQuery);

  clock.now += 1.25 * HOUR;
  await sweep(store);
  expect(store.size).toBe(1);
  clock.now++;
  await sweep(store);
  expect([store.size, store.bytes]).toEqual([0, 0]);
  expect(await count(1000, EPOCH)).toEqual({ counts: [], warnings: DROPPED });
  expect(await count(1000)).toEqual({ counts: [], warnings: [] });
});

test('a series is admitted only if it will fit at its expected final size', async () => {
  const { store, push, count } = standalone({ limits: { bytes: 200_000 } });
  const all = countUp(100).map((id) => ({ ...M, id: `${id}` }));
  const report = await push(all.map((labels) => ({ labels, time: EPOCH - HOUR, value: 1 })));
  expect(report.fault).toContain('cache.memory_limit');
  const [admitted, atFirst] = [store.size, store.bytes];
  expect(atFirst).toBeLessThan(150_000);

  for (const labels of all) await push(samplesOf(labels, EPOCH - HOUR, EPOCH, (i) => i, 15_000));
  expect(store.bytes).toBeGreaterThan(atFirst);
  expect(store.counts.droppedBuckets).toBe(0);
  expect(await count(HOUR)).toEqual({ counts: Array(admitted).fill(240), warnings: DROPPED });
});

test('if memory still runs out, the oldest buckets go, and only windows that reach them warn', async () => {
  const { store, push, count, log } = standalone({ limits: { bytes: 15_000 } });
  for (let end = EPOCH - HOUR + 10_000; end <= EPOCH; end += 10_000) {
    await push(['a', 'b'].flatMap((id) => samplesOf({ ...M, id }, end - 10_000, end, (i) => i)));
    expect(store.bytes).toBeLessThanOrEqual(15_000);
  }
  expect(store.counts.droppedBuckets).toBeGreaterThan(0);
  expect(log).toContainEqual(expect.stringContaining('dropped the oldest data'));
  expect(await count(20_000)).toEqual({ counts: [200, 200], warnings: [] });
  expect((await count(HOUR)).warnings).toEqual(DROPPED);
});

test('a series that several entries match is stored once, for the longest of their windows', async () => {
  const { store, push, count } = standalone({
    series: [{ window: 1000 }, { match: 'm', window: HOUR }],
  });
  await push(samplesOf(M, EPOCH - 500_000, EPOCH));
  expect([store.size, await count(500_000)]).toEqual([1, { counts: [5000], warnings: [] }]);
});

test('with ingest.replica_label, the first sender counts until it goes quiet', async () => {
  const { clock, push, count } = standalone({}, {}, 'ha');
  const scrape = async (...replicas) => {
    for (let i = 0; i < 50; i++) {
      clock.now += 100;
      await push(
        replicas.map((ha) => ({
          labels: { ...M, ha },
          time: clock.now - (ha === 'x' ? 0 : 40),
          value: 1,
        })),
      );
    }
  };
  await scrape('x', 'y');
  expect(await count(5000)).toEqual({ counts: [50], warnings: [] });
  await scrape('y');
  await scrape('x', 'y');
  expect(await count(8000)).toEqual({ counts: [80], warnings: [] });
  expect((await count(10_000)).warnings).toEqual([expect.stringContaining('standby')]);
});

test('a full span set forgets nothing, and keeps far spans apart', () => {
  const spans = new SpanSet();
  const times = [...countUp(100).map((i) => i * 10), 1e9];
  for (const time of times) spans.add({ start: time, end: time });
  expect(times.every((time) => spans.overlaps({ start: time, end: time }))).toBe(true);
  expect(spans.overlaps({ start: 2000, end: 1e9 - 1 })).toBe(false);
  spans.remove({ start: 1, end: 1e9 - 1 });
  expect(spans.spans.map(({ start, end }) => [start, end])).toEqual([
    [0, 0],
    [1e9, 1e9],
  ]);
});

test('a late sample inside a bucket is warned of, and one that is sent again is not', async () => {
  const { push, count } = standalone();
  await push(samplesOf(M, EPOCH - 500_000, EPOCH));
  await push([{ labels: M, time: EPOCH - 400_000, value: 1 }]);
  expect((await count(HOUR)).warnings).toEqual([]);
  await push([{ labels: M, time: EPOCH - 400_050, value: 1 }]);
  expect((await count(HOUR)).warnings).toEqual([expect.stringContaining('too late')]);
  expect((await count(400_000)).warnings).toEqual([]);
});

test('another value for a time inside a bucket is warned of, if the bucket shows that it differs', async () => {
  const { push, count } = standalone();
  await push(samplesOf(M, EPOCH - 500_000, EPOCH));
  await push([{ labels: M, time: EPOCH - 400_000, value: 2 }]);
  expect((await count(HOUR)).warnings).toEqual([expect.stringContaining('two values')]);
});

test('a query warns of series that no selector matched only if it would have had them', async () => {
  const { clock, store, push } = standalone({ series: [{ match: 'm{job="a"}', window: HOUR }] });
  const warnings = async (match, range) => {
    const windowRequest = windowRequestOf(match, 'count', range, { end: clock.now });
    return (await new StandaloneCache(store).answer(windowRequest, NEVER_ABORTED)).warnings.length;
  };
  const scrape = (...jobs) =>
    push(jobs.map((job) => ({ labels: { ...M, job }, time: ++clock.now, value: 1 })));
  await scrape('a');
  expect(await warnings('m', HOUR)).toBe(0);
  await scrape('a', 'b');
  expect([await warnings('m', HOUR), await warnings('m{job="a"}', HOUR)]).toEqual([1, 0]);
  store.setWanted(wantedOf([{ match: 'm', window: HOUR }]));
  await scrape('a', 'b');
  expect([await warnings('m', HOUR), await warnings('m', 2)]).toEqual([1, 0]);
});

test('a full record of losses widens its entries, and forgets none', () => {
  const losses = new Losses();
  for (const id of countUp(10_000))
    losses.add(
      { cause: 'limit', labels: labelsFrom({ ...M, id: `${id}` }), isOneSeries: true },
      { start: id, end: id },
    );
  const warnings = (match, time) =>
    losses.warningsFor(matchersOf(match), true, { start: time, end: time }).length;
  expect(losses.save().length).toBeLessThan(3000);
  expect([warnings('m{id="7"}', 7), warnings('n', 7), warnings('m', 20_000)]).toEqual([1, 0, 0]);
});
