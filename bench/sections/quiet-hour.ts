import { setTimeout as sleep } from 'node:timers/promises';
import { type History, type QueryReply, query, writeHistory } from '../../harness/client.ts';
import { startPromsketch } from '../../harness/processes.ts';
import { errorOf, median, Statistics } from '../../harness/statistics.ts';
import { percent, progressBar, table } from '../../harness/terminal.ts';
import { formatDuration, HOUR, SECOND } from '../../src/base/duration.ts';
import { total } from '../../src/sketch/common/value-counts.ts';
import { MAX_ERROR, PAUSE } from '../race.ts';
import type { Run, Section } from '../run.ts';
import { figure, paragraphs, withSpread } from '../text.ts';
import { promqlOf, type QueryName, seriesOf, WORKLOADS, type Workload } from '../workloads.ts';

const MOST = 10;
const WARM_QUERIES = 2;
const WARM_GAP = 15 * SECOND;
/** The series whose answer is checked: a latency, in which no value repeats. */
const CHECKED = 3;

export const quietHour: Section = {
  name: 'quiet',
  title: 'After a quiet hour',
  async measure(run) {
    const hours = run.size(3, 1);
    const rows: string[][] = [];
    for (const workload of WORKLOADS) rows.push(...(await rowsOf(run, workload, hours)));
    return paragraphs(
      `A standalone promsketch holds a [workload](../docs/benchmarks.md#long-windows) and has answered a query. An hour of samples is written, with no wait, and the
query is asked an hour later in the data. Then it is asked ${WARM_QUERIES} times more, each after 15 s of new samples. Each query has ${hours} such hours.`,
      table(['Workload', 'Query', 'Warm', 'After the hour', 'Ratio'], rows, 2),
    );
  },
};

async function rowsOf(run: Run, workload: Workload, hours: number): Promise<string[][]> {
  const { window, interval, sketches, queries } = workload;
  const span = window + queries.length * hours * (HOUR + WARM_QUERIES * WARM_GAP);
  const series = seriesOf(run, workload, span / interval);
  const start = Date.now() - span;
  const config = { cache: { series: [{ window: formatDuration(window), sketches }] } };
  const server = await run.keep(startPromsketch({ config }));

  let written = 0;
  const write = (duration: number, onProgress?: (share: number) => void) => {
    const from = written;
    written += duration / interval;
    const history = {
      start: start + from * interval,
      interval,
      series: sliced(series, from, written),
    };
    return writeHistory(server.url, history, onProgress);
  };
  const ask = async (name: QueryName) => {
    await sleep(PAUSE);
    const time = (start + (written - 1) * interval) / SECOND;
    const reply = await query(server.url, promqlOf(name, workload), { time });
    check(name, reply, sliced(series, written - window / interval, written));
    return reply.milliseconds;
  };

  await write(window, progressBar(`Loading ${workload.name}`));
  const rows: string[][] = [];
  for (const name of queries) {
    const [first, warm]: number[][] = [[], []];
    await ask(name);
    for (let hour = 0; hour < hours; hour++) {
      await write(HOUR);
      first.push(await ask(name));
      for (let i = 0; i < WARM_QUERIES; i++) {
        await write(WARM_GAP);
        warm.push(await ask(name));
      }
    }
    const ratio = median(first) / median(warm);
    rows.push([
      workload.name,
      name,
      withSpread(warm, ' ms'),
      withSpread(first, ' ms'),
      run.judge(`${figure(ratio)}x`, ratio <= MOST, `${MOST}x for ${workload.name} ${name}`),
    ]);
  }
  await server.stop('SIGKILL');
  return rows;
}

function sliced(series: History['series'], from: number, to: number): History['series'] {
  return series.map(({ labels, values }) => ({ labels, values: values.subarray(from, to) }));
}

function check(name: QueryName, { body, text }: QueryReply, inWindow: History['series']): void {
  const item = body.data?.result.find(({ metric }) => Number(metric.id ?? CHECKED) === CHECKED);
  if (!item) throw new Error(`a wrong reply: ${text.slice(0, 300)}`);
  const error = errorOf(Number(item.value[1]), exact(name, inWindow));
  if (!(error <= MAX_ERROR)) throw new Error(`${name} is ${percent(error)} off`);
}

function exact(name: QueryName, series: History['series']): number {
  if (name === 'sum(increase)')
    return total(series.slice(series.length / 2).map(({ values }) => increaseOf(values)));
  const statistics = new Statistics(series[CHECKED].values);
  return name === 'quantile' ? statistics.quantile(0.99) : statistics[name];
}

function increaseOf(values: Float64Array): number {
  let increase = 0;
  for (let i = 1; i < values.length; i++)
    increase += values[i] < values[i - 1] ? values[i] : values[i] - values[i - 1];
  return increase;
}
