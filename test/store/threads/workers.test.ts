import { expect, test } from 'vitest';
import { metric, query, write, writeHistory } from '../../../harness/client.ts';
import { DATASET_NAMES, dataset } from '../../../harness/datasets.ts';
import { waitFor } from '../../../harness/processes.ts';
import { labelsFrom } from '../../../src/base/labels.ts';
import { countUp, serveOnThreads, valuesOf } from '../../support/servers.ts';

const LENGTH = 4000;
const END = Date.now() - 1000;
const HISTORY = {
  start: END - (LENGTH - 1) * 1000,
  interval: 1000,
  series: countUp(15).map((id) => ({
    labels: labelsFrom({ __name__: 'm', id: `${id}`, group: `<${id % 3}>` }),
    values: dataset(DATASET_NAMES[id % DATASET_NAMES.length], LENGTH - 100 * id, id),
  })),
};

test('replies are the same, byte for byte, with 1, 2 and 5 workers', async () => {
  const urls = [];
  for (const workers of [1, 2, 5]) urls.push((await serveOnThreads(workers)).url);
  await writeHistory(urls, HISTORY);
  const time = END / 1000;
  const queries = [
    'm',
    'quantile_over_time(0.9, m[1h])',
    'sum by (group) (avg_over_time(m[50m] offset 5m))',
    'topk(3, distinct_over_time(m{id!="2"}[1h]))',
    'topk_over_time(2, m[1h])',
    'pooled_quantile_over_time(0.9, m[3m], "group")',
    'm{id=~"1.*"}[3s]',
    'absent_over_time(other[1h])',
    'quantile_over_time(0.5, m[1h]) + on () m',
  ];
  const statuses = new Set();
  for (const promql of queries) {
    for (const when of [{ time }, { start: time - 600, end: time, step: 60 }]) {
      const [one, ...others] = await Promise.all(
        urls.map((url) => query(url, promql, { ...when, bounds: true })),
      );
      expect(
        others.map(({ text }) => text),
        promql,
      ).toEqual([one.text, one.text]);
      statuses.add(one.status);
    }
  }
  expect([...statuses].sort()).toEqual([200, 400, 422]);
  const lists = await Promise.all(
    urls.map(async (url) => (await fetch(`${url}/api/v1/series?match[]=m`)).json()),
  );
  expect(lists[0].data).toHaveLength(15);
  expect(lists.slice(1)).toEqual([lists[0], lists[0]]);
});

test('standalone, a dead worker gives errors and never partial results, and newer windows are complete', async () => {
  const { url, threads } = await serveOnThreads(3);
  await writeHistory(url, HISTORY);
  const count = (range) => query(url, `count(count_over_time(m[${range}]))`);
  expect(valuesOf(await count('1h'))).toEqual(['15']);

  await threads[1].terminate();
  await waitFor('the new worker', async () => {
    const { status } = await count('1h');
    expect([503, 422]).toContain(status);
    return status === 422;
  });
  expect((await count('1h')).body.error).toContain('a worker died');
  expect(await metric(url, 'promsketch_worker_deaths_total')).toBe(1);
  expect((await (await fetch(`${url}/api/v1/label/id/values`)).json()).warnings).toEqual([
    expect.stringContaining('a worker died'),
  ]);

  const time = Date.now() + 2000;
  await write(
    url,
    HISTORY.series.map(({ labels }) => ({ labels, times: [time], values: [1] })),
  );
  expect(valuesOf(await query(url, 'sum(count_over_time(m[1s]))', { time: time / 1000 }))).toEqual([
    '15',
  ]);
});
