import { setTimeout as sleep } from 'node:timers/promises';
import { metric, send } from '../../harness/client.ts';
import { FLEET_METRICS, Fleet, SCRAPE_INTERVAL, SERIES_PER_REQUEST } from '../../harness/fleet.ts';
import {
  flushVictoriaMetrics,
  type Running,
  startBareServer,
  startPrometheus,
  startPromsketch,
  startVictoriaMetrics,
} from '../../harness/processes.ts';
import { median, quantileOf } from '../../harness/statistics.ts';
import { progressBar, table } from '../../harness/terminal.ts';
import { SEAL_BATCH } from '../../src/series/buckets/head.ts';
import { queryProbe, writeWhileProbing } from '../load.ts';
import { spending, untilIdle } from '../peers.ts';
import { judgeResident, memoryOf } from '../resident.ts';
import type { Run, Section } from '../run.ts';
import { count, figure, mebibytes, paragraphs, withSpread } from '../text.ts';

/** Past the retention of a 1d window, so that buckets are sealed, merged and expired. */
const HISTORY = 7300;
/** A whole number of rounds of sealing, and long enough for VictoriaMetrics to flush and merge. */
const SCRAPES = SEAL_BATCH * Math.ceil(128 / SEAL_BATCH);
const TARGET = 2.5;
const CONFIG = { cache: { series: [{ window: '1d' }] } };
/** Summed, so that this process has no large reply to read while it times the small ones. */
const HEAVY = FLEET_METRICS.map((name) => `sum(quantile_over_time(0.99, ${name}[1d]))`).join(' + ');
const SMALL = 'quantile_over_time(0.99, http_request_duration_seconds{container="service-1"}[1d])';

export const ingest: Section = {
  name: 'ingest',
  title: 'Ingestion',
  peers: ['Prometheus', 'VictoriaMetrics'],
  async measure(run) {
    const [size, passes] = run.size([20_000, 3], [2000, 3]);
    const fleet = new Fleet(size, Date.now() - (HISTORY + 1200) * SCRAPE_INTERVAL);
    const servers = {
      promsketch: await run.keep(startPromsketch({ config: CONFIG })),
      'promsketch, two workers': await run.keep(
        startPromsketch({ config: CONFIG, flags: ['--workers=2'] }),
      ),
      VictoriaMetrics: await run.keep(startVictoriaMetrics()),
      Prometheus: await run.keep(startPrometheus()),
      'A Node server that only reads the bodies': await run.keep(startBareServer()),
    };
    const all = Object.values(servers);
    await untilIdle(servers.promsketch);
    const idle = await memoryOf(servers.promsketch);
    await fleet.load(
      all.slice(0, 3).map(({ url }) => url),
      HISTORY,
      progressBar('Loading'),
    );
    for (const body of fleet.scrape(8))
      await send(
        all.map(({ url }) => url),
        body,
      );
    await flushVictoriaMetrics(servers.VictoriaMetrics);
    await untilIdle(...all);

    const rates = all.map((): number[] => []);
    const progress = progressBar('Writing');
    // Pass 0 is not counted: V8 is still compiling the code that runs once for each request.
    for (let pass = 0; pass <= passes; pass++) {
      const bodies = fleet.scrape(SCRAPES);
      for (const [i, server] of all.entries()) {
        const [seconds] = await spending(server, async () => {
          for (const body of bodies) await send(server.url, body);
          // Work that a server puts off counts too.
          await sleep(2000);
        });
        if (pass > 0) rates[i].push((size * SCRAPES) / seconds / 1e6);
      }
      progress(pass / passes);
    }
    for (const { url } of all.slice(0, 2)) {
      const stored = await metric(url, 'promsketch_samples_total{outcome="stored"}');
      if (stored !== size * (HISTORY + 8 + (passes + 1) * SCRAPES))
        throw new Error(`${url} stored only ${stored} samples`);
    }
    const rows = Object.keys(servers).map((name, i) => {
      const ratios = rates[i].map((rate, pass) => rate / rates[2][pass]);
      const ratio = withSpread(ratios, 'x');
      return [
        name,
        withSpread(rates[i], 'M'),
        i === 0 ? run.judge(ratio, median(ratios) >= TARGET, `${TARGET}x`) : i === 2 ? '' : ratio,
      ];
    });
    await Promise.all(all.slice(2).map((server) => server.stop('SIGKILL')));

    const full = await memoryOf(servers.promsketch);

    const [time, bodies] = [fleet.time, [...fleet.stream(run.size(300, 500))]];
    const loadRows: string[][] = [];
    for (const [name, server] of Object.entries(servers).slice(0, 2)) {
      loadRows.push([name, ...(await underLoad(run, server, bodies, time))]);
      await server.stop('SIGKILL');
    }
    return {
      manual: paragraphs(
        `${count(size)} series with nine Kubernetes-like labels, in requests of ${count(SERIES_PER_REQUEST)} series with one sample each. A 1d window of
\`udd\` is full beforehand, and VictoriaMetrics has the same history. CPU time is the whole process's, in ${passes} passes of ${SCRAPES} scrapes after one that warms up.`,
        table(['Server', 'Samples for each CPU-second', 'Against VictoriaMetrics'], rows),
        `The cache then holds ${mebibytes(full.cache)}. Resident memory is ${judgeResident(run, full, idle)} that, plus the idle process's ${mebibytes(idle.resident)}.`,
      ),
      results: paragraphs(
        `After [the passes](../docs/benchmarks.md#ingestion), one client writes as fast as it can, another repeats a p99 over all the series, and a third asks for 20 of them.`,
        table(
          [
            'Server',
            'Samples each second',
            'Heavy query',
            'Small query',
            'Its p99',
            'Share of heavy',
          ],
          loadRows,
        ),
      ),
    };
  },
};

async function underLoad(
  run: Run,
  { url }: Running,
  bodies: readonly Uint8Array[],
  time: number,
): Promise<string[]> {
  // No two queries have the same time.
  let asked = 0;
  const now = () => time - asked++;
  const probes = [queryProbe(url, HEAVY, now, 0), queryProbe(url, SMALL, now, 10)];
  const { rate, times } = await writeWhileProbing(url, bodies, probes);
  const [heavy, small] = times;
  const p99 = quantileOf(small, 0.99);
  const share = p99 / median(heavy);
  return [
    `${figure(rate / 1e6)}M`,
    withSpread(heavy, ' ms'),
    withSpread(small, ' ms'),
    `${figure(p99)} ms`,
    run.judge(`${figure(100 * share)}%`, share < 0.1, '10%'),
  ];
}
