import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import { metric } from '../harness/client.ts';
import {
  flushVictoriaMetrics,
  prometheusVersion,
  type Running,
  waitFor,
} from '../harness/processes.ts';
import { HOUR, MINUTE } from '../src/base/duration.ts';
import { total } from '../src/sketch/common/value-counts.ts';

export const MACHINE = `${cpus().length} x ${cpus()[0].model}, Node ${process.version}`;

export const PATIENCE = 15 * MINUTE;

const VERSIONS = { Prometheus: prometheusVersion, VictoriaMetrics: victoriaMetricsVersion };
export type Peer = keyof typeof VERSIONS;

/** Such as `Prometheus 3.5 and VictoriaMetrics 1.145`, for the programs on the PATH. */
export function describePeers(peers: readonly Peer[]): string {
  return peers.map((peer) => `${peer} ${VERSIONS[peer]()}`).join(' and ');
}

/** Debian's build does not know its version, but the package's changelog does. */
function victoriaMetricsVersion(): string {
  const { stdout, stderr } = spawnSync('victoria-metrics', ['--version'], { encoding: 'utf8' });
  const folder = process.env.PATH?.split(delimiter).find((one) =>
    existsSync(join(one, 'victoria-metrics')),
  );
  const changelog = join(folder ?? '', '../share/doc/victoria-metrics/changelog.Debian.gz');
  const fallback = existsSync(changelog) ? gunzipSync(readFileSync(changelog)) : '';
  const version = /(\d+\.\d+)\.\d/.exec(`${stdout}${stderr}${fallback}`)?.[1];
  if (!version) throw new Error('victoria-metrics did not give its version. Is it installed?');
  return version;
}

export function cpuSeconds({ url }: Running): Promise<number> {
  return metric(url, 'process_cpu_seconds_total');
}

/** The CPU time that a server spends on some work, and the work's result. */
export async function spending<Result>(
  server: Running,
  work: () => Promise<Result>,
): Promise<[number, Result]> {
  const before = await cpuSeconds(server);
  const result = await work();
  return [(await cpuSeconds(server)) - before, result];
}

/** Each server's mean CPU time for an interval, over the next `count` of them. */
export async function costPerInterval(
  count: number,
  interval: number,
  ...servers: Running[]
): Promise<number[]> {
  const before = await Promise.all(servers.map(cpuSeconds));
  await sleep(count * interval);
  return (await Promise.all(servers.map(cpuSeconds))).map(
    (after, i) => (after - before[i]) / count,
  );
}

export async function untilIdle(...servers: readonly Running[]): Promise<void> {
  const spent = async () => total(await Promise.all(servers.map(cpuSeconds)));
  const isIdle = async () => {
    const before = await spent();
    await sleep(3000);
    return (await spent()) - before < 0.1;
  };
  await waitFor('the servers to be idle', isIdle, PATIENCE);
}

/** Compaction would slow whichever server is measured meanwhile. */
export async function settle(prometheus: Running, victoriaMetrics?: Running): Promise<void> {
  console.error('Waiting for the peers to finish compacting');
  if (victoriaMetrics) await flushVictoriaMetrics(victoriaMetrics);
  const headSpan = async () =>
    (await metric(prometheus.url, 'prometheus_tsdb_head_max_time')) -
    (await metric(prometheus.url, 'prometheus_tsdb_head_min_time'));
  await waitFor(
    'Prometheus to cut its blocks',
    async () => (await headSpan()) < 3.1 * HOUR,
    PATIENCE,
  );
  await untilIdle(prometheus, ...(victoriaMetrics ? [victoriaMetrics] : []));
}
