// What learning, back-fill and reconciliation cost a backend, beside one query that it answers itself.

import { setTimeout as sleep } from 'node:timers/promises';
import { backfilled, metric, query, writeHistory } from '../harness/client.ts';
import { DATASET_NAMES, dataset } from '../harness/datasets.ts';
import {
  type Running,
  startPrometheus,
  startPromsketch,
  startVictoriaMetrics,
} from '../harness/processes.ts';
import { errorOf } from '../harness/statistics.ts';
import { milliseconds, percent, progressBar, table } from '../harness/terminal.ts';
import { DAY, MINUTE, SECOND } from '../src/model/duration.ts';
import { labelsFrom } from '../src/model/labels.ts';
import { cpuSeconds, MACHINE, settle } from './peers.ts';

const SERIES = 200;
const INTERVAL = 15 * SECOND;
const QUERY = 'quantile_over_time(0.99, bench_value[30d])';
const WATCH_TIME = 20 * SECOND;

const prometheus = await startPrometheus({ flags: ['--storage.tsdb.retention.time=60d'] });
const victoriaMetrics = await startVictoriaMetrics();
const seconds = (value: number) => `${value.toFixed(1)} s`;
const seriesOf = (length: number) =>
  Array.from({ length: SERIES }, (_, i) => ({
    labels: labelsFrom({ __name__: 'bench_value', id: `${i}` }),
    values: dataset(DATASET_NAMES[i % DATASET_NAMES.length], length, i),
  }));
let written = Date.now() - 30 * DAY - INTERVAL;

try {
  await writeUpToNow(progressBar('Loading'));
  await settle(prometheus, victoriaMetrics);
  const columns = [await measure(prometheus), await measure(victoriaMetrics)];
  console.log(`\n${QUERY}\n${SERIES} series at 15s; ${MACHINE}\n`);
  const rows = Object.keys(columns[0]).map((name) => [
    name,
    ...columns.map((column) => column[name]),
  ]);
  console.log(table(['', 'Prometheus', 'VictoriaMetrics'], rows));
} finally {
  await Promise.all([prometheus, victoriaMetrics].map((server) => server.stop('SIGKILL')));
}

async function writeUpToNow(onProgress?: (share: number) => void): Promise<void> {
  const length = Math.floor((Date.now() - written) / INTERVAL);
  const history = { start: written + INTERVAL, interval: INTERVAL, series: seriesOf(length) };
  written += length * INTERVAL;
  await writeHistory([prometheus.url, victoriaMetrics.url], history, onProgress);
}

async function spending<Result>(
  server: Running,
  work: () => Promise<Result>,
): Promise<[number, Result]> {
  const before = await cpuSeconds(server);
  const result = await work();
  return [(await cpuSeconds(server)) - before, result];
}

async function measure(backend: Running): Promise<Record<string, string>> {
  await writeUpToNow();
  const promsketch = await startPromsketch({ flags: [`--backend.url=${backend.url}`] });
  const time = (written - MINUTE) / SECOND;
  const ask = (server: Running) =>
    query(server.url, QUERY, { time, nocache: server === victoriaMetrics ? 1 : '' });
  const [queryCpu, truth] = await spending(backend, () => ask(backend));
  for (let i = 0; i < 3; i++) await ask(promsketch);

  const started = performance.now();
  const [fillCpu, [ownCpu]] = await spending(backend, () =>
    spending(promsketch, () => backfilled(promsketch.url, 15 * MINUTE)),
  );
  const fillTime = (performance.now() - started) / SECOND;
  const [first, again] = [await ask(promsketch), await ask(promsketch)];
  if (again.source !== 'cache') throw new Error(`it is still a miss: ${again.reason}`);
  const truths = new Map(
    truth.body.data.result.map(({ metric, value }) => [metric.id, Number(value[1])]),
  );
  const errors = again.body.data.result.map(({ metric, value }) =>
    errorOf(Number(value[1]), truths.get(metric.id) ?? NaN),
  );
  const resident = await metric(promsketch.url, 'process_resident_memory_bytes');
  await promsketch.stop();

  return {
    'The query, on the backend': milliseconds(truth.milliseconds),
    "That query's CPU time": seconds(queryCpu),
    'Back-fill': seconds(fillTime),
    "The backend's CPU time for it": seconds(fillCpu),
    "promsketch's CPU time for it": seconds(ownCpu),
    'Its resident memory after it': `${Math.round(resident / 2 ** 20)} MiB`,
    'The first query after it': `${milliseconds(first.milliseconds)} (${first.source})`,
    'The next': milliseconds(again.milliseconds),
    'Worst error': percent(Math.max(...errors)),
    "The backend's CPU time for a reconciliation": milliseconds(
      SECOND * (await reconciliationCost(backend)),
    ),
  };
}

/** Many in a row, less what the backend spends when idle. Each comes with a probe of the backend. */
async function reconciliationCost(backend: Running): Promise<number> {
  await writeUpToNow();
  const [idle] = await spending(backend, () => sleep(WATCH_TIME));
  const cache = { reconcile_interval: '200ms', series: [{ match: 'bench_value', window: '1h' }] };
  const promsketch = await startPromsketch({ config: { backend: { url: backend.url }, cache } });
  await backfilled(promsketch.url);
  const reads = () =>
    metric(promsketch.url, 'promsketch_backend_reads_total{purpose="reconcile",outcome="done"}');
  const before = await reads();
  const [busy] = await spending(backend, () => sleep(WATCH_TIME));
  const count = (await reads()) - before;
  await promsketch.stop();
  return (busy - idle) / count;
}
