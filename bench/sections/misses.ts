import { median } from '../../harness/statistics.ts';
import { table } from '../../harness/terminal.ts';
import { describeSources, type Race, race } from '../race.ts';
import type { Section } from '../run.ts';
import { figure, paragraphs, withSpread } from '../text.ts';
import { DAILY, stageFor } from '../workloads.ts';

const CASES: readonly [what: string, promql: string, graph?: Race['graph']][] = [
  ['One series, now', 'bench_value{id="1"}'],
  ['A short window', 'avg_over_time(bench_value[5m])'],
  ['A function of raw samples', 'deriv(bench_value{id="1"}[1d])'],
  [
    'A day of short windows',
    'max_over_time(bench_value{part="0"}[5m])',
    { span: 82_800, step: 300 },
  ],
];

export const misses: Section = {
  name: 'misses',
  title: 'Where the cache does not help',
  peers: ['Prometheus'],
  async measure(run) {
    const { promsketch, prometheus, end } = await stageFor(run, DAILY);
    const rows: string[][] = [];
    for (const [what, promql, graph] of CASES) {
      const laps = await race({
        servers: [promsketch, prometheus],
        queries: [promql],
        rounds: run.size(11, 3),
        end,
        graph,
      });
      const [ours, theirs] = laps.times;
      const extra = median(ours) - median(theirs);
      rows.push([
        what,
        `\`${promql}\``,
        describeSources(laps),
        withSpread(ours, ' ms'),
        withSpread(theirs, ' ms'),
        `${extra < 0 ? '-' : '+'}${figure(Math.abs(extra))} ms`,
      ]);
    }
    return paragraphs(
      `On the Day workload. A short window is little work for Prometheus either. Where the source is \`backend\`, the
difference is what a miss costs over going there directly.`,
      table(['Case', 'Query', 'Source', 'Through promsketch', 'Prometheus', 'Difference'], rows, 3),
    );
  },
};
