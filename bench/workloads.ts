// The data that the query benchmarks ask about, and the servers that hold it.

import { backfilled, type History, writeHistory } from '../harness/client.ts';
import { DATASET_NAMES, dataset } from '../harness/datasets.ts';
import {
  type Running,
  startPrometheus,
  startPromsketch,
  startVictoriaMetrics,
} from '../harness/processes.ts';
import { slowQueryHistory } from '../harness/slow-queries.ts';
import { progressBar } from '../harness/terminal.ts';
import { DAY, formatDuration, MINUTE, SECOND } from '../src/base/duration.ts';
import { labelsFrom } from '../src/base/labels.ts';
import type { SketchName } from '../src/sketch/table.ts';
import { PATIENCE, settle } from './peers.ts';
import type { Run } from './run.ts';

export interface Workload {
  readonly name: string;
  /** In the full form, and in the quick one. */
  readonly series: readonly [number, number];
  readonly interval: number;
  readonly window: number;
  readonly sketches: readonly SketchName[];
  readonly queries: readonly QueryName[];
}

const QUERIES = {
  quantile: 'quantile_over_time(0.99, bench_value[W])',
  max: 'max_over_time(bench_value[W])',
  avg: 'avg_over_time(bench_value[W])',
  distinct: 'distinct_over_time(bench_value[W])',
  'sum(increase)': 'sum(increase(bench_total[W]))',
};
export type QueryName = keyof typeof QUERIES;

export function promqlOf(name: QueryName, { window }: Workload): string {
  return QUERIES[name].replace('W', formatDuration(window));
}

export const DENSE: Workload = {
  name: 'Dense',
  series: [50, 5],
  interval: 100,
  window: 100_000 * SECOND,
  sketches: ['udd', 'theta'],
  queries: ['quantile', 'max', 'avg', 'distinct'],
};
export const MONTH: Workload = {
  name: 'Month',
  series: [200, 10],
  interval: 15 * SECOND,
  window: 30 * DAY,
  sketches: ['udd'],
  queries: ['quantile', 'avg', 'sum(increase)'],
};
export const DAILY: Workload = {
  name: 'Day',
  series: [2000, 200],
  interval: 15 * SECOND,
  window: DAY,
  sketches: ['udd'],
  queries: ['quantile', 'avg'],
};
export const WORKLOADS = [DENSE, MONTH, DAILY];

/** Evaluation times may be up to this long before the last sample. */
export const LEEWAY = 10 * MINUTE;
export const RETENTION = ['--storage.tsdb.retention.time=60d'];

export interface Stage {
  readonly promsketch: Running;
  readonly prometheus: Running;
  readonly victoriaMetrics: Running;
  readonly series: number;
  /** The time of the last sample. */
  readonly end: number;
}

/** promsketch stands before Prometheus, so that an answer must prove its bound to be a hit. */
export function stageFor(run: Run, workload: Workload): Promise<Stage> {
  return run.once(workload, async () => {
    const { name, interval, window, sketches } = workload;
    const [series, length] = [run.size(...workload.series), (window + LEEWAY) / interval];
    // This blocks for long enough that a server would close an open connection, so it comes first.
    const allSeries = seriesOf(run, workload, length);
    const prometheus = await run.keep(startPrometheus({ flags: RETENTION }));
    const victoriaMetrics = await run.keep(startVictoriaMetrics());
    // VictoriaMetrics withholds the latest 30 s.
    const end = Date.now() - MINUTE;
    const history = {
      start: end - (length - 1) * interval,
      interval,
      series: allSeries,
    };
    await writeHistory(
      [prometheus.url, victoriaMetrics.url],
      history,
      progressBar(`Loading ${name}`),
    );
    const cache = {
      learn: false,
      backfill_share: 1,
      series: [{ match: '{__name__=~"bench_.+"}', window: formatDuration(window), sketches }],
    };
    const promsketch = await run.keep(
      startPromsketch({ config: { backend: { url: prometheus.url }, cache } }),
    );
    await backfilled(promsketch.url, PATIENCE);
    await settle(prometheus, victoriaMetrics);
    return { promsketch, prometheus, victoriaMetrics, series, end };
  });
}

/** The workload's series of `bench_value`, then as many of `bench_total` if it asks for them. */
export function seriesOf(run: Run, workload: Workload, length: number): History['series'] {
  const values = valueSeries(run.size(...workload.series), length);
  return workload.queries.includes('sum(increase)')
    ? [...values, ...values.map(counterOf)]
    : values;
}

/** The five data sets take turns. Each `part` is a tenth of the series. */
export function valueSeries(count: number, length: number): History['series'] {
  return Array.from({ length: count }, (_, i) => {
    const name = DATASET_NAMES[i % DATASET_NAMES.length];
    const part = Math.floor(i / DATASET_NAMES.length) % 10;
    return {
      labels: labelsFrom({ __name__: 'bench_value', dataset: name, id: `${i}`, part: `${part}` }),
      values: dataset(name, length, i),
    };
  });
}

function counterOf({ values }: History['series'][number], id: number): History['series'][number] {
  return {
    labels: labelsFrom({ __name__: 'bench_total', id: `${id}` }),
    values: counted(values, id),
  };
}

/** A counter that rises by up to 99 at a time, and resets twice. */
export function counted(values: Float64Array, seed: number): Float64Array {
  const life = Math.ceil(values.length / 3) + seed;
  const totals = new Float64Array(values.length);
  for (let i = 0; i < values.length; i++)
    totals[i] = (i % life === 0 ? 0 : totals[i - 1]) + (Math.ceil(values[i]) % 100);
  return totals;
}

export const SERIES_PER_METRIC = 40;

/** A Prometheus with a month of the series that the slow queries read.  It has no rules yet. */
export function slowQueryStage(
  run: Run,
): Promise<{ prometheus: Running; history: History; end: number }> {
  return run.once(slowQueryStage, async () => {
    const flags = [...RETENTION, '--web.enable-lifecycle'];
    const prometheus = await run.keep(
      startPrometheus({ flags, config: { rule_files: ['rules.yml'] } }),
    );
    const end = Math.floor(Date.now() / MINUTE) * MINUTE;
    const history = slowQueryHistory(run.size(SERIES_PER_METRIC, 4), 15 * SECOND, end);
    await writeHistory(prometheus.url, history, progressBar('Loading'));
    await settle(prometheus);
    return { prometheus, history, end };
  });
}
