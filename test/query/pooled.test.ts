import { expect, test } from 'vitest';
import { metric, query, write, writeHistory } from '../../harness/client.ts';
import { formed, freePorts, urlAt } from '../../harness/cluster.ts';
import { dataset } from '../../harness/datasets.ts';
import { errorOf, Statistics } from '../../harness/statistics.ts';
import { labelsFrom, labelValue } from '../../src/base/labels.ts';
import { finish } from '../../src/base/work.ts';
import { HeldSketches } from '../../src/cluster/tracking.ts';
import { mergeResponses } from '../../src/query/sources/merge-shards.ts';
import { scratchFolder } from '../support/files.ts';
import { countUp, evenSeries, serve, serveWithLog, valuesOf } from '../support/servers.ts';

const LENGTH = 6000;
const START = 1_700_000_000;
const SERIES = Array.from({ length: 6 }, (_, id) => ({
  labels: labelsFrom({ __name__: 'm', id: `${id}`, zone: ['a', 'b', ''][id % 3] }),
  values: dataset('latency', LENGTH, id).map((value) => Math.ceil(1e5 * (1 + id) * value)),
}));

function load(url, from = 0, to = LENGTH, all = SERIES) {
  const series = all.map(({ labels, values }) => ({ labels, values: values.subarray(from, to) }));
  return writeHistory(url, { start: 1000 * (START + from), interval: 1000, series });
}

/** Checks every point of a reply with bounds. */
function expectPooled({ body }, phi, range, { all = SERIES, maxError = 0.05 } = {}) {
  expect(body.warnings).toBeUndefined();
  const groups = body.data.result.map(({ metric }) => JSON.stringify(metric));
  expect(groups.sort()).toEqual(['{"zone":"a"}', '{"zone":"b"}', '{}']);
  for (const {
    metric: { zone = '' },
    value,
    values = [value],
    bounds,
  } of body.data.result) {
    const members = all.filter(({ labels }) => labelValue(labels, 'zone') === zone);
    values.forEach(([time, text], i) => {
      const end = time - START + 1;
      const pooled = members.flatMap((one) => [...one.values.subarray(end - range, end)]);
      const truth = new Statistics(Float64Array.from(pooled)).quantile(phi);
      const [low, high] = (value ? bounds : bounds[i]).map(Number);
      expect(errorOf(Number(text), truth)).toBeLessThanOrEqual(maxError + 1e-12);
      expect(low * (1 - 1e-12) <= truth && truth <= high * (1 + 1e-12), `${truth}`).toBe(true);
    });
  }
}

const END = START + LENGTH - 1;
const AT = { time: END, bounds: true };
const GRAPH = { start: END - 300, end: END, step: 100, bounds: true };

test('a pool of series with different sketches is inside its bounds, and survives a restart', async () => {
  const series = ['udd', 'kll', 'gk', 'spline', 'qdigest', 'udd'].map((sketch, id) => ({
    match: `{id="${id}"}`,
    window: '2h',
    sketches: [sketch, 'elastic', 'residual'],
  }));
  const [config, options] = [{ cache: { series } }, { storagePath: scratchFolder() }];
  const first = await serveWithLog(config, options);
  await load(first.url);
  const promql = 'pooled_quantile_over_time(0.5, m[90m], "zone")';
  for (const when of [AT, GRAPH]) expectPooled(await query(first.url, promql, when), 0.5, 5400);
  const answersOf = (url) =>
    Promise.all(
      ['topk_over_time(2, m[90m])', 'heavy_prefixes_over_time(0.2, m[90m])'].map(
        async (other) => (await query(url, other, AT)).text,
      ),
    );
  const before = await answersOf(first.url);
  await first.close();
  const url = await serve(config, options);
  expectPooled(await query(url, promql, AT), 0.5, 5400);
  expect(await answersOf(url)).toEqual(before);
});

test.each(['[3m]', '[3m:1s]'])('the raw samples of m%s pool exactly', async (window) => {
  const url = await serve();
  await load(url, LENGTH - 600);
  const promql = `pooled_quantile_over_time(0.9, m${window}, "zone", "x")`;
  for (const when of [AT, GRAPH])
    expectPooled(await query(url, promql, when), 0.9, 180, { maxError: 0 });
});

test('NaN is the lowest value of a pool, as it is of one series', async () => {
  const url = await serve();
  const series = [[NaN, 5], [1, Infinity], [3]];
  await write(
    url,
    series.map((values, id) => evenSeries({ __name__: 'm', id: `${id}` }, 0, values)),
  );
  const at = async (phi) =>
    valuesOf(await query(url, `pooled_quantile_over_time(${phi}, m[1m])`, { time: 5 }))[0];
  expect(await Promise.all([0, 0.25, 0.375, 0.9].map(at))).toEqual(['NaN', '1', '2', '+Inf']);
});

test.each([
  ['pooled_quantile_over_time(1.5, none[1h])', 'the quantile φ must be from 0 to 1, got 1.5'],
  ['frequency_quantile_over_time(NaN, none[1h])', 'the quantile φ must be from 0 to 1, got NaN'],
  ['heavy_prefixes_over_time(0, none[1h])', 'share must be over 0 and at most 1, got 0'],
  ['steady_values_over_time(2.5, 0, none[1h])', 'periods must be a whole number from 1 to 1000'],
  ['steady_values_over_time(2, -1, none[1h:1m])', 'variance must be at least 0, got -1'],
])('%s is a 400 that names the parameter', async (promql, message) => {
  const { status, body } = await query(await serve(), promql);
  expect([status, body.error]).toEqual([400, expect.stringContaining(message)]);
});

test('a result with too many series is refused', async () => {
  const url = await serve({ limits: { query_series: 10 } });
  await load(url, LENGTH - 100);
  for (const call of ['heavy_prefixes_over_time(1e-9,', 'steady_values_over_time(1, 0,']) {
    const { status, body } = await query(url, `${call} m[1m])`, AT);
    expect([status, body.error]).toEqual([422, expect.stringContaining('limits.query_series')]);
  }
});

test.each([
  ['heavy_prefixes_over_time(1,', 'prefix'],
  ['steady_values_over_time(1, 0,', 'value'],
  ['topk_over_time(1,', 'value'],
  ['quantiles_over_time("phi", 1,', 'phi'],
])('%s m) does not give equal series where it replaces the label %s', async (call, name) => {
  const url = await serve({}, { promqlVersion: '2.42' });
  await write(
    url,
    ['a', 'b'].map((value) => evenSeries({ __name__: 'm', [name]: value }, 0, [1, 1])),
  );
  const { status, body } = await query(url, `${call} m[1m])`, { time: 5 });
  expect([status, body.error]).toEqual([422, expect.stringContaining('same labelset')]);
});

test('a graph of more sketches than fit in memory is refused', async () => {
  const url = await serve({ limits: { query_points: 5000 } });
  await load(url, LENGTH - 100);
  const ask = (step) =>
    query(url, 'pooled_quantile_over_time(0.5, m[5s], "id")', { start: END - 50, end: END, step });
  expect((await ask(25)).status).toBe(200);
  const { status, body } = await ask(1);
  expect([status, body.error]).toEqual([422, expect.stringContaining('limits.query_points')]);
});

test('the groups of all nodes count towards the limit on series', () => {
  const parts = SERIES.map(({ labels }) => ({
    columns: [],
    pools: [{ labels, steps: [undefined] }],
    inDoubt: [],
    warnings: [],
  }));
  const request = { steps: { count: 1 }, limits: { series: 5, points: 100 } };
  expect(() => finish(mergeResponses(parts, request))).toThrow('limits.query_series');
});

test('the text of the queries counts towards the memory for held sketches', () => {
  const [held, long] = [new HeldSketches(), 'x'.repeat(250_000)];
  const requestOf = (reach) => ({ matchers: [{ name: 'a', operator: '=', value: long }], reach });
  const members = new Map([['peer', { id: 'id', pools: [] }]]);
  for (let reach = 0; reach < 80; reach++) finish(held.hold(requestOf(reach), members));
  expect([0, 79].map((reach) => held.get(requestOf(reach), 'peer')?.id)).toEqual([undefined, 'id']);
});

test('a repeated query of many groups fits in a request to a peer', async () => {
  const ports = await freePorts(2);
  const configAt = (port) => ({
    limits: { query_bytes: '1KiB' },
    cluster: { self: urlAt(port), peers: ports.map(urlAt), replicas: 1 },
  });
  const nodes = await Promise.all(ports.map((port) => serveWithLog(configAt(port), { port })));
  await formed(nodes);
  const [{ url }] = nodes;
  await write(
    url,
    countUp(1600).map((id) => evenSeries({ __name__: 'm', id: `${id}` }, 0, [id])),
  );
  const ask = () => query(url, 'count(pooled_quantile_over_time(0.5, m[1m], "id"))', { time: 5 });
  for (const { text } of [await ask(), await ask()]) expect(text).toContain('"1600"');
});

test('nodes send their sketches again only after a drift, and a dead node is not taken as unchanged', async () => {
  const ports = await freePorts(3);
  const nodes = await Promise.all(
    ports.map((port) =>
      serveWithLog({ cluster: { self: urlAt(port), peers: ports.map(urlAt) } }, { port }),
    ),
  );
  await formed(nodes);
  const [{ url }] = nodes;
  // The last 400 samples are much higher.
  const all = Array.from({ length: 24 }, (_, id) => ({
    labels: labelsFrom({ __name__: 'm', id: `${id}`, zone: ['a', 'b', ''][id % 3] }),
    values: dataset('latency', 4500, id).map((value, i) => (i < 4100 ? value : 30 * value)),
  }));
  await load(url, 0, 4500, all);
  const bytesAt = async (second, parameters = {}) => {
    const received = () => metric(url, 'promsketch_cluster_received_bytes_total');
    const before = await received();
    const promql = 'pooled_quantile_over_time(0.5, m[1h], "zone")';
    const reply = await query(url, promql, { time: START + second, bounds: true, ...parameters });
    const bytes = (await received()) - before;
    expectPooled(reply, 0.5, 3600, { all });
    return bytes;
  };
  const whole = await bytesAt(4000);
  // A heartbeat may fall in any one of them.
  expect(Math.min(await bytesAt(4001), await bytesAt(4005))).toBeLessThan(whole / 5);
  expect(await bytesAt(4006, { max_error: 'Inf' })).toBeGreaterThan(whole / 2);
  for (let second = 4100; second < 4300; second += 25) await bytesAt(second);
  expect(await bytesAt(4499)).toBeGreaterThan(whole / 2);
  await nodes[2].close();
  await bytesAt(4498);
});
