// Starts real servers on loopback, each in a folder of its own.

import { spawn, spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { stringify } from 'yaml';

export const PROMSKETCH = fileURLToPath(new URL('../dist/app/cli/main.js', import.meta.url));

const KEPT_LOG = 20_000;

/** For each server that runs: what ends it at once. */
const enders = new Set<() => void>();
process.once('exit', () => {
  for (const end of enders) end();
});

export interface Running {
  readonly url: string;
  readonly pid: number | undefined;
  /** Its working directory, which goes when it does. */
  readonly folder: string;
  /** The end of what it has printed. */
  log(): string;
  /** Resolves to the exit code. */
  stop(signal?: NodeJS.Signals): Promise<number | null>;
}

export interface Launch {
  readonly config?: object;
  readonly flags?: readonly string[];
  readonly port?: number;
  /** Added to this process's environment. */
  readonly env?: Readonly<Record<string, string>>;
  /** For one that asks for TLS or a password: it is ready once it takes connections. */
  readonly isGuarded?: boolean;
  /** How long it may take to be ready, in milliseconds. */
  readonly timeout?: number;
}

/** Without a port, one from below the range that the system gives to outgoing connections, which would take it. */
export async function freePort(port?: number): Promise<number> {
  for (;;) {
    const server = createServer().listen(port ?? randomInt(11_000, 32_000), '127.0.0.1');
    try {
      await once(server, 'listening');
    } catch (error) {
      if (port === undefined) continue;
      throw error;
    }
    const address = server.address() as AddressInfo;
    await once(server.close(), 'close');
    return address.port;
  }
}

/** Polls until `check` gives something truthy. */
export async function waitFor<Value>(
  what: string,
  check: () => Value | Promise<Value>,
  timeout = 60_000,
): Promise<NonNullable<Value>> {
  for (const deadline = Date.now() + timeout; Date.now() < deadline; await sleep(50)) {
    const value = await check();
    if (value) return value;
  }
  throw new Error(`gave up waiting for ${what}`);
}

/** `command` is this checkout's build, unless an installed one is given. */
export function startPromsketch(
  options: Launch = {},
  [command, ...args]: readonly string[] = [process.execPath, PROMSKETCH],
): Promise<Running> {
  return launch(command, '/-/ready', options, (address) => [
    ...args,
    'serve',
    `--web.listen-address=${address}`,
    '--config.file=config.yml',
  ]);
}

/** A server that reads each request and does nothing with it. */
export function startBareServer(): Promise<Running> {
  const script = fileURLToPath(new URL('bare-server.ts', import.meta.url));
  return launch(process.execPath, '/metrics', {}, (address) => [
    `--import=${import.meta.resolve('tsx')}`,
    script,
    new URL(`http://${address}`).port,
  ]);
}

/** That of the `prometheus` on the PATH, such as `3.5`, in the form that `--promql.version` takes. */
export function prometheusVersion(): string {
  const { stdout, stderr } = spawnSync('prometheus', ['--version'], { encoding: 'utf8' });
  const version = /version (\d+\.\d+)/.exec(`${stdout}${stderr}`)?.[1];
  if (!version) throw new Error('prometheus did not give its version. Is it installed?');
  return version;
}

/** It takes remote write, so that a test can give it any history. A `data` folder outlives it. */
export function startPrometheus(
  options: Launch & { readonly data?: string } = {},
): Promise<Running> {
  return launch('prometheus', '/-/ready', options, (address) => [
    `--web.listen-address=${address}`,
    '--config.file=config.yml',
    `--storage.tsdb.path=${options.data ?? 'data'}`,
    '--web.enable-remote-write-receiver',
  ]);
}

/** A DNS server for the SRV records of one name, and nothing else. */
export async function startDnsmasq(
  port: number,
  name: string,
  ports: readonly number[],
): Promise<Pick<Running, 'stop'>> {
  const records = ports.map((target) => `--srv-host=${name},localhost,${target}`);
  const flags = [
    '--no-daemon',
    '--conf-file=/dev/null',
    '--no-resolv',
    '--no-hosts',
    '--bind-interfaces',
    '--listen-address=127.0.0.1',
    `--port=${port}`,
  ];
  const child = spawn('dnsmasq', [...flags, ...records], { stdio: ['ignore', 'ignore', 'pipe'] });
  const closed = once(child, 'close');
  const end = () => child.kill('SIGKILL');
  enders.add(end);
  let said = '';
  child.stderr.on('data', (text) => {
    said += text;
  });
  await waitFor('dnsmasq to start', () => {
    if (child.exitCode !== null) throw new Error(`dnsmasq did not start: ${said}`);
    return said.includes('started');
  });
  return {
    async stop() {
      enders.delete(end);
      end();
      return (await closed)[0];
    },
  };
}

/** With an empty list, it has its default collectors. */
export function startNodeExporter(
  collectors: readonly string[] = ['cpu', 'loadavg', 'meminfo', 'stat', 'time'],
): Promise<Running> {
  return launch('prometheus-node-exporter', '/', {}, (address) => [
    `--web.listen-address=${address}`,
    ...(collectors.length > 0 ? ['--collector.disable-defaults'] : []),
    ...collectors.map((name) => `--collector.${name}`),
  ]);
}

export function startVictoriaMetrics(options: Launch = {}): Promise<Running> {
  return launch('victoria-metrics', '/health', options, (address) => [
    `-httpListenAddr=${address}`,
    '-storageDataPath=data',
  ]);
}

/** `config` is a Prometheus scrape config. One queue keeps each series in order. */
export function startVmagent(config: object, receivers: readonly string[]): Promise<Running> {
  return launch('vmagent', '/health', { config }, (address) => [
    `-httpListenAddr=${address}`,
    '-promscrape.config=config.yml',
    '-remoteWrite.tmpDataPath=data',
    '-remoteWrite.queues=1',
    ...receivers.map((url) => `-remoteWrite.url=${url}/api/v1/write`),
  ]);
}

/** It notifies no one, and joins no cluster. */
export function startAlertmanager(
  config: object = { route: { receiver: 'nobody' }, receivers: [{ name: 'nobody' }] },
): Promise<Running> {
  return launch('prometheus-alertmanager', '/-/ready', { config }, (address) => [
    `--web.listen-address=${address}`,
    '--cluster.listen-address=',
    '--config.file=config.yml',
    '--storage.path=data',
  ]);
}

export function startVmalert(
  ruleFile: string,
  dataSource: string,
  alertmanager: string,
): Promise<Running> {
  return launch('vmalert', '/health', {}, (address) => [
    `-httpListenAddr=${address}`,
    `-rule=${ruleFile}`,
    `-datasource.url=${dataSource}`,
    `-notifier.url=${alertmanager}`,
    '-evaluationInterval=1s',
  ]);
}

/** Makes what VictoriaMetrics has received searchable. */
export async function flushVictoriaMetrics({ url }: Running): Promise<void> {
  await (await fetch(`${url}/internal/force_flush`)).text();
}

function takesConnections(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

async function launch(
  command: string,
  readyPath: string,
  { config = {}, flags = [], port, env, isGuarded, timeout }: Launch,
  args: (address: string) => string[],
): Promise<Running> {
  const address = `127.0.0.1:${port ?? (await freePort())}`;
  const folder = mkdtempSync(join(tmpdir(), 'promsketch-'));
  writeFileSync(join(folder, 'config.yml'), stringify(config));
  const child = spawn(command, [...args(address), ...flags], {
    cwd: folder,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });

  let log = '';
  let isOver = false;
  const record = (text: unknown) => {
    log = `${log}${text}`.slice(-KEPT_LOG);
  };
  child.on('error', record);
  for (const stream of [child.stdout, child.stderr]) stream.on('data', record);
  const abandon = () => {
    child.kill('SIGKILL');
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  };
  enders.add(abandon);
  const closed = new Promise<number | null>((resolve) =>
    child.once('close', (code) => {
      isOver = true;
      enders.delete(abandon);
      abandon();
      resolve(code);
    }),
  );

  const url = `http://${address}`;
  await waitFor(
    `${command} to start`,
    async () => {
      if (isOver) throw new Error(`${command} did not start. Is it installed?\n${log}`);
      if (isGuarded) return takesConnections(Number(new URL(url).port));
      const response = await fetch(url + readyPath).catch(() => undefined);
      await response?.text();
      return response?.ok;
    },
    timeout,
  );
  const stop = (signal: NodeJS.Signals = 'SIGTERM') => {
    child.kill(signal);
    return closed;
  };
  return { url, pid: child.pid, folder, log: () => log, stop };
}
