import { expect, test } from 'vitest';
import { metric, query, write } from '../../harness/client.ts';
import { dataset } from '../../harness/datasets.ts';
import { countUp, evenSeries, serve, valuesOf } from '../support/servers.ts';

/** m is 0 at 0 s, 1 at 1 s, and so on to 99. */
async function counting(config, options) {
  const url = await serve(config, options);
  await write(url, [evenSeries({ __name__: 'm', a: 'x' }, 0, countUp(100))]);
  return url;
}

test("GET and POST give the same reply, in Prometheus's format", async () => {
  const url = await counting();
  const posted = await query(url, 'sum_over_time(m[3s])', { time: 10 });
  const got = await fetch(
    `${url}/api/v1/query?query=sum_over_time(m[3s])&time=1970-01-01T00:00:10Z`,
  );
  expect(await got.text()).toBe(posted.text);
  expect(posted.body).toEqual({
    status: 'success',
    data: { resultType: 'vector', result: [{ metric: { a: 'x' }, value: [10, '27'] }] },
  });
  expect([posted.source, posted.reason]).toEqual(['cache', undefined]);
  expect(await metric(url, 'promsketch_queries_total{source="cache"}')).toBe(2);
});

test.each([
  ['m', ['50']],
  ['m offset 10s', ['40']],
  ['m offset -10s', ['60']],
  ['m @ 7', ['7']],
  ['m{a!~"x|y"}', []],
  ['max_over_time(m[5s] @ 20 offset 3s)', ['17']],
  ['quantile_over_time(1 - 1 / 2, m[3s])', ['49']],
  ['absent_over_time(m[1s])', []],
  ['absent_over_time(m{a="y"}[1s])', ['1']],
  ['quantiles_over_time("phi", 0, 1, m[10s])', ['41', '50']],
  ['share_le_over_time(m[10s], 42)', ['0.2']],
  ['entropy_over_time(m[8s])', ['3']],
  ['topk_over_time(2, m[8s])', ['1', '1']],
])('%s', async (promql, values) => {
  expect(valuesOf(await query(await counting(), promql, { time: 50 }))).toEqual(values);
});

test('literals and their arithmetic', async () => {
  const url = await serve();
  const resultOf = async (promql) => (await query(url, promql, { time: 4 })).body.data.result;
  expect(await resultOf('-2 ^ 2 + (1 < bool 2)')).toEqual([4, '-3']);
  expect(await resultOf('1e21')).toEqual([4, '1000000000000000000000']);
  expect(await resultOf('"a\\n"')).toEqual([4, 'a\n']);
});

test.each([
  ['2.42', '11'],
  ['3.14', '10'],
])('the left edge of a window follows version %s', async (promqlVersion, count) => {
  const url = await counting({}, { promqlVersion });
  expect(valuesOf(await query(url, 'count_over_time(m[10s])', { time: 50 }))).toEqual([count]);
});

test('a range query leaves out empty steps, and bounds each point', async () => {
  const range = { start: -10, end: 25, step: '10s', bounds: true };
  const { body } = await query(await counting(), 'max_over_time(m[5s])', range);
  const points = [0, 10, 20];
  expect(body.data).toEqual({
    resultType: 'matrix',
    result: [
      {
        metric: { a: 'x' },
        values: points.map((point) => [point, `${point}`]),
        bounds: points.map((point) => [`${point}`, `${point}`]),
      },
    ],
  });
});

test('standalone, a wide bound or dropped data is a warning, and an ordinary hit has none', async () => {
  const url = await serve({ cache: { series: [{ window: '10h' }] } });
  await write(url, [evenSeries({ __name__: 'm' }, 0, dataset('latency', 60_000, 1))]);
  const warningsOf = async (promql, time, more) =>
    (await query(url, promql, { time, ...more })).body.warnings;
  expect(await warningsOf('quantile_over_time(0.5, m[10h])', 60_000)).toBeUndefined();
  expect(await warningsOf('m', 30_000)).toEqual([expect.stringContaining('over max_error (5%)')]);
  expect(await warningsOf('m', 30_000, { max_error: 'Inf' })).toBeUndefined();
  expect(await warningsOf('avg_over_time(m[16h])', 60_000)).toEqual([
    expect.stringMatching(/drop/),
  ]);
});

test.each([
  ['sum(', {}, 400, '1:5'],
  ['max_over_time(m)', {}, 400, 'expected type range vector'],
  ['', {}, 400, '"query"'],
  ['m', { time: 'noon' }, 400, '"time"'],
  ['m', { time: '2026-02-30T00:00:00Z' }, 400, '"time"'],
  ['m', { max_error: -1 }, 400, '"max_error"'],
  ['m', { cache: 'maybe' }, 400, '"cache"'],
  ['m', { start: 2, end: 1, step: 1 }, 400, '"end"'],
  ['m', { start: 1, end: 2, step: 0 }, 400, '"step"'],
  ['m', { start: 0, end: 11_001, step: 1 }, 400, '11,000'],
  ['m[1m]', { start: 1, end: 2, step: 1 }, 400, 'range vector'],
  [`${'('.repeat(600)}1${')'.repeat(600)}`, {}, 400, 'nest'],
  [`m{a="${'x'.repeat(2000)}"}`, {}, 400, 'limits.query_bytes'],
  [`m{a="${'x'.repeat(30_000)}"}`, {}, 413, 'limits.query_bytes'],
  ['m', { start: 0, end: 100, step: 1 }, 422, 'limits.query_points'],
  ['sum(m)', {}, 422, 'no backend'],
  ['m', { cache: 'off' }, 422, 'no backend'],
])('bad query %# gets a 4xx that names the cause', async (promql, parameters, status, cause) => {
  const url = await counting({ limits: { query_bytes: 1500, query_points: 100 } });
  const reply = await query(url, promql, parameters);
  expect([reply.status, reply.body.error]).toEqual([status, expect.stringContaining(cause)]);
  expect(valuesOf(await query(url, 'm', { time: 1 }))).toEqual(['1']);
});

test('health, readiness, unknown paths and wrong methods', async () => {
  const url = await serve();
  const paths = ['/-/healthy', '/-/ready', '/', '/nothing', '/api/v1/write', '/api/v1/%zz'];
  const statuses = await Promise.all(paths.map(async (path) => (await fetch(url + path)).status));
  expect(statuses).toEqual([200, 200, 200, 404, 405, 400]);
});
