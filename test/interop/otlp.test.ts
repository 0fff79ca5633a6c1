// Real servers read what the OpenTelemetry SDK for JavaScript cannot send, or promsketch store.

import { expect, onTestFinished, test } from 'vitest';
import { query, send } from '../../harness/client.ts';
import { startPrometheus, startVictoriaMetrics, waitFor } from '../../harness/processes.ts';
import { PROTOBUF } from '../../src/remote/otlp/formats.ts';
import { bodyOf, cumulative, point, requestOf, seriesIn, translated } from '../support/otlp.ts';

const TIME = Date.now() - 60_000;

test('Prometheus stores the native histograms, with the buckets that were sent', async () => {
  const prometheus = await startPrometheus({ flags: ['--enable-feature=native-histograms'] });
  onTestFinished(() => prometheus.stop());
  const positive = { offset: 1, bucketCounts: [4, 0, 1] };
  const negative = { offset: -1, bucketCounts: [2] };
  const exponential = { count: 10, sum: 20, zeroCount: 3, positive, negative };
  const explicit = { count: 5, sum: 30, bucketCounts: [0, 3, 0, 2], explicitBounds: [1, 2, 4] };
  const thenStale = (fields) =>
    cumulative(point(fields, {}, TIME), point({ flags: 1 }, {}, TIME + 1000));
  const request = requestOf([
    { name: 'exponential', exponentialHistogram: thenStale(exponential) },
    { name: 'explicit', histogram: thenStale(explicit) },
  ]);
  const { writes } = translated(bodyOf(request), { otlp: { convert_histograms_to_nhcb: true } });
  for (const { body } of writes) await send(prometheus.url, body);

  const bucketsAt = async (name, time) => {
    const { result } = (await query(prometheus.url, name, { time: time / 1000 })).body.data;
    return result.flatMap(({ histogram: [, { buckets }] }) =>
      buckets.map(([, from, to, count]) => `${from}..${to}: ${count}`),
    );
  };
  expect(await bucketsAt('exponential', TIME)).toEqual([
    '-1..-0.5: 2',
    '-1e-128..1e-128: 3',
    '2..4: 4',
    '8..16: 1',
  ]);
  expect(await bucketsAt('explicit', TIME)).toEqual(['1..2: 3', '4..+Inf: 2']);
  expect(await bucketsAt('{__name__=~"exp.*"}', TIME + 1000)).toEqual([]);
});

test('VictoriaMetrics reads the same summaries and stale markers from the same protobuf', async () => {
  const victoria = await startVictoriaMetrics();
  onTestFinished(() => victoria.stop());
  const thenStale = (fields) =>
    cumulative(
      point(fields, { a: 'b' }, TIME),
      point({ ...fields, flags: 1 }, { a: 'b' }, TIME + 1),
    );
  const quantileValues = [{ quantile: 0.99, value: 8 }];
  const request = requestOf([
    { name: 's', summary: thenStale({ count: 3, sum: 9.5, quantileValues }) },
    {
      name: 'h',
      histogram: thenStale({ count: 3, sum: 2, bucketCounts: [1, 2], explicitBounds: [1] }),
    },
    { name: 'g', gauge: thenStale({ asInt: -7 }) },
  ]);
  const body = bodyOf(request, PROTOBUF);
  const headers = { 'content-type': PROTOBUF.contentType };
  await fetch(`${victoria.url}/opentelemetry/v1/metrics`, { method: 'POST', headers, body });

  const want = seriesIn(translated(body, { format: PROTOBUF }));
  expect(Object.keys(want)).toHaveLength(8);
  let lines = [];
  await waitFor('the samples to show', async () => {
    await fetch(`${victoria.url}/internal/force_flush`);
    const text = await (await fetch(`${victoria.url}/api/v1/export?match[]={a="b"}`)).text();
    lines = text.split('\n').filter(Boolean);
    return lines.length >= 8;
  });
  const stored = lines.map((line) => {
    const { metric, timestamps, values } = JSON.parse(line);
    const labels = ['a', 'le', 'quantile'].filter((name) => name in metric);
    const name = `${metric.__name__}{${labels.map((label) => `${label}=${metric[label]}`)}}`;
    return [name, timestamps.map((time, i) => [time, values[i] ?? 'stale'])];
  });
  expect(Object.fromEntries(stored)).toEqual(want);
});
