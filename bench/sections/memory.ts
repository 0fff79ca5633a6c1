import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { backfilled, type History, metric, query, writeHistory } from '../../harness/client.ts';
import { DATASET_NAMES, dataset } from '../../harness/datasets.ts';
import { type Running, startPrometheus, startPromsketch } from '../../harness/processes.ts';
import { mean } from '../../harness/statistics.ts';
import { progressBar, table } from '../../harness/terminal.ts';
import { formatDuration, SECOND } from '../../src/base/duration.ts';
import { labelsFrom } from '../../src/base/labels.ts';
import { RETENTION_PER_WINDOW } from '../../src/store/shard/series-options.ts';
import { SWEEP_INTERVAL } from '../../src/store/sweep.ts';
import { PATIENCE, settle } from '../peers.ts';
import type { Run, Section } from '../run.ts';
import { count, figure, paragraphs } from '../text.ts';
import { counted, DAILY, DENSE, MONTH, RETENTION, type Workload } from '../workloads.ts';

interface Case {
  readonly name: string;
  readonly workload: Workload;
  readonly sketch: keyof typeof CALLS;
  /** Of each data set, in the full form. The quick one has one. */
  readonly series: number;
  readonly kibibytes: number;
}

const CASES: readonly Case[] = [
  { name: '1d at 15 s', workload: DAILY, sketch: 'udd', series: 100, kibibytes: 16 },
  { name: '30d at 15 s', workload: MONTH, sketch: 'udd', series: 10, kibibytes: 52 },
  { name: '1M samples', workload: DENSE, sketch: 'udd', series: 2, kibibytes: 96 },
  { name: '1M, `theta`', workload: DENSE, sketch: 'theta', series: 1, kibibytes: 1500 },
];
const CALLS = { udd: 'quantile_over_time(0.99, $)', theta: 'distinct_over_time($)' };
const COUNTER = 'counter_total';
const METRICS = [...DATASET_NAMES, COUNTER] as const;
type Metric = (typeof METRICS)[number];

const VERIFY_INTERVAL = 10 * SECOND;
/** The first sweep that is a whole interval after the first query sizes the buckets. */
const POLLS = (1.5 * VERIFY_INTERVAL + SWEEP_INTERVAL) / SECOND;
/** Nothing here is timed, and many servers start. */
const env = { PROMSKETCH_NO_WARM_UP: '1' };

export const memory: Section = {
  name: 'memory',
  title: 'Memory for each series',
  peers: ['Prometheus'],
  async measure(run) {
    const progress = progressBar('Measuring');
    const [rows, means]: string[][][] = [[], []];
    const histories = CASES.map((one) => METRICS.map((metric) => historyOf(run, one, metric)));
    // Each Prometheus goes on compacting while the cases before its own are measured.
    const backends = await Promise.all(
      CASES.map(({ sketch }, i) => (sketch === 'udd' ? backendWith(run, histories[i]) : undefined)),
    );
    for (const [i, one] of CASES.entries()) {
      const { name, kibibytes } = one;
      const backend = backends[i];
      const row = (where: string, sizes: number[]) => {
        const average = mean(sizes.slice(0, DATASET_NAMES.length));
        run.judge(
          `${figure(average)} KiB`,
          average <= kibibytes,
          `${count(kibibytes)} for ${name}, ${where}`,
        );
        rows.push([name, where, ...[average, ...sizes].map(figure)]);
        return figure(average);
      };
      const alone = await Promise.all(histories[i].map((history) => standalone(run, one, history)));
      const aloneMean = row('standalone', alone);
      const backedMean = backend
        ? row('with a backend', await backed(run, one, backend, histories[i]))
        : '';
      means.push([name, backedMean, aloneMean, figure(alone[METRICS.indexOf(COUNTER)])]);
      progress(means.length / CASES.length);
    }
    return {
      manual: paragraphs(
        `\`promsketch_cache_bytes\` in KiB, labels and index included, for a window and a quarter that has been queried. A gauge is the mean of
[five data sets](../bench/results.md#memory-for-each-series). With a backend, buckets have been sized for that window.`,
        table(
          ['Window', 'Gauge, with a backend', 'Gauge, standalone', 'Counter, standalone'],
          means,
        ),
      ),
      results: paragraphs(
        `\`promsketch_cache_bytes\` in KiB, by [data set](#accuracy). The mean leaves out the counter. With a backend, \`verify_interval\` is ${VERIFY_INTERVAL / SECOND} s, and the
whole window is asked for each second for ${POLLS} s, so that the buckets have been sized for it.`,
        table(['Window', 'Cache', 'Mean', ...DATASET_NAMES, 'counter'], rows, 2),
      ),
    };
  },
};

interface Loaded extends History {
  readonly name: Metric;
  readonly end: number;
}

function historyOf(run: Run, { workload, series: size }: Case, name: Metric): Loaded {
  const { window, interval } = workload;
  const length = Math.ceil((RETENTION_PER_WINDOW * window) / interval);
  const series = Array.from({ length: run.size(size, 1) }, (_, i) => ({
    labels: labelsFrom({
      __name__: name,
      job: 'api',
      instance: `10.0.0.${i}:8080`,
      pod: `api-7c9f8d6b5-${i}`,
    }),
    values: name === COUNTER ? counted(dataset('uniform', length, i), i) : dataset(name, length, i),
  }));
  const end = Date.now();
  return { name, end, start: end - length * interval, interval, series };
}

function selectorOf({ workload, sketch }: Case, { name }: Loaded): object {
  return { match: name, window: formatDuration(workload.window), sketches: [sketch] };
}

async function standalone(run: Run, one: Case, history: Loaded): Promise<number> {
  const config = { cache: { series: [selectorOf(one, history)] } };
  const server = await run.keep(startPromsketch({ config, env }));
  await writeHistory(server.url, history);
  const size = await sizeAfterQuery(server, one, history);
  await server.stop('SIGKILL');
  return size;
}

async function backendWith(run: Run, histories: readonly Loaded[]): Promise<Running> {
  const prometheus = await run.keep(startPrometheus({ flags: RETENTION }));
  const series = histories.flatMap((history) => history.series);
  await writeHistory(prometheus.url, { ...histories[0], series });
  return prometheus;
}

/** One Prometheus holds all the data sets, and each has a promsketch of its own. */
async function backed(
  run: Run,
  one: Case,
  prometheus: Running,
  histories: readonly Loaded[],
): Promise<number[]> {
  await settle(prometheus);
  const [first] = histories;
  const measure = async (history: Loaded) => {
    const start = async (settings: object) => {
      const series = [selectorOf(one, history)];
      const cache = { learn: false, backfill_share: 1, audit: { share: 0 }, series, ...settings };
      const flags = [
        `--backend.url=${prometheus.url}`,
        `--storage.path=${join(prometheus.folder, history.name)}`,
      ];
      const server = await run.keep(startPromsketch({ config: { cache }, flags, env }));
      await backfilled(server.url, PATIENCE);
      return server;
    };
    // Verification this often would hold up the back-fill, so it starts after a restart.
    await (await start({})).stop();
    const server = await start({ verify_interval: formatDuration(VERIFY_INTERVAL) });
    const ask = () => sizeAfterQuery(server, one, { ...history, end: first.end });
    for (let poll = 0; poll < POLLS; poll++) await Promise.all([ask(), sleep(SECOND)]);
    const size = await ask();
    await server.stop('SIGKILL');
    return size;
  };
  const sizes = await Promise.all(histories.map(measure));
  await prometheus.stop('SIGKILL');
  return sizes;
}

/** In KiB for each series. */
async function sizeAfterQuery(
  { url }: Running,
  { workload, sketch }: Case,
  { name, series, end }: Loaded,
): Promise<number> {
  const call = name === COUNTER && sketch === 'udd' ? 'increase($)' : CALLS[sketch];
  const promql = call.replace('$', `${name}[${formatDuration(workload.window)}]`);
  const { body, text, source, reason } = await query(url, promql, { time: end / SECOND });
  if (body.data?.result.length !== series.length) throw new Error(`a wrong reply: ${text}`);
  if (source === 'backend') console.error(`${promql} was passed on: ${reason}`);
  return (await metric(url, 'promsketch_cache_bytes')) / series.length / 1024;
}
