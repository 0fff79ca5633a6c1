import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { metric, query, send } from '../../harness/client.ts';
import { Fleet, SCRAPE_INTERVAL } from '../../harness/fleet.ts';
import { startPromsketch } from '../../harness/processes.ts';
import { progressBar, table } from '../../harness/terminal.ts';
import { DAY, MINUTE, SECOND } from '../../src/base/duration.ts';
import { SEAL_BATCH } from '../../src/series/buckets/head.ts';
import { total } from '../../src/sketch/common/value-counts.ts';
import { untilIdle } from '../peers.ts';
import type { Section } from '../run.ts';
import { count, figure, mebibytes, paragraphs, withSpread } from '../text.ts';

const HISTORY = DAY / SCRAPE_INTERVAL;
const PASSES = 5;
/** The last has what the default `snapshot_interval` lets into the log. */
const STOPS = [
  { signal: 'SIGKILL', when: 'straight after those passes', scrapes: 0 },
  { signal: 'SIGTERM', when: 'a clean stop', scrapes: 0 },
  {
    signal: 'SIGKILL',
    when: 'five minutes of scrapes after a snapshot',
    scrapes: (5 * MINUTE) / SCRAPE_INTERVAL,
  },
] as const;
const config = { cache: { series: [{ window: '1d' }] } };

export const restart: Section = {
  name: 'restart',
  title: 'The log, and a restart',
  async measure(run) {
    const folder = mkdtempSync(join(tmpdir(), 'promsketch-'));
    const launch = { config, flags: [`--storage.path=${folder}`] };
    const fleet = new Fleet(run.size(10_000, 2000), Date.now() - 2 * DAY);
    const plain = await run.keep(startPromsketch({ config }));
    let stored = await run.keep(startPromsketch(launch));
    await fleet.load([plain.url, stored.url], HISTORY, progressBar('Loading'));
    await untilIdle(plain, stored);
    const rates: number[][] = [[], []];
    for (let pass = 0; pass < PASSES; pass++) {
      const bodies = fleet.scrape(SEAL_BATCH);
      for (const [i, { url }] of [plain, stored].entries()) {
        const started = performance.now();
        for (const body of bodies) await send(url, body);
        rates[i].push((fleet.size * SEAL_BATCH) / (performance.now() - started) / 1000);
      }
    }
    // Over all passes, because a median would leave out those with a snapshot.
    const [plainTime, storedTime] = rates.map((own) => total(own.map((rate) => 1 / rate)));
    const cost = 100 * (1 - plainTime / storedTime);
    const ask = async (url: string) =>
      (
        await query(url, 'sum(sum_over_time(http_requests_total[2d]))', {
          time: fleet.time / SECOND,
        })
      ).body.data.result[0].value[1];
    await plain.stop('SIGKILL');

    const rows: string[][] = [];
    for (const { signal, when, scrapes } of STOPS) {
      for (const body of fleet.scrape(scrapes)) await send(stored.url, body);
      const truth = await ask(stored.url);
      await stored.stop(signal);
      const started = performance.now();
      stored = await run.keep(startPromsketch(launch));
      const seconds = (performance.now() - started) / SECOND;
      if ((await ask(stored.url)) !== truth) throw new Error(`an answer changed after ${signal}`);
      const sizes = await Promise.all(
        ['snapshot', 'log'].map((kind) => metric(stored.url, `promsketch_storage_${kind}_bytes`)),
      );
      rows.push([
        `${signal}: ${when}`,
        ...sizes.map(mebibytes),
        run.judge(`${figure(seconds)} s`, seconds <= 10, '10 s'),
      ]);
    }
    await stored.stop('SIGKILL');
    rmSync(folder, { recursive: true });
    return paragraphs(
      `A standalone cache holds a day of ${count(fleet.size)} Kubernetes-like series. One client then writes as fast as it can, in ${PASSES} passes of ${SEAL_BATCH}
scrapes: ${withSpread(rates[0], 'M')} samples each second in memory, and ${withSpread(rates[1], 'M')} with \`--storage.path\`.
Over all passes the log and its snapshots cost ${run.judge(`${figure(cost)}%`, cost < 25, '25%')}.
Then it is stopped and started. To replay the log takes about as long as to take those writes did.`,
      table(['Stopped by', 'Snapshot', 'Log', 'Ready after'], rows),
    );
  },
};
