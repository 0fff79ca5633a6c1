import { median } from '../../harness/statistics.ts';
import { percent, progressBar, table } from '../../harness/terminal.ts';
import { SECOND } from '../../src/base/duration.ts';
import { untilIdle } from '../peers.ts';
import { describeSources, type Entrant, type Laps, race, SLOW } from '../race.ts';
import type { Run, Section } from '../run.ts';
import { count, figure, paragraphs, withSpread } from '../text.ts';
import {
  DAILY,
  DENSE,
  MONTH,
  promqlOf,
  type QueryName,
  type Stage,
  stageFor,
  WORKLOADS,
  type Workload,
} from '../workloads.ts';

const PEERS = ['Prometheus', 'VictoriaMetrics, `nocache=1`', 'VictoriaMetrics, cache warm'];

/** How many times faster than each of PEERS. Prometheus has no `distinct_over_time`. */
const TARGETS: readonly [Workload, QueryName, (number | undefined)[]][] = [
  [DAILY, 'quantile', [100, 30, 30]],
  [DAILY, 'avg', [80, 15, 12]],
  [MONTH, 'quantile', [1500, 400, 400]],
  [MONTH, 'avg', [600, 70, 12]],
  [MONTH, 'sum(increase)', [800, 120, 10]],
  [DENSE, 'quantile', [3000, 900, 900]],
  [DENSE, 'max', [1200, 120, 3]],
  [DENSE, 'avg', [1200, 120, 3]],
  [DENSE, 'distinct', [undefined, 100, 100]],
];

/** Those that VictoriaMetrics caches, given a window over 3h and no writes of old samples. */
const CACHED: readonly QueryName[] = ['max', 'avg', 'sum(increase)'];
const NOTHING = 'vector(1)';
const SLOW_EVERY = 3;

export const longWindows: Section = {
  name: 'windows',
  title: 'Long windows',
  peers: ['Prometheus', 'VictoriaMetrics'],
  async measure(run) {
    const rounds = run.size(9, 3);
    const stages = await Promise.all(WORKLOADS.map((workload) => stageFor(run, workload)));
    const [dense, month, day] = stages;
    await untilIdle(...stages.map(({ promsketch }) => promsketch));
    const ask = (servers: readonly Entrant[], promql: string, { end }: Stage) =>
      race({ servers, queries: [promql], rounds: 1 + rounds, slowEvery: SLOW_EVERY, end });

    const [ratioRows, timeRows]: string[][][] = [[], []];
    const notes: string[] = [];
    const progress = progressBar('Querying');
    for (const [workload, name, targets] of TARGETS) {
      const stage = await stageFor(run, workload);
      const peers = entrantsOf(stage).filter((_, i) => targets[i]);
      const laps = await ask([stage.promsketch, ...peers], promqlOf(name, workload), stage);
      const [ours, ...asked] = warmTimes(laps);
      const theirs = targets[0] ? asked : [undefined, ...asked];
      const row = [workload.name, name];
      const ratios = theirs.map((times, i) => {
        const target = targets[i];
        return times && target ? judge(run, median(times) / median(ours), target, row) : '';
      });
      ratioRows.push([...row, `${figure(median(ours))} ms`, ...ratios, percent(laps.worstError)]);
      timeRows.push(timeRow(row, laps, theirs));
      const [uncached, cached] = asked.slice(-2).map(median);
      if (CACHED.includes(name) && cached > 0.8 * uncached)
        notes.push(`VictoriaMetrics's cache did not speed up ${row.join(' ')}.`);
      progress(timeRows.length / TARGETS.length);
    }
    // promsketch would otherwise pass on a query that selects no series.
    const alone = { url: day.promsketch.url, parameters: { cache: 'only' } };
    const floor = await ask([alone, ...entrantsOf(day)], NOTHING, day);
    const [ourFloor, ...theirFloors] = warmTimes(floor);
    timeRows.push(timeRow(['None', `\`${NOTHING}\``], floor, theirFloors));

    return {
      manual: paragraphs(
        `Day is ${count(day.series)} series of 1d at 15 s, Month is ${month.series} series of 30d at 15 s, and Dense is ${dense.series} series of 1M samples at 100 ms.
The quantile is p99. The ratios say how many times faster promsketch answers a repeated query over HTTP. A query that does nothing
takes it ${figure(median(ourFloor))} ms. [More results](../bench/results.md#long-windows) has the method, the peers' times and the first, cold query.`,
        table(['Workload', 'Query', 'promsketch', ...PEERS, 'Worst error'], ratioRows, 2),
        ...notes,
      ),
      results: paragraphs(
        `The series take turns among five [data sets](#accuracy), and promsketch has back-filled them from Prometheus. A first round warms up every
server, and is in no median. Then come ${rounds} rounds, each 15 s further on in the data, with a pause of half a second before each query.
A peer that takes over ${SLOW / SECOND} s is asked in every third round, and each answer of a round is checked against a peer's, if one was asked.
[The ratios](../docs/benchmarks.md#long-windows) are those of the medians. VictoriaMetrics caches no quantile and no distinct count.`,
        table(
          ['Workload', 'Query', 'Source', 'Reply', 'promsketch', 'Its first', ...PEERS],
          timeRows,
          3,
        ),
      ),
    };
  },
};

function entrantsOf({ prometheus, victoriaMetrics }: Stage): Entrant[] {
  return [prometheus, { url: victoriaMetrics.url, parameters: { nocache: 1 } }, victoriaMetrics];
}

function warmTimes({ times }: Laps): number[][] {
  return times.map((own) => own.slice(1));
}

function judge(run: Run, ratio: number, target: number, row: readonly string[]): string {
  return run.judge(`${figure(ratio)}x`, ratio >= target, `${target}x for ${row.join(' ')}`);
}

function timeRow(
  row: readonly string[],
  laps: Laps,
  theirs: readonly (number[] | undefined)[],
): string[] {
  const [first, ...warm] = laps.times[0];
  return [
    ...row,
    describeSources(laps),
    `${figure(laps.replyBytes / 1024)} KiB`,
    withSpread(warm, ' ms'),
    `${figure(first)} ms`,
    ...theirs.map((times) => (times ? withSpread(times, ' ms') : '')),
  ];
}
