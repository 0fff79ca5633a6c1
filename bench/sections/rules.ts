import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'yaml';
import { backfilled, metric, write } from '../../harness/client.ts';
import { type Running, startPromsketch } from '../../harness/processes.ts';
import { SLOW_QUERIES } from '../../harness/slow-queries.ts';
import { table } from '../../harness/terminal.ts';
import { MINUTE, SECOND } from '../../src/base/duration.ts';
import { costPerInterval, PATIENCE } from '../peers.ts';
import type { Section } from '../run.ts';
import { figure, paragraphs } from '../text.ts';
import { slowQueryStage } from '../workloads.ts';

const TARGET = 50;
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

export const rules: Section = {
  name: 'rules',
  title: 'Rules',
  peers: ['Prometheus'],
  async measure(run) {
    const { prometheus, history } = await slowQueryStage(run);
    const receivers = [prometheus.url];
    // Each series stays at its last value.
    const scrape = () => {
      const times = [Date.now()];
      const series = history.series.map(({ labels, values }) => ({
        labels,
        times,
        values: values.subarray(-1),
      }));
      write(receivers, series).catch(() => {});
    };
    const scraper = setInterval(scrape, (15 * SECOND) / HASTE).unref();
    console.error('Measuring for five minutes');
    const [idle] = await costPerInterval(6, INTERVAL, prometheus);

    const promsketch = await run.keep(startEvaluator(prometheus));
    receivers.push(promsketch.url);
    await backfilled(promsketch.url, PATIENCE);
    await sleep(3 * INTERVAL);
    const [backed, own] = await costPerInterval(12, INTERVAL, prometheus, promsketch);
    const failures = await metric(promsketch.url, 'promsketch_rule_evaluation_failures_total');
    if (failures !== 0) throw new Error(`${failures} evaluations failed:\n${promsketch.log()}`);
    receivers.pop();
    await promsketch.stop();

    saveRules(join(prometheus.folder, 'rules.yml'), 'theirs');
    await fetch(`${prometheus.url}/-/reload`, { method: 'POST' });
    await sleep(INTERVAL);
    const [alone] = await costPerInterval(4, INTERVAL, prometheus);
    clearInterval(scraper);
    await prometheus.stop('SIGKILL');

    const ratio = (alone - idle) / (backed - idle);
    const costs = {
      'Prometheus, with no rules': idle,
      'Prometheus, evaluating them': alone,
      'Prometheus, while promsketch does': backed,
      promsketch: own,
    };
    return paragraphs(
      `Ten recording rules on 40 series of each metric at 15 s: six [long-window queries](../bench/results.md#whole-queries), two quantiles, a max and a stddev. Rules, scrapes,
reconciliation and audits all run ${HASTE} times as often as by default. The figures are means.`,
      table(
        ['', 'CPU time for each interval'],
        Object.entries(costs).map(([name, seconds]) => [name, `${figure(SECOND * seconds)} ms`]),
      ),
      `Beyond its idle time, the rules cost Prometheus less by ${run.judge(`${figure(ratio)}x`, ratio >= TARGET, `${TARGET}x`)}.`,
    );
  },
};

function saveRules(file: string, prefix: string): string {
  const all = QUERIES.map((expr, i) => ({ record: `${prefix}:rule${i}`, expr }));
  writeFileSync(
    file,
    stringify({ groups: [{ name: 'long', interval: `${INTERVAL}ms`, rules: all }] }),
  );
  return file;
}

function startEvaluator({ url, folder }: Running): Promise<Running> {
  const hastened = (duration: number) => `${duration / HASTE}ms`;
  return startPromsketch({
    config: {
      backend: { url, write_url: `${url}/api/v1/write` },
      cache: {
        max_lag: hastened(30 * SECOND),
        reconcile_interval: hastened(MINUTE),
        reconcile_overlap: hastened(5 * MINUTE),
        audit: { interval: hastened(MINUTE) },
      },
      rule_files: [saveRules(join(folder, 'ours.yml'), 'ours')],
    },
  });
}
