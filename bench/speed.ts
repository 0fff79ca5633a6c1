// Times one quantile query on promsketch, Prometheus and VictoriaMetrics, over HTTP and on the
// same data. Exits with 1 if an answer is wrong or a target is missed.

import { setTimeout as sleep } from 'node:timers/promises';
import { backfilled, metric, type QueryReply, query, writeHistory } from '../harness/client.ts';
import { DATASET_NAMES, dataset } from '../harness/datasets.ts';
import {
  type Running,
  startPrometheus,
  startPromsketch,
  startVictoriaMetrics,
} from '../harness/processes.ts';
import { errorOf, median } from '../harness/statistics.ts';
import { milliseconds, percent, progressBar, table } from '../harness/terminal.ts';
import { labelsFrom } from '../src/model/labels.ts';

import { MACHINE, settle } from './peers.ts';

const SERIES = 20;
const WINDOW_SAMPLES = 1_000_000;
const INTERVAL = 100;
const ROUNDS = 15;
/** Between evaluation times. It is no multiple of a step or a bucket, so no two windows line up. */
const ROUND_SPACING = 15_137;
/** Before every query: a server goes on collecting garbage after its reply, on the others' cores. */
const PAUSE = 1000;
const WINDOW = `${(WINDOW_SAMPLES * INTERVAL) / 1000}s`;
const QUERY = `quantile_over_time(0.99, bench_value[${WINDOW}])`;

interface Contender {
  readonly name: string;
  readonly server: Running;
  /** How many times faster promsketch should be. */
  readonly target?: number;
  /** How far its answers may be from Prometheus's. */
  readonly tolerance: number;
  readonly replies: QueryReply[];
}

const prometheus = await startPrometheus();
const victoriaMetrics = await startVictoriaMetrics();
// Behind a backend, each answer must also prove its bound to count as a hit.
const promsketch = await startPromsketch({
  config: {
    backend: { url: prometheus.url },
    cache: { series: [{ match: 'bench_value', window: WINDOW }] },
  },
});
const contenders: Contender[] = [
  { name: 'promsketch', server: promsketch, tolerance: 0.05, replies: [] },
  { name: 'Prometheus', server: prometheus, target: 200, tolerance: 0, replies: [] },
  { name: 'VictoriaMetrics', server: victoriaMetrics, target: 80, tolerance: 0.001, replies: [] },
];
const [cache, reference] = contenders;

try {
  const end = await load();
  await backfilled(promsketch.url, 300_000);
  await settle(prometheus, victoriaMetrics);
  const progress = progressBar('Querying');
  for (let round = 1; round <= ROUNDS; round++) {
    const time = (end - (ROUNDS - round) * ROUND_SPACING) / 1000;
    for (const { server, replies } of contenders) {
      await sleep(PAUSE);
      replies.push(await query(server.url, QUERY, { time }));
    }
    progress(round / ROUNDS);
  }
  await report();
} finally {
  await Promise.all(contenders.map(({ server }) => server.stop('SIGKILL')));
}

/** Resolves to the time of the last sample. */
async function load(): Promise<number> {
  const length = WINDOW_SAMPLES + Math.ceil((ROUNDS * ROUND_SPACING) / INTERVAL);
  const series = Array.from({ length: SERIES }, (_, i) => {
    const name = DATASET_NAMES[i % DATASET_NAMES.length];
    return {
      labels: labelsFrom({ __name__: 'bench_value', dataset: name, id: `${i}` }),
      values: dataset(name, length, i),
    };
  });
  // VictoriaMetrics withholds the latest 30 s.
  const end = Date.now() - 60_000;
  const history = { start: end - (length - 1) * INTERVAL, interval: INTERVAL, series };
  await writeHistory(
    contenders.map(({ server }) => server.url),
    history,
    progressBar('Loading '),
  );
  return end;
}

function worstError({ name, replies }: Contender): number {
  const errors = replies.flatMap(({ body, text }, round) => {
    if (body.data?.result.length !== SERIES)
      throw new Error(`${name} gave a wrong reply: ${text.slice(0, 300)}`);
    const truths = reference.replies[round].body.data.result;
    return body.data.result.map(({ metric: { id }, value }) =>
      errorOf(Number(value[1]), Number(truths.find((truth) => truth.metric.id === id)?.value[1])),
    );
  });
  return Math.max(...errors);
}

async function report(): Promise<void> {
  const timesOf = ({ replies }: Contender) => replies.map((reply) => reply.milliseconds);
  const faults = cache.replies
    .filter(({ source }) => source !== 'cache')
    .map(({ reason }) => `a miss: ${reason}`);
  const rows = contenders.map((contender) => {
    const { name, target, tolerance } = contender;
    const times = timesOf(contender);
    const ratio = median(times) / median(timesOf(cache));
    const error = worstError(contender);
    if (!(error <= tolerance)) faults.push(`${name} is ${percent(error)} off`);
    if (target && ratio < target) faults.push(`promsketch is not ${target}x faster than ${name}`);
    const spread = [median(times), Math.min(...times), Math.max(...times), times[0]].map(
      milliseconds,
    );
    return [
      name,
      ...spread,
      percent(error),
      ...(target ? [`${Math.round(ratio)}x`, `${target}x`] : ['', '']),
    ];
  });
  const bytes = await metric(promsketch.url, 'promsketch_cache_bytes');

  console.log(`\n${QUERY}\n${SERIES} series, ${ROUNDS} rounds; ${MACHINE}\n`);
  console.log(
    table(
      ['Server', 'Median', 'Fastest', 'Slowest', 'First', 'Worst error', 'Speed-up', 'Target'],
      rows,
    ),
  );
  console.log(`\nThe cache holds ${Math.round(bytes / SERIES / 1024)} KiB for each series.`);
  for (const fault of faults) console.error(`FAILED: ${fault}`);
  if (faults.length > 0) process.exitCode = 1;
}
