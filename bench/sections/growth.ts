import { median } from '../../harness/statistics.ts';
import { table } from '../../harness/terminal.ts';
import { race } from '../race.ts';
import type { Section } from '../run.ts';
import { figure, paragraphs, withSpread } from '../text.ts';
import { DAILY, DENSE, MONTH, stageFor, type Workload } from '../workloads.ts';

const PAIRS: readonly [change: string, Workload, small: string, large: string, most: number][] = [
  ['100,000 samples to 1M', DENSE, '[10000s]', '[100000s]', 2],
  ['3d to 30d', MONTH, '[3d]', '[30d]', 2],
  ['A tenth of the series to all', DAILY, '{part="0"}[1d]', '[1d]', 12],
];
const CALLS = {
  quantile: 'quantile_over_time(0.9, bench_value$)',
  avg: 'avg_over_time(bench_value$)',
};

export const growth: Section = {
  name: 'growth',
  title: 'Growth',
  peers: ['Prometheus', 'VictoriaMetrics'],
  async measure(run) {
    const rows: string[][] = [];
    for (const [change, workload, small, large, most] of PAIRS) {
      const { promsketch, victoriaMetrics, end } = await stageFor(run, workload);
      for (const [name, call] of Object.entries(CALLS)) {
        const timesOf = async (range: string) => {
          const queries = [call.replace('$', range)];
          return (
            await race({
              servers: [promsketch, victoriaMetrics],
              queries,
              rounds: run.size(7, 3),
              end,
            })
          ).times[0];
        };
        const [before, after] = [await timesOf(small), await timesOf(large)];
        const ratio = median(after) / median(before);
        rows.push([
          `${workload.name}: ${change}`,
          name,
          withSpread(before, ' ms'),
          withSpread(after, ' ms'),
          run.judge(`${figure(ratio)}x`, ratio <= most, `${most}x`),
        ]);
      }
    }
    return paragraphs(
      "promsketch's time for ten times the window, and for ten times the series, measured as for long windows.",
      table(['From and to', 'Query', 'Before', 'After', 'Growth'], rows, 2),
    );
  },
};
