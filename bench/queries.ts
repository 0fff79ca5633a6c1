// Times six whole queries, as instant queries and as graphs, on Prometheus and on a promsketch that has
// learned them. Exits with 1 if an answer is over 5% off, or is not from the cache.

import {
  backfilled,
  metric,
  type Parameters,
  type QueryReply,
  query,
  writeHistory,
} from '../harness/client.ts';
import { startPrometheus, startPromsketch } from '../harness/processes.ts';
import { worstError } from '../harness/replies.ts';
import { SLOW_QUERIES, slowQueryHistory } from '../harness/slow-queries.ts';
import { median } from '../harness/statistics.ts';
import { milliseconds, percent, progressBar, table } from '../harness/terminal.ts';
import { MINUTE, SECOND } from '../src/model/duration.ts';
import { MACHINE, settle } from './peers.ts';

const SERIES_PER_METRIC = 40;
const ROUNDS = 5;
const GRAPH = { span: 6 * 3600, step: 60 };

const prometheus = await startPrometheus({ flags: ['--storage.tsdb.retention.time=60d'] });
const promsketch = await startPromsketch({ flags: [`--backend.url=${prometheus.url}`] });
const end = Math.floor(Date.now() / MINUTE) * MINUTE;

try {
  await writeHistory(
    prometheus.url,
    slowQueryHistory(SERIES_PER_METRIC, 15 * SECOND, end),
    progressBar('Loading '),
  );
  await settle(prometheus);
  for (const promql of SLOW_QUERIES)
    for (let i = 0; i < 3; i++) await query(promsketch.url, promql);
  await backfilled(promsketch.url, 10 * MINUTE);

  const progress = progressBar('Querying');
  const rows: string[][] = [];
  for (const promql of SLOW_QUERIES) {
    for (const kind of ['instant', 'graph'] as const) {
      rows.push([
        kind === 'instant' ? `\`${promql}\`` : '',
        kind,
        ...(await measure(promql, kind)),
      ]);
      progress(rows.length / (2 * SLOW_QUERIES.length));
    }
  }
  console.log(
    `\n${SERIES_PER_METRIC} series of each metric at 15s, ${ROUNDS} rounds; ${MACHINE}\n`,
  );
  console.log(
    table(['Query', 'As', 'Prometheus', 'promsketch', 'Speed-up', 'First', 'Worst error'], rows, 2),
  );
  console.log(
    `\nThe cache holds ${Math.round((await metric(promsketch.url, 'promsketch_cache_bytes')) / 2 ** 20)} MiB.`,
  );
} finally {
  await Promise.all([prometheus, promsketch].map((server) => server.stop('SIGKILL')));
}

async function measure(promql: string, kind: 'instant' | 'graph'): Promise<string[]> {
  const pairs: QueryReply[][] = [];
  for (let round = ROUNDS; round > 0; round--) {
    const time = end / SECOND - round * 61;
    const when: Parameters =
      kind === 'instant' ? { time } : { start: time - GRAPH.span, end: time, step: GRAPH.step };
    pairs.push([
      await query(promsketch.url, promql, when),
      await query(prometheus.url, promql, when),
    ]);
  }
  const error = Math.max(...pairs.map(([ours, theirs]) => worstError(ours, theirs)));
  const miss = pairs.find(([{ source }]) => source === 'backend');
  if (miss || !(error <= 0.05)) {
    console.error(`FAILED: ${promql}: ${miss?.[0].reason ?? `${percent(error)} off`}`);
    process.exitCode = 1;
  }
  const [ours, theirs] = [0, 1].map((server) =>
    median(pairs.map((pair) => pair[server].milliseconds)),
  );
  const [[first]] = pairs;
  return [
    milliseconds(theirs),
    milliseconds(ours),
    `${Math.round(theirs / ours)}x`,
    `${milliseconds(first.milliseconds)} (${first.source})`,
    percent(error),
  ];
}
