import { expect, test } from 'vitest';
import { Cache } from '../../src/cache/cache.ts';
import { Ingester } from '../../src/cache/ingester.ts';
import { SpanSet } from '../../src/cache/span-set.ts';
import { SeriesStore } from '../../src/cache/store.ts';
import { Dialect } from '../../src/promql/dialect.ts';
import { decodeWrite } from '../../src/wire/decode-write.ts';
import { encodeMessage } from '../support/messages.ts';
import { countUp } from '../support/servers.ts';

test('an idle series is let go with all its bytes, and windows that held it are warned of', async () => {
  const rules = [{ matchers: [], window: 1e6, sketches: ['udd', 'theta'] }];
  const store = new SeriesStore({
    rules,
    histogram: {},
    sketchSizes: {},
    memoryLimit: 1e9,
    maxSeries: 10,
  });
  const series = [{ labels: [['__name__', 'm']], samples: countUp(5000).map((i) => [i, i]) }];
  new Ingester(store, { labels: 10, labelBytes: 100 }, []).ingest(
    decodeWrite(encodeMessage(1, series), 1),
    5000,
  );
  const medianUntil = (end) =>
    new Cache(store).answer(
      {
        call: { name: 'median_over_time', scalars: [], strings: [] },
        matchers: [],
        reach: 5000,
        steps: { first: end, interval: 1, count: 1 },
        dialect: new Dialect(),
        limits: { series: 10, points: 10 },
        maxError: Infinity,
      },
      new AbortController().signal,
    );

  const bytesBeforeQuery = store.bytes;
  expect((await medianUntil(5000)).columns).toHaveLength(1);
  expect(store.bytes).toBeGreaterThan(bytesBeforeQuery);

  store.removeIdle(5000 + 1.25e6);
  expect(store.size).toBe(1);
  store.removeIdle(5001 + 1.25e6);
  expect([store.size, store.bytes]).toEqual([0, 0]);
  expect(await medianUntil(5000)).toEqual({
    columns: [],
    warnings: [expect.stringContaining('dropped')],
  });
  expect(await medianUntil(20_000)).toEqual({ columns: [], warnings: [] });
});

test('a full span set forgets nothing, and keeps far spans apart', () => {
  const spans = new SpanSet();
  const times = [...countUp(100).map((i) => i * 10), 1e9];
  for (const time of times) spans.add({ start: time, end: time });
  expect(times.every((time) => spans.overlaps({ start: time, end: time }))).toBe(true);
  expect(spans.overlaps({ start: 2000, end: 1e9 - 1 })).toBe(false);
});
