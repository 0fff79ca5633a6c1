import { backfilled, metric, query } from '../../harness/client.ts';
import { startPromsketch } from '../../harness/processes.ts';
import { SLOW_QUERIES } from '../../harness/slow-queries.ts';
import { median } from '../../harness/statistics.ts';
import { percent, progressBar, table } from '../../harness/terminal.ts';
import { PATIENCE } from '../peers.ts';
import { describeSources, race } from '../race.ts';
import type { Section } from '../run.ts';
import { figure, mebibytes, paragraphs, withSpread } from '../text.ts';
import { SERIES_PER_METRIC, slowQueryStage } from '../workloads.ts';

const GRAPH = { span: 6 * 3600, step: 60 };

export const wholeQueries: Section = {
  name: 'queries',
  title: 'Whole queries',
  peers: ['Prometheus'],
  async measure(run) {
    const { prometheus, end } = await slowQueryStage(run);
    const promsketch = await run.keep(
      startPromsketch({ flags: [`--backend.url=${prometheus.url}`] }),
    );
    for (const promql of SLOW_QUERIES)
      for (let i = 0; i < 3; i++) await query(promsketch.url, promql);
    await backfilled(promsketch.url, PATIENCE);

    const progress = progressBar('Querying');
    const rows: string[][] = [];
    for (const promql of SLOW_QUERIES) {
      for (const graph of [undefined, GRAPH]) {
        const laps = await race({
          servers: [promsketch, prometheus],
          queries: [promql],
          rounds: graph ? 3 : 7,
          end,
          graph,
        });
        const [ours, theirs] = laps.times;
        rows.push([
          graph ? '' : `\`${promql}\``,
          graph ? 'graph' : 'instant',
          run.judge(describeSources(laps), !laps.sources.includes('backend'), 'no query passed on'),
          `${figure(median(theirs))} ms`,
          withSpread(ours, ' ms'),
          `${figure(median(theirs) / median(ours))}x`,
          percent(laps.worstError),
        ]);
        progress(rows.length / (2 * SLOW_QUERIES.length));
      }
    }
    const bytes = await metric(promsketch.url, 'promsketch_cache_bytes');
    await promsketch.stop();
    return paragraphs(
      `A promsketch with no config learns six queries, on ${run.size(SERIES_PER_METRIC, 4)} series of each metric at 15 s, and then holds ${mebibytes(bytes)}.
An instant query has seven rounds. A graph has three, and spans six hours in steps of a minute.`,
      table(
        ['Query', 'As', 'Source', 'Prometheus', 'promsketch', 'Speed-up', 'Worst error'],
        rows,
        3,
      ),
    );
  },
};
