import { metric, query, send } from '../../harness/client.ts';
import { formed, freePorts, startMember } from '../../harness/cluster.ts';
import { Fleet, SCRAPE_INTERVAL, SERIES_PER_REQUEST } from '../../harness/fleet.ts';
import { type Running, startPromsketch } from '../../harness/processes.ts';
import { mean } from '../../harness/statistics.ts';
import { progressBar, table } from '../../harness/terminal.ts';
import { DAY, SECOND } from '../../src/base/duration.ts';
import { SEAL_BATCH } from '../../src/series/buckets/head.ts';
import { cpuSeconds, untilIdle } from '../peers.ts';
import type { Run, Section } from '../run.ts';
import { count, figure, mebibytes, paragraphs } from '../text.ts';

const HISTORY = 2000;
const ROUNDS = 30;
const config = { cache: { series: [{ window: '1d' }] } };
const QUANTILE = 'quantile_over_time(0.99, http_request_duration_seconds[1d])';

export const cluster: Section = {
  name: 'cluster',
  title: 'A cluster',
  async measure(run) {
    const size = run.size(6000, 2000);
    const columns: Record<string, string>[] = [];
    for (const members of [1, 2, 3]) columns.push(await costsOf(run, members, size));
    return paragraphs(
      `${count(size)} Kubernetes-like series with ${count(HISTORY)} samples each, standalone, with two replicas. Writes and queries go to the nodes in turn, and a
query selects ${count(size / 10)} series. Each figure is the mean for one node. Network counts the bodies that a node sends to the others and
gets back. All nodes share the two cores, so there are no figures for latency.`,
      table(
        ['For each node', '1 node', '2 nodes', '3 nodes'],
        Object.keys(columns[0]).map((name) => [name, ...columns.map((column) => column[name])]),
      ),
    );
  },
};

async function costsOf(run: Run, members: number, size: number): Promise<Record<string, string>> {
  const ports = await freePorts(members);
  const nodes = await Promise.all(
    ports.map((port) =>
      run.keep(members > 1 ? startMember(port, ports, { config }) : startPromsketch({ config })),
    ),
  );
  if (members > 1) await formed(nodes);
  const each = async (read: (node: Running) => Promise<number>) =>
    mean(await Promise.all(nodes.map(read)));
  const gauge = (name: string) => each(async ({ url }) => (await metric(url, name)) || 0);
  const spent = async () => [
    await each(cpuSeconds),
    (await gauge('promsketch_cluster_sent_bytes_total')) +
      (await gauge('promsketch_cluster_received_bytes_total')),
  ];
  const costOf = async (times: number, work: (url: string, i: number) => Promise<unknown>) => {
    const before = await spent();
    for (let i = 0; i < times; i++) await work(nodes[i % members].url, i);
    return (await spent()).map((after, i) => (after - before[i]) / times);
  };

  const fleet = new Fleet(size, Date.now() - DAY);
  await fleet.load([nodes[0].url], HISTORY, progressBar(`Loading ${members}`));
  const costOfSample = async () => {
    const bodies = fleet.scrape(SEAL_BATCH);
    // A shift each time round, so that every node is sent every series.
    const costs = await costOf(bodies.length, (_, i) =>
      send(nodes[(i + Math.floor(i / members)) % members].url, bodies[i]),
    );
    return costs.map((cost) => cost / SERIES_PER_REQUEST);
  };
  // Each kind of work is done once unmeasured, so that its code is compiled.
  await costOfSample();
  await untilIdle(...nodes);
  const [writeCpu, writeBytes] = await costOfSample();
  const ask = (promql: string) => async (url: string, i: number) => {
    const { body, text } = await query(url, promql, {
      time: (fleet.time - i * SCRAPE_INTERVAL) / SECOND,
    });
    if (body.data?.result.length !== (promql === QUANTILE ? size / 10 : 1))
      throw new Error(`a wrong reply: ${text.slice(0, 300)}`);
  };
  await costOf(ROUNDS, ask(QUANTILE));
  const [[listCpu, listBytes], [sumCpu, sumBytes]] = [
    await costOf(ROUNDS, ask(QUANTILE)),
    await costOf(ROUNDS, ask(`sum(${QUANTILE})`)),
  ];
  const costs = {
    Series: count(Math.round(await gauge('promsketch_cache_series'))),
    '`promsketch_cache_bytes`': mebibytes(await gauge('promsketch_cache_bytes')),
    'Resident memory': mebibytes(await gauge('process_resident_memory_bytes')),
    'CPU for a sample sent to the cluster': `${figure(1e6 * writeCpu)} µs`,
    'Network for it': `${figure(writeBytes)} B`,
    'CPU for a p99 of each series': `${figure(1000 * listCpu)} ms`,
    'Network for that': `${figure(listBytes / 1024)} KiB`,
    'CPU for their `sum`': `${figure(1000 * sumCpu)} ms`,
    'Network for the `sum`': `${figure(sumBytes / 1024)} KiB`,
  };
  await Promise.all(nodes.map((node) => node.stop('SIGKILL')));
  return costs;
}
