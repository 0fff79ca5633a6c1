// The backend's CPU time for ten long-window rules: when it evaluates them, and when promsketch does.
// Exits with 1 if the target is missed.

import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'yaml';
import { backfilled, metric, write, writeHistory } from '../harness/client.ts';
import { type Running, startPrometheus, startPromsketch } from '../harness/processes.ts';
import { SLOW_QUERIES, slowQueryHistory } from '../harness/slow-queries.ts';
import { milliseconds, progressBar, table } from '../harness/terminal.ts';
import { MINUTE, SECOND } from '../src/model/duration.ts';
import { cpuSeconds, MACHINE, settle } from './peers.ts';

const TARGET = 50;
const SERIES_PER_METRIC = 40;
/** Time runs this much faster than by default: rules, scrapes, reconciliation and audits alike. */
const HASTE = 6;
const INTERVAL = MINUTE / HASTE;
const QUERIES = [
  ...SLOW_QUERIES,
  'quantile_over_time(0.99, ratio[30d])',
  'quantile_over_time(0.5, memory_bytes[7d])',
  'max_over_time(ratio[30d])',
  'stddev_over_time(memory_bytes[7d])',
];

const folder = mkdtempSync(join(tmpdir(), 'promsketch-'));
const [theirFile, ourFile] = ['theirs.yml', 'ours.yml'].map((name) => join(folder, name));
const saveRules = (file: string, prefix: string, queries: readonly string[]) => {
  const rules = queries.map((expr, i) => ({ record: `${prefix}:rule${i}`, expr }));
  writeFileSync(file, stringify({ groups: [{ name: 'long', interval: `${INTERVAL}ms`, rules }] }));
};
saveRules(theirFile, 'theirs', []);
saveRules(ourFile, 'ours', QUERIES);

const flags = ['--storage.tsdb.retention.time=60d', '--web.enable-lifecycle'];
const prometheus = await startPrometheus({ flags, config: { rule_files: [theirFile] } });
const receivers = [prometheus];
const history = slowQueryHistory(SERIES_PER_METRIC, 15 * SECOND, Date.now());
let scraper: NodeJS.Timeout | undefined;

try {
  await writeHistory(prometheus.url, history, progressBar('Loading'));
  await settle(prometheus);
  scraper = setInterval(scrape, (15 * SECOND) / HASTE);
  console.error('Measuring for five minutes');
  const [idle] = await costPerInterval(6, prometheus);

  const promsketch = await startCache();
  const [backed, own] = await costPerInterval(12, prometheus, promsketch);
  const failures = await metric(promsketch.url, 'promsketch_rule_evaluation_failures_total');
  const written = await metric(promsketch.url, 'promsketch_recorded_samples_sent_total');
  await receivers.pop()?.stop();

  saveRules(theirFile, 'theirs', QUERIES);
  await fetch(`${prometheus.url}/-/reload`, { method: 'POST' });
  await sleep(INTERVAL);
  const [alone] = await costPerInterval(6, prometheus);
  const skipped = await metric(
    prometheus.url,
    `prometheus_rule_group_iterations_missed_total{rule_group="${theirFile};long"}`,
  );

  const ratio = (alone - idle) / (backed - idle);
  console.log(
    `\n${QUERIES.length} rules, ${SERIES_PER_METRIC} series of each metric; ${MACHINE}\n`,
  );
  const rows = [
    ['Prometheus, with no rules', idle],
    ['Prometheus, evaluating them', alone],
    ['Prometheus, while promsketch does', backed],
    ['promsketch', own],
  ] as const;
  console.log(
    table(
      ['', 'CPU time for each interval'],
      rows.map(([name, seconds]) => [name, milliseconds(SECOND * seconds)]),
    ),
  );
  console.log(`\nThe rules cost Prometheus ${Math.round(ratio)}x less (target: ${TARGET}x).`);
  console.log(
    `promsketch wrote ${written} samples, with ${failures} failures. Prometheus skipped ${skipped} evaluations.`,
  );
  if (!(ratio >= TARGET && failures === 0)) process.exitCode = 1;
} finally {
  clearInterval(scraper);
  await Promise.all(receivers.map((server) => server.stop('SIGKILL')));
  rmSync(folder, { recursive: true });
}

/** Each series stays at its last value. */
function scrape(): void {
  const times = [Date.now()];
  const series = history.series.map(({ labels, values }) => ({
    labels,
    times,
    values: values.subarray(-1),
  }));
  write(
    receivers.map(({ url }) => url),
    series,
  ).catch(() => {});
}

async function startCache(): Promise<Running> {
  const hastened = (duration: number) => `${duration / HASTE}ms`;
  const promsketch = await startPromsketch({
    config: {
      backend: { url: prometheus.url, write_url: `${prometheus.url}/api/v1/write` },
      cache: {
        max_lag: hastened(30 * SECOND),
        reconcile_interval: hastened(MINUTE),
        reconcile_overlap: hastened(5 * MINUTE),
        audit: { interval: hastened(MINUTE) },
      },
      rule_files: [ourFile],
    },
  });
  receivers.push(promsketch);
  await backfilled(promsketch.url, 10 * MINUTE);
  await sleep(3 * INTERVAL);
  return promsketch;
}

async function costPerInterval(intervals: number, ...servers: Running[]): Promise<number[]> {
  const before = await Promise.all(servers.map(cpuSeconds));
  await sleep(intervals * INTERVAL);
  return (await Promise.all(servers.map(cpuSeconds))).map(
    (after, i) => (after - before[i]) / intervals,
  );
}
