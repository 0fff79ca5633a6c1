import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parse, stringify } from 'yaml';
import { cachedSelectors, metric, query, write, writeHistory } from '../../harness/client.ts';
import {
  type Running,
  startPrometheus,
  startPromsketch,
  waitFor,
} from '../../harness/processes.ts';
import { table } from '../../harness/terminal.ts';
import { DAY, HOUR, MINUTE, SECOND } from '../../src/base/duration.ts';
import { type Labels, labelsFrom } from '../../src/base/labels.ts';
import { selectorsOf } from '../../src/promql/ast.ts';
import { formatMatchers, type Matcher } from '../../src/promql/matcher.ts';
import { loadRuleFiles } from '../../src/rules/rule-files.ts';
import { costPerInterval, PATIENCE, settle } from '../peers.ts';
import type { Run, Section } from '../run.ts';
import { count, figure, paragraphs } from '../text.ts';

/** Rules, polls and reconciliation run this much faster than in a stock cluster. */
const HASTE = 6;
const INTERVAL = (30 * SECOND) / HASTE;
const SCRAPE_INTERVAL = 15 * SECOND;
const SLOTH = 'sloth-rules.yml';
const KUBE = 'kube-prometheus-node-rules.yml';
const CASES = { Sloth: [SLOTH], 'kube-prometheus': [KUBE], Both: [SLOTH, KUBE] };

interface Target {
  readonly labels: Labels;
  /** How far back its history goes: as far as a rule looks. */
  readonly age: number;
  valueAt(time: number): number;
}

export const ruleFiles: Section = {
  name: 'rule-files',
  title: 'Real rule files',
  peers: ['Prometheus'],
  async measure(run) {
    const shared = process.env.PROMSKETCH_SHARED;
    if (!shared) throw new Error('set PROMSKETCH_SHARED to the folder that holds real-configs');
    const pathOf = (name: string) => join(shared, 'real-configs', name);
    const [pods, nodes, intervals] = run.size([60, 20, 4], [20, 5, 2]);
    const targets = [...serviceTargets(pods), ...nodeTargets(pathOf(KUBE), nodes)];
    const prometheus = await load(run, targets);
    const scrape = () => {
      const now = Date.now();
      const series = targets.map((one) => ({ ...one, times: [now], values: [one.valueAt(now)] }));
      return write(prometheus.url, series).catch(() => {});
    };
    const scraper = setInterval(scrape, INTERVAL).unref();
    await scrape();
    await checkSelected(prometheus, [SLOTH, KUBE].map(pathOf));

    console.error('Measuring for about three minutes');
    const [idle] = await costPerInterval(intervals, INTERVAL, prometheus);
    const moved: number[] = [];
    for (const files of Object.values(CASES))
      moved.push(await costWhenMoved(run, prometheus, files.map(pathOf), intervals));
    const rows: string[][] = [];
    for (const [i, [name, files]] of Object.entries(CASES).entries()) {
      const alone = await costInPrometheus(prometheus, files.map(pathOf), intervals);
      const ratio = run.judge(`${figure(alone / moved[i])}x`, alone > moved[i], 'over 1x');
      rows.push([name, ...[alone, moved[i]].map((cpu) => `${figure(SECOND * cpu)} ms`), ratio]);
    }
    clearInterval(scraper);
    await prometheus.stop('SIGKILL');
    return paragraphs(
      `Sloth's example rules on ${pods} pods, and kube-prometheus's node rules on ${nodes} nodes: ${count(targets.length)} generated series, with no remote write.
Rules (every 30 s) and polls run ${HASTE} times as often. The figures are Prometheus's CPU time for each evaluation, without back-fill and verification.
They include the ${figure(SECOND * idle)} ms that it takes with no rules.`,
      table(['Files', 'Evaluated by Prometheus', 'Moved to promsketch', 'Saving'], rows),
    );
  },
};

async function costWhenMoved(
  run: Run,
  prometheus: Running,
  files: readonly string[],
  intervals: number,
): Promise<number> {
  const { url } = prometheus;
  const config = {
    backend: { url, write_url: `${url}/api/v1/write` },
    cache: { max_lag: `${INTERVAL}ms`, reconcile_interval: `${MINUTE / HASTE}ms` },
    rule_files: files,
  };
  const promsketch = await run.keep(startPromsketch({ config }));
  const isFilled = async () =>
    (await cachedSelectors(promsketch.url)).every(({ state }) => state === 'ready');
  await sleep(INTERVAL);
  await waitFor('the back-fill', isFilled, PATIENCE);
  await sleep(INTERVAL);
  const [cost] = await costPerInterval(intervals, INTERVAL, prometheus);
  const failures = await metric(promsketch.url, 'promsketch_rule_evaluation_failures_total');
  if (failures !== 0) throw new Error(`${failures} evaluations failed:\n${promsketch.log()}`);
  await promsketch.stop();
  return cost;
}

async function costInPrometheus(
  prometheus: Running,
  files: readonly string[],
  intervals: number,
): Promise<number> {
  const groups = files.flatMap((file) => {
    const document = parse(readFileSync(file, 'utf8'));
    return (document.spec ?? document).groups;
  });
  writeFileSync(join(prometheus.folder, 'rules.yml'), stringify({ groups }));
  const { ok } = await fetch(`${prometheus.url}/-/reload`, { method: 'POST' });
  if (!ok) throw new Error(`Prometheus refused the rules:\n${prometheus.log()}`);
  await sleep(INTERVAL);
  return (await costPerInterval(intervals, INTERVAL, prometheus))[0];
}

async function load(run: Run, targets: readonly Target[]): Promise<Running> {
  console.error('Loading three days of samples');
  const prometheus = await run.keep(
    startPrometheus({
      flags: ['--web.enable-lifecycle'],
      config: { global: { evaluation_interval: `${INTERVAL}ms` }, rule_files: ['rules*.yml'] },
    }),
  );
  const end = Date.now();
  const series = targets.map(({ labels, age, valueAt }) => ({
    labels,
    values: new Float64Array(age / SCRAPE_INTERVAL + 1).map((_, i) =>
      valueAt(end - age + i * SCRAPE_INTERVAL),
    ),
  }));
  const start = end - Math.max(...targets.map(({ age }) => age));
  await writeHistory(prometheus.url, { start, interval: SCRAPE_INTERVAL, series });
  await settle(prometheus);
  return prometheus;
}

/** Rejects if a rule has a selector, other than of a recorded metric, that selects nothing. */
async function checkSelected({ url }: Running, files: readonly string[]): Promise<void> {
  for (const selector of new Set(selectorsIn(files).map(formatMatchers))) {
    const { body } = await query(url, `count(${selector})`);
    if (body.data.result.length === 0) throw new Error(`${selector} selects no series`);
  }
}

function selectorsIn(files: readonly string[]): (readonly Matcher[])[] {
  return loadRuleFiles(files)
    .flatMap(({ rules }) => rules.flatMap(({ expr }) => selectorsOf(expr)))
    .filter(([name]) => !name.value.includes(':'));
}

const STARTED = Date.now() - 4 * DAY;

function counter(perSecond: number): Target['valueAt'] {
  return (time) => Math.floor(((time - STARTED) / SECOND + 900 * Math.sin(time / 5e6)) * perSecond);
}

function serviceTargets(pods: number): Target[] {
  const common = { __name__: 'http_request_duration_seconds_count', job: 'myservice' };
  return Array.from({ length: pods }, (_, pod) =>
    Object.entries({ 200: 20, 404: 1, 500: 0.01 }).map(([code, perSecond]) => ({
      labels: labelsFrom({ ...common, pod: `pod-${pod}`, code }),
      age: 3 * DAY + 2 * HOUR,
      valueAt: counter(perSecond),
    })),
  ).flat();
}

/** The labels, besides `instance`, of a node's metrics. */
const DIMENSIONS: readonly [RegExp, Record<string, string>][] = [
  [/_cpu_/, { cpu: '0 1 2 3', mode: 'idle iowait irq nice softirq steal system user' }],
  [/_filesystem_/, { fstype: 'ext4', mountpoint: '/ /boot /var/lib' }],
  [/_network_/, { device: 'lo eth0 veth1 veth2' }],
  [/_disk_/, { device: 'sda sdb' }],
  [/_md_disks$/, { device: 'md0', state: 'active failed' }],
  [/_md_/, { device: 'md0' }],
  [/_unit_state/, { name: 'kubelet sshd', state: 'active failed' }],
];

/** A healthy node's series, for every metric that a rule file reads. */
function nodeTargets(file: string, nodes: number): Target[] {
  const instance = Array.from({ length: nodes }, (_, i) => `node-${i}`).join(' ');
  return [...new Set(selectorsIn([file]).map(([name]) => name.value))].flatMap((__name__) => {
    const [, own] = DIMENSIONS.find(([pattern]) => pattern.test(__name__)) ?? [];
    let labelSets: Record<string, string>[] = [{ __name__, job: 'node-exporter' }];
    for (const [name, values] of Object.entries({ instance, ...own }))
      labelSets = labelSets.flatMap((set) =>
        values.split(' ').map((one) => ({ ...set, [name]: one })),
      );
    return labelSets.map((set) => ({
      labels: labelsFrom(set),
      age: 6 * HOUR,
      valueAt: nodeValue(set),
    }));
  });
}

function nodeValue({ __name__: name, state }: Record<string, string>): Target['valueAt'] {
  if (state === 'failed' || /errs|error|restart|readonly|offset/.test(name)) return () => 0;
  if (/_total$|pgmajfault/.test(name)) return counter(0.1);
  const value = /limit|maximum/.test(name) ? 10 : 1;
  return () => value;
}
