import { median } from '../../harness/statistics.ts';
import { progressBar, table } from '../../harness/terminal.ts';
import { describeSources, race } from '../race.ts';
import type { Section } from '../run.ts';
import { figure, paragraphs, withSpread } from '../text.ts';
import { DENSE, stageFor } from '../workloads.ts';

const WINDOWS = ['1000s', '10000s', '100000s'];
const DATASETS = ['zipf', 'dynamic'];

/** The paper's speed-ups for each data set: over Prometheus, and over VictoriaMetrics. */
const PAPER: readonly [name: string, call: string, number[], number[]][] = [
  ['p90', 'quantile_over_time(0.9, $)', [137, 181], [20, 30]],
  ['max', 'max_over_time($)', [35, 57], [9, 9]],
  ['avg', 'avg_over_time($)', [123, 124], [2, 2.5]],
  ['distinct', 'distinct_over_time($)', [], [14, 53]],
];

export const paperLatency: Section = {
  name: 'paper-latency',
  title: "The paper's Table 4: query latency",
  peers: ['Prometheus', 'VictoriaMetrics'],
  async measure(run) {
    const { promsketch, prometheus, victoriaMetrics, series, end } = await stageFor(run, DENSE);
    const progress = progressBar('Querying');
    const rows: string[][] = [];
    for (const [name, call, overPrometheus, overVictoria] of PAPER) {
      for (const [i, dataset] of DATASETS.entries()) {
        const queries = WINDOWS.map((window) =>
          call.replace('$', `bench_value{dataset="${dataset}"}[${window}]`),
        );
        const servers = [
          promsketch,
          ...(overPrometheus.length > 0 ? [prometheus] : []),
          victoriaMetrics,
        ];
        const laps = await race({ servers, queries, rounds: 5, end });
        const [ours, ...theirs] = laps.times;
        const paper = [overPrometheus[i], overVictoria[i]].filter(Boolean);
        const cells = theirs.flatMap((times, peer) => [
          `${figure(median(times) / median(ours))}x`,
          `${paper[peer]}x`,
        ]);
        rows.push([
          name,
          dataset,
          describeSources(laps),
          withSpread(ours, ' ms'),
          ...['', '', ...cells].slice(-4),
        ]);
        progress(rows.length / (PAPER.length * DATASETS.length));
      }
    }
    return paragraphs(
      `Three queries at once, over the newest 10,000, 100,000 and 1M samples, in five rounds. The paper has 10,000 series on 32
cores, inside the backend's process. Here there are ${series / 5} series of each data set, so HTTP is a larger part of the time.
Its rows for entropy and L2, and for distinct on Prometheus, need functions that the peers lack.`,
      table(
        [
          'Query',
          'Data',
          'Source',
          'promsketch',
          'Faster than Prometheus',
          'Paper',
          'Faster than VictoriaMetrics',
          'Paper',
        ],
        rows,
        3,
      ),
    );
  },
};
