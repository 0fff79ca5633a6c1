import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { metric, query } from '../../harness/client.ts';
import { PROMSKETCH } from '../../harness/processes.ts';
import { table } from '../../harness/terminal.ts';
import { formatDuration, SECOND } from '../../src/base/duration.ts';
import type { Section } from '../run.ts';
import { figure, paragraphs } from '../text.ts';
import { DAILY, DENSE, MONTH, stageFor } from '../workloads.ts';

export const planning: Section = {
  name: 'plan',
  title: 'What `plan` predicts',
  peers: ['Prometheus'],
  async measure(run) {
    const rows: string[][] = [];
    for (const workload of [DENSE, MONTH, DAILY]) {
      const { promsketch, prometheus, series, end } = await stageFor(run, workload);
      const window = `[${formatDuration(workload.window)}])`;
      const metrics = workload.queries.includes('sum(increase)')
        ? ['bench_value', 'bench_total']
        : ['bench_value'];
      const calls = workload.sketches.map((sketch) =>
        sketch === 'udd' ? 'quantile_over_time(0.99, ' : 'distinct_over_time(',
      );
      const queries = metrics.flatMap((name) => calls.map((call) => call + name + window));
      for (const promql of queries) await query(promsketch.url, promql, { time: end / SECOND });
      const measured = await metric(promsketch.url, 'promsketch_cache_bytes');
      const cells: string[] = [];
      for (const flags of [
        [`--backend.url=${prometheus.url}`],
        [`--series=${series}`, `--interval=${workload.interval}ms`],
      ]) {
        const { stdout } = await promisify(execFile)(process.execPath, [
          PROMSKETCH,
          'plan',
          ...flags,
          ...queries,
        ]);
        const [, number, unit] = /Predicted memory: ([\d.]+)(\w)iB/.exec(stdout) ?? [];
        const error = (Number(number) * 1024 ** ' KMG'.indexOf(unit)) / measured - 1;
        cells.push(
          run.judge(
            `${error < 0 ? '-' : '+'}${figure(100 * Math.abs(error))}%`,
            Math.abs(error) <= 0.25,
            '25%',
          ),
        );
      }
      rows.push([workload.name, `${figure(measured / 2 ** 20)} MiB`, ...cells]);
    }
    return paragraphs(
      `How far the prediction is from \`promsketch_cache_bytes\` on the three long-window workloads. \`plan\` predicts for a window and a
quarter, and these hold just over a window. With stated counts it makes up the values, and a sketch's size depends on them.`,
      table(['Workload', 'Measured', 'With the backend', 'With stated counts'], rows),
    );
  },
};
