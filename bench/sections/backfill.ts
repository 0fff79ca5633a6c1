import { setTimeout as sleep } from 'node:timers/promises';
import { backfilled, metric, query, writeHistory } from '../../harness/client.ts';
import { type Running, startPromsketch } from '../../harness/processes.ts';
import { worstError } from '../../harness/replies.ts';
import { percent, table } from '../../harness/terminal.ts';
import { MINUTE, SECOND } from '../../src/base/duration.ts';
import { PATIENCE, spending } from '../peers.ts';
import type { Run, Section } from '../run.ts';
import { figure, mebibytes, paragraphs } from '../text.ts';
import { MONTH, stageFor, valueSeries } from '../workloads.ts';

const QUERY = 'quantile_over_time(0.99, bench_value[30d])';
const WATCH_TIME = 15 * SECOND;

export const backfill: Section = {
  name: 'backfill',
  title: 'Back-fill and reconciliation',
  peers: ['Prometheus', 'VictoriaMetrics'],
  async measure(run) {
    const { prometheus, victoriaMetrics, promsketch, series, end } = await stageFor(run, MONTH);
    // Its reads would count as the backend's work.
    await promsketch.stop();
    let written = end;
    const writeUpToNow = async () => {
      const { interval } = MONTH;
      const length = Math.floor((Date.now() - written) / interval);
      const history = { start: written + interval, interval, series: valueSeries(series, length) };
      written += length * interval;
      await writeHistory([prometheus.url, victoriaMetrics.url], history);
    };
    const columns: Record<string, string>[] = [];
    for (const backend of [prometheus, victoriaMetrics]) {
      await writeUpToNow();
      const costs = await learningCosts(run, backend, (written - MINUTE) / SECOND);
      await writeUpToNow();
      columns.push({
        ...costs,
        "The backend's CPU time for a reconciliation": await reconciliationCost(run, backend),
      });
    }
    return paragraphs(
      `A promsketch with no config learns \`${QUERY}\` on the Month workload. A
reconciliation's cost is the mean of many in a row, less the backend's idle time.`,
      table(
        ['', 'Prometheus', 'VictoriaMetrics'],
        Object.keys(columns[0]).map((name) => [name, ...columns.map((column) => column[name])]),
      ),
    );
  },
};

async function learningCosts(
  run: Run,
  backend: Running,
  time: number,
): Promise<Record<string, string>> {
  const promsketch = await run.keep(startPromsketch({ flags: [`--backend.url=${backend.url}`] }));
  const ask = ({ url }: Running) => query(url, QUERY, { time });
  const [queryCpu, truth] = await spending(backend, () => ask(backend));
  for (let i = 0; i < 3; i++) await ask(promsketch);

  const started = performance.now();
  const [fillCpu, [ownCpu]] = await spending(backend, () =>
    spending(promsketch, () => backfilled(promsketch.url, PATIENCE)),
  );
  const fillTime = (performance.now() - started) / SECOND;
  const [first, again] = [await ask(promsketch), await ask(promsketch)];
  const error = worstError(again, truth);
  if (again.source !== 'cache' || !(error <= 0.05))
    throw new Error(`it is ${percent(error)} off, or a miss: ${again.reason}`);
  const resident = await metric(promsketch.url, 'process_resident_memory_bytes');
  await promsketch.stop();
  return {
    "The query's CPU time on the backend": `${figure(queryCpu)} s`,
    'Back-fill': `${figure(fillTime)} s`,
    "The backend's CPU time for it": `${figure(fillCpu)} s`,
    "promsketch's CPU time for it": `${figure(ownCpu)} s`,
    'Its resident memory after it': mebibytes(resident),
    'The first query after it': `${figure(first.milliseconds)} ms (${first.source})`,
  };
}

/** Each comes with a probe of the backend. */
async function reconciliationCost(run: Run, backend: Running): Promise<string> {
  const [idle] = await spending(backend, () => sleep(WATCH_TIME));
  const cache = { reconcile_interval: '200ms', series: [{ match: 'bench_value', window: '1h' }] };
  const promsketch = await run.keep(
    startPromsketch({ config: { backend: { url: backend.url }, cache } }),
  );
  await backfilled(promsketch.url);
  const reads = () =>
    metric(promsketch.url, 'promsketch_backend_reads_total{purpose="reconcile",outcome="done"}');
  const before = await reads();
  const [busy] = await spending(backend, () => sleep(WATCH_TIME));
  const count = (await reads()) - before;
  await promsketch.stop();
  return `${figure((SECOND * (busy - idle)) / count)} ms`;
}
