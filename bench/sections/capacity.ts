import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { metric, query } from '../../harness/client.ts';
import { Fleet, SCRAPE_INTERVAL } from '../../harness/fleet.ts';
import { type Running, startPromsketch } from '../../harness/processes.ts';
import { median, quantileOf } from '../../harness/statistics.ts';
import { progressBar, table } from '../../harness/terminal.ts';
import { formatDuration, SECOND } from '../../src/base/duration.ts';
import { CHUNK } from '../../src/series/flat/layout.ts';
import { healthProbe, queryProbe, writeWhileProbing } from '../load.ts';
import { PATIENCE, spending, untilIdle } from '../peers.ts';
import { judgeResident, memoryOf } from '../resident.ts';
import type { Run, Section } from '../run.ts';
import { count, figure, paragraphs } from '../text.ts';

/** In scrapes: loaded in bulk, written as a sender would, and written under a wide query. */
const [HISTORY, LIVE, WIDELY_QUERIED] = [128, CHUNK, 8];
const SCRAPES = HISTORY + LIVE + WIDELY_QUERIED;
const SMALL = 'quantile_over_time(0.99, http_request_duration_seconds{container="service-1"}[1h])';
const WIDE = 'sum(quantile_over_time(0.99, http_request_duration_seconds[1h]))';
const CONFIG = {
  cache: { memory_limit: '16GiB', series: [{ window: '1h' }] },
  limits: { series: 2_000_000 },
};
const MEBIBYTE = 2 ** 20;

/** A cost may grow as the series do. Other figures are not judged. */
type Figure = readonly [name: string, value: number, unit: string, kind?: 'cost'];

export const capacity: Section = {
  name: 'capacity',
  title: 'A million series',
  async measure(run) {
    const sizes = run.size([100_000, 1_000_000], [2000, 20_000]);
    const [small, large] = [await measureAt(run, sizes[0]), await measureAt(run, sizes[1])];
    const most = sizes[1] / sizes[0];
    const rows = small.figures.map(([name, before, unit, kind], i) => {
      const after = large.figures[i][1];
      const ratio = `${figure(after / before)}x`;
      return [
        name,
        ...[before, after].map((value) => `${figure(value)}${unit}`),
        kind ? run.judge(ratio, after / before <= most, `${most}x for "${name}"`) : ratio,
      ];
    });
    rows.push(['Resident beyond idle, against the cache', small.resident, large.resident, '']);
    return paragraphs(
      `One standalone process with \`--storage.path\` and a 1h window takes ${formatDuration(SCRAPES * SCRAPE_INTERVAL)} of Kubernetes-like series at 15 s. The first ${HISTORY} scrapes are
loaded in bulk. One client then writes ${LIVE} as fast as it can, one sample of each series in a request, while another repeats a p99 of 20
series. During the last ${WIDELY_QUERIED}, the query is the sum of the p99s of a tenth of all series. A pause is the slowest of a stream of requests for \`/-/healthy\`.
All of these samples are still raw. A million series with a full 1d window would not fit in this machine's memory.`,
      table(['', ...sizes.map((size) => `${count(size)} series`), 'Ratio'], rows),
    );
  },
};

async function measureAt(run: Run, size: number): Promise<{ figures: Figure[]; resident: string }> {
  const folder = mkdtempSync(join(tmpdir(), 'promsketch-'));
  const launch = { config: CONFIG, flags: [`--storage.path=${folder}`], timeout: PATIENCE };
  try {
    const fleet = new Fleet(size, Date.now() - SCRAPES * SCRAPE_INTERVAL);
    const server = await run.keep(startPromsketch(launch));
    const { url } = server;
    await untilIdle(server);
    const idle = await memoryOf(server);
    await fleet.load([url], HISTORY, progressBar(`Loading ${count(size)} series`));

    const write = (scrapes: number, promql: string) =>
      writeWhileProbing(url, fleet.stream(scrapes), [
        healthProbe(url),
        queryProbe(url, promql, () => fleet.time, 50),
      ]);
    console.error('Writing');
    const [seconds, live] = await spending(server, () => write(LIVE, SMALL));
    const queried = await write(WIDELY_QUERIED, WIDE);
    await check(server, fleet);
    const memory = await memoryOf(server);

    console.error('Restarting');
    const [stopping] = await timed(() => server.stop());
    const [starting, restarted] = await timed(() => run.keep(startPromsketch(launch)));
    await check(restarted, fleet);
    await restarted.stop('SIGKILL');

    const figures: Figure[] = [
      ['Samples each second', live.rate / 1e6, 'M'],
      ['CPU time for a scrape', (SECOND * seconds) / LIVE, ' ms', 'cost'],
      ['Longest pause', quantileOf(live.times[0], 1), ' ms', 'cost'],
      ['Query of 20 series', median(live.times[1]), ' ms', 'cost'],
      ['Its p99', quantileOf(live.times[1], 0.99), ' ms', 'cost'],
      ['Query of a tenth', median(queried.times[1]), ' ms', 'cost'],
      ['Longest pause under it', quantileOf(queried.times[0], 1), ' ms', 'cost'],
      ['A clean stop', stopping, ' s', 'cost'],
      ['Ready after it', starting, ' s', 'cost'],
      ['`promsketch_cache_bytes`', memory.cache / MEBIBYTE, ' MiB', 'cost'],
      ['Resident memory', memory.resident / MEBIBYTE, ' MiB', 'cost'],
      ['Of the idle process', idle.resident / MEBIBYTE, ' MiB'],
    ];
    return { figures, resident: judgeResident(run, memory, idle) };
  } finally {
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  }
}

/** The seconds that some work takes, and its result. */
async function timed<Result>(work: () => Promise<Result>): Promise<[number, Result]> {
  const started = performance.now();
  const result = await work();
  return [(performance.now() - started) / SECOND, result];
}

async function check({ url }: Running, { size, time }: Fleet): Promise<void> {
  const { body, text } = await query(url, 'sum(count_over_time(http_requests_total[1h]))', {
    time: time / SECOND,
  });
  const series = await metric(url, 'promsketch_cache_series');
  if (series !== size || Number(body.data?.result[0].value[1]) !== (size / 10) * SCRAPES)
    throw new Error(`it holds ${series} series, and counts ${text}`);
}
