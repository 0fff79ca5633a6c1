import { once } from 'node:events';
import { cpSync } from 'node:fs';
import { createServer, request as httpRequest } from 'node:http';
import { basename } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { DiagLogLevel, diag } from '@opentelemetry/api';
import {
  OTLPMetricExporter as JsonExporter,
  AggregationTemporalityPreference as Temporality,
} from '@opentelemetry/exporter-metrics-otlp-http';
import { OTLPMetricExporter as ProtobufExporter } from '@opentelemetry/exporter-metrics-otlp-proto';
import { resourceFromAttributes } from '@opentelemetry/resources';
import {
  AggregationType,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import { describe, expect, onTestFinished, test } from 'vitest';
import { metric, query } from '../../../harness/client.ts';
import { formed, freePorts, urlAt } from '../../../harness/cluster.ts';
import { parseConfig } from '../../../src/index.ts';
import { JSON_FORMAT, PROTOBUF } from '../../../src/remote/otlp/formats.ts';
import { STATUS } from '../../../src/remote/otlp/messages.ts';
import { scratchFolder } from '../../support/files.ts';
import {
  bodyOf,
  cumulative,
  gauge,
  point,
  requestOf,
  seriesIn,
  translated,
} from '../../support/otlp.ts';
import { countUp, serve, serveWithLog, valuesOf } from '../../support/servers.ts';
import { valueAs } from '../../support/tenants.ts';

const PATH = '/api/v1/otlp/v1/metrics';
const valuesNow = async (url, promql) => valuesOf(await query(url, promql));
const gaugeNow = (name, value = 1, pairs = {}) => gauge(name, value, pairs, Date.now() - 1000);
const post = (url, body, headers = {}) =>
  fetch(url + PATH, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body,
  });
const send = async (url, ...request) => (await post(url, bodyOf(requestOf(...request)))).json();

/** `flush` exports, and resolves to what the SDK has logged. */
function startSdk(exporter) {
  const logged = [];
  const log = (...words) => logged.push(words.join(' '));
  diag.setLogger({ warn: log, error: log }, DiagLogLevel.WARN);
  const provider = new MeterProvider({
    resource: resourceFromAttributes({
      'service.namespace': 'shop',
      'service.name': 'web',
      'service.instance.id': 'a',
      'process.pid': 42,
      'process.command_args': ['node', 'web.js'],
    }),
    readers: [new PeriodicExportingMetricReader({ exporter })],
    views: [
      { instrumentName: 'size', aggregation: { type: AggregationType.EXPONENTIAL_HISTOGRAM } },
    ],
  });
  onTestFinished(() => provider.shutdown().finally(() => diag.disable()));
  const flush = () => provider.forceFlush().then(() => logged.splice(0));
  return { meter: provider.getMeter('test'), flush };
}

describe.each([
  { name: 'protobuf', format: PROTOBUF, Exporter: ProtobufExporter },
  { name: 'JSON', format: JSON_FORMAT, Exporter: JsonExporter },
])('the OpenTelemetry SDK, in $name', ({ format, Exporter }) => {
  test.each(['none', 'gzip'])(
    'each instrument gives its values, with compression %s',
    async (compression) => {
      const url = await serve();
      const { meter, flush } = startSdk(new Exporter({ url: url + PATH, compression }));
      const sent = meter.createCounter('body.sent', { unit: 'By', description: 'Sent.' });
      sent.add(1000, { 'http.route': '/cart' });
      sent.add(24, { 'http.route': '/cart' });
      meter.createUpDownCounter('queue.length', { valueType: 0 }).add(-3);
      meter.createGauge('cpu.use', { unit: '1' }).record(0.25);
      meter.createObservableCounter('cpu.time', { unit: 's' }).addCallback((it) => it.observe(7.5));
      meter.createObservableUpDownCounter('open').addCallback((it) => it.observe(4));
      meter.createObservableGauge('heat', { unit: 'Cel' }).addCallback((it) => it.observe(0));
      const advice = { explicitBucketBoundaries: [0.5, 1, 2] };
      const latency = meter.createHistogram('latency', { unit: 's', advice });
      for (const seconds of [0.25, 0.75, 1, 3]) latency.record(seconds);
      expect(await flush()).toEqual([]);

      for (const [promql, want] of Object.entries({
        'body_sent_bytes_total{job="shop/web", instance="a", http_route="/cart"}': '1024',
        queue_length: '-3',
        cpu_use_ratio: '0.25',
        cpu_time_seconds_total: '7.5',
        open: '4',
        heat_celsius: '0',
        'latency_seconds_sum / latency_seconds_count': '1.25',
        'latency_seconds_bucket{le="1"}': '3',
        'histogram_quantile(0.5, latency_seconds_bucket)': '0.75',
        'open * on (job, instance) target_info{process_pid="42"}': '4',
        'target_info{process_command_args=`["node","web.js"]`}': '1',
      }))
        expect(await valuesNow(url, promql), promql).toEqual([want]);
      const { data } = await (await fetch(`${url}/api/v1/metadata`)).json();
      expect(data.body_sent_bytes_total).toEqual([
        { type: 'counter', help: 'Sent.', unit: 'bytes' },
      ]);
    },
  );

  test('the SDK is told that an exponential histogram is not stored', async () => {
    const url = await serve();
    const { meter, flush } = startSdk(new Exporter({ url: url + PATH }));
    meter.createHistogram('size').record(3);
    expect(await flush()).toEqual([
      expect.stringMatching(/"rejectedDataPoints":"?1\b.*native histograms are not stored/),
    ]);
    expect((await query(url, 'count_over_time(size[1m])')).status).toBe(422);
  });

  test('its exponential histogram is translated to the buckets of the values', async () => {
    const bodies = [];
    const receiver = createServer(async (request, response) => {
      bodies.push(await buffer(request));
      response.end();
    });
    await once(receiver.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => receiver.close().closeAllConnections());
    const { meter, flush } = startSdk(new Exporter({ url: urlAt(receiver.address().port) }));
    const size = meter.createHistogram('size');
    for (const value of [0, 3, 3, 3.1]) size.record(value);
    await flush();
    // The SDK picks a scale above 8. At 8, bucket i ends at 2^(i/256): 3 is in 406, and 3.1 in 418.
    const [[, histogram]] = seriesIn(translated(bodies[0], { format }))[
      'size{instance=a,job=shop/web}'
    ];
    expect(histogram).toMatchObject({ count: 4, sum: 9.1, schema: 8, zeros: 1, deltas: [2, -1] });
    expect(histogram.spans).toEqual([
      { offset: 406, length: 1 },
      { offset: 11, length: 1 },
    ]);
  });

  test('the SDK is told that deltas are refused, and its gauges are kept', async () => {
    const url = await serve();
    const temporalityPreference = Temporality.DELTA;
    const { meter, flush } = startSdk(new Exporter({ url: url + PATH, temporalityPreference }));
    meter.createCounter('calls').add(1);
    meter.createHistogram('latency').record(1);
    meter.createGauge('kept').record(5);
    expect(await flush()).toEqual([
      expect.stringMatching(/"rejectedDataPoints":"?2\b.*calls.* has delta temporality/),
    ]);
    expect(await valuesNow(url, '{__name__=~"calls.*|latency.*|kept"}')).toEqual(['5']);
  });
});

test('samples that the write path refuses are a partial success that names the limit', async () => {
  const url = await serve({ limits: { labels: 2 } });
  expect(await send(url, [gaugeNow('wide', 1, { a: '1', b: '2' }), gaugeNow('m', 5)])).toEqual({
    partialSuccess: {
      rejectedDataPoints: '1',
      errorMessage: expect.stringContaining('series "wide" has 3 labels, over limits.labels'),
    },
  });
  expect(await valuesNow(url, '{__name__=~"wide|m"}')).toEqual(['5']);
  expect(await metric(url, 'promsketch_write_limit_refusals_total{limit="limits.labels"}')).toBe(1);
});

test('a failure is a Status in the format of the request, and stores nothing', async () => {
  const url = await serve({ limits: { body_bytes: '2MiB', decompressed_bytes: '1536KiB' } });
  const good = gaugeNow('m');
  const after = (bad) => bodyOf(requestOf([good, bad]));
  const counts = countUp(200);
  const buckets = point({ bucketCounts: counts, explicitBounds: counts }, { a: 'x'.repeat(9000) });
  const [gzip, protobuf] = [
    { 'content-encoding': 'gzip' },
    { 'content-type': PROTOBUF.contentType },
  ];
  for (const [body, headers, status, cause] of [
    ['{"resourceMetrics":', {}, 400, 'not OTLP metrics in JSON'],
    [Buffer.from('{"a":"\xff"}', 'latin1'), {}, 400, 'not UTF-8'],
    [after({ name: 7, description: 'x'.repeat(70_000) }), {}, 400, 'name: expected string'],
    [bodyOf(requestOf([good]), PROTOBUF).subarray(0, -1), protobuf, 400, 'in protobuf'],
    [gzipSync(after(good)).subarray(0, -9), gzip, 400, 'not valid gzip'],
    ['{}', { 'content-type': 'text/plain' }, 415, 'Content-Type must be'],
    ['{}', { 'content-encoding': 'zstd' }, 415, 'Content-Encoding must be'],
    [gzipSync(' '.repeat(2_000_000)), gzip, 413, 'body is over limits.decompressed_bytes'],
    [' '.repeat(2_000_000), {}, 413, 'body is over limits.decompressed_bytes'],
    [after({ name: 'h', histogram: cumulative(buckets) }), {}, 413, 'labels are over limits.decom'],
    [after(gauge('m', 1, { a: 'x'.repeat(2 ** 18) })), {}, 413, 'bytes in one data point'],
  ]) {
    const reply = await post(url, body, headers);
    const format = 'content-type' in headers ? PROTOBUF : JSON_FORMAT;
    const { message } = format.decode(STATUS, Buffer.from(await reply.arrayBuffer()));
    expect([reply.status, reply.headers.get('content-type'), message]).toEqual([
      status,
      format.contentType,
      expect.stringContaining(cause),
    ]);
  }
  expect(await valuesNow(url, 'm')).toEqual([]);
});

test('credentials and the size of a body are checked as for remote write', async () => {
  const access = { tokens: [{ token: 'secret', rights: ['write'] }] };
  const url = await serve({ access, limits: { body_bytes: 100 } });
  const outcomeOf = async (body, authorization = 'Bearer secret') => {
    const reply = await post(url, body, { authorization });
    return [reply.status, await reply.json()];
  };
  expect(await outcomeOf('{}')).toEqual([200, {}]);
  expect(await outcomeOf('{}', 'Bearer no')).toEqual([
    401,
    { message: 'the credentials are wrong' },
  ]);
  expect(await outcomeOf('{}'.padEnd(101))).toEqual([
    413,
    { message: expect.stringContaining('limits.body_bytes') },
  ]);
});

test('a body of unstated length takes only the room that it needs', async () => {
  const url = await serve({ limits: { body_bytes: 1000, pending_write_bytes: 1000 } });
  const begin = async (text) => {
    const headers = { 'content-type': 'application/json', expect: '100-continue' };
    const request = httpRequest(url + PATH, { method: 'POST', headers });
    const replied = once(request, 'response');
    await once(request, 'continue');
    request.write(text);
    return async () => {
      request.end();
      const [response] = await replied;
      return response.resume().statusCode;
    };
  };
  const statusesOf = async (...sizes) => {
    const senders = [];
    for (const size of sizes) senders.push(await begin('{}'.padEnd(size)));
    const statuses = [];
    for (const end of senders.reverse()) statuses.unshift(await end());
    return statuses;
  };
  expect(await statusesOf(300, 300, 300)).toEqual([200, 200, 200]);
  expect(await statusesOf(600, 600)).toEqual([200, 503]);
  expect(await statusesOf(2000)).toEqual([413]);
  expect(await statusesOf(500, 500)).toEqual([200, 200]);
});

test('an empty protobuf request succeeds', async () => {
  const reply = await post(await serve(), '', { 'content-type': PROTOBUF.contentType });
  expect([reply.status, await reply.text()]).toEqual([200, '']);
});

test('a reload takes new settings', async () => {
  const reread = () => parseConfig({ otlp: { promote_resource_attributes: ['zone'] } });
  const { url, reload } = await serveWithLog({}, { reread });
  await send(url, [gaugeNow('m', 1)], { zone: 'eu' });
  reload();
  await send(url, [gaugeNow('m', 2)], { zone: 'eu' });
  expect(await valuesNow(url, 'm{zone="eu"}')).toEqual(['2']);
});

test.each([
  [{ ignore_resource_attributes: ['a'] }, 'needs promote_all_resource_attributes'],
  [{ promote_all_resource_attributes: true, promote_resource_attributes: ['a'] }, 'not both'],
  [{ translation_strategy: 'None' }, 'expected one of UnderscoreEscapingWithSuffixes'],
])('the settings %j are refused', (otlp, cause) => {
  expect(() => parseConfig({ otlp })).toThrow(cause);
});

test('an acknowledged request is in the log, even if no snapshot follows', async () => {
  const [storagePath, copy] = [scratchFolder(), scratchFolder()];
  expect(await send(await serve({}, { storagePath }), [gaugeNow('m', 5)])).toEqual({});
  cpSync(storagePath, copy, { recursive: true, filter: (path) => !/lock/i.test(basename(path)) });
  expect(await valuesNow(await serve({}, { storagePath: copy }), 'm')).toEqual(['5']);
});

test('in a cluster, series reach their owners, and a sender retries while one is down', async () => {
  const ports = await freePorts(2);
  const peers = ports.map(urlAt);
  const [first, second] = await Promise.all(
    ports.map((port) =>
      serveWithLog({ cluster: { self: urlAt(port), peers, replicas: 1 } }, { port }),
    ),
  );
  await formed([first, second]);
  const metrics = countUp(40).map((id) => gaugeNow('m', id, { id: `${id}` }));
  expect(await send(first.url, metrics)).toEqual({});
  expect(await valuesNow(second.url, 'sum(m)')).toEqual(['780']);
  expect(await metric(second.url, 'promsketch_samples_total{outcome="stored"}')).toBeGreaterThan(0);
  await second.close();
  expect((await post(first.url, bodyOf(requestOf(metrics)))).status).toBe(503);
});

test('with tenancy, a request is for its tenant alone, and a bad name gets a Status', async () => {
  const url = await serve({ tenancy: { enabled: true } });
  const sendAs = (tenant, value) =>
    post(url, bodyOf(requestOf([gaugeNow('m', value)])), { 'x-scope-orgid': tenant });
  await sendAs('red', 1);
  await sendAs('blue', 2);
  const values = ['red', 'blue', 'green'].map((tenant) => valueAs(url, tenant, 'm'));
  expect(await Promise.all(values)).toEqual(['1', '2', '']);
  const refused = await sendAs('../red', 3);
  expect([refused.status, await refused.json()]).toEqual([400, { message: expect.any(String) }]);
});
