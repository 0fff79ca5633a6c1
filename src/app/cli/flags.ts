import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { SECOND } from '../../base/duration.ts';
import { quote } from '../../base/errors.ts';
import { clamp } from '../../base/estimate.ts';
import { ConfigError } from '../../config/load.ts';
import { MAX_WORKERS } from '../../config/schema.ts';
import { httpUrl, positiveDuration, share, size } from '../../config/values.ts';
import { NEWEST_VERSION, parseVersion } from '../../promql/dialect.ts';
import { isTenantName, TENANT_NAME } from '../../remote/backend/tenancy.ts';
import { DEFAULT_HOST, DEFAULT_PORT } from '../server.ts';
import type { Goals } from '../sizing/choose-tier.ts';

const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'];
const DEFAULT_ADDRESS = `${DEFAULT_HOST}:${DEFAULT_PORT}`;

/** By default workers get half the cores. The main thread, GC and other processes need the rest. */
const MAX_DEFAULT_WORKERS = 8;

export const USAGE = `Usage: promsketch serve [flags]
       promsketch explain [flags] QUERY
       promsketch check [flags] [FILE...]
       promsketch plan [flags] [QUERY | FILE]...

serve takes Prometheus remote write, answers long-window PromQL from sketches,
and passes other queries to the backend.

  --web.listen-address=HOST:PORT  Where to listen (${DEFAULT_ADDRESS}).
  --backend.url=URL               The Prometheus behind the cache. Without one, standalone.
  --config.file=FILE              A YAML file of settings, and of series to cache.
  --promql.version=VERSION        Whose PromQL to follow, such as 2.42 (the backend's, else ${NEWEST_VERSION}).
  --log.level=LEVEL               One of ${LOG_LEVELS.join(', ')} (info).
  --storage.path=DIR              Where to keep the cache across restarts. Without it, in memory only.
  --web.config.file=FILE          TLS and passwords, in Prometheus's format.
  --cluster.self=URL              In the place of cluster.self.
  --workers=N                     Threads that share the series (half the cores, up to ${MAX_DEFAULT_WORKERS}).

explain asks a running promsketch where each part of a query would be answered, and why.

  --url=URL                       Where it runs (http://${DEFAULT_ADDRESS}).
  --tenant=NAME                   With tenancy: whose cache to ask (the default tenant's).
  --time=TIME                     The evaluation time (now).
  --start=TIME --end=TIME --step=DURATION
                                  For a range query.
  --max-error=SHARE               In the place of cache.max_error.

check validates a config, a web config and rule files, and says where each rule will be answered.
It takes --config.file, --web.config.file and --backend.url, and asks nothing of any server.

plan predicts the memory and the error for queries and rule files, and prints a config.

  --backend.url=URL               Reads a few series from there. It takes --config.file too.
  --series=N[,METRIC=N...]        Or else: how many series a selector has,
  --interval=DURATION             and how often they are scraped (15s).
  --memory=SIZE                   A budget, such as 2GiB.
  --max-error=SHARE               A target, such as 0.01.

  -h, --help                      Show this text.
  --version                       Show the version.
`;

const QUERY_FLAGS = ['time', 'start', 'end', 'step', 'max-error'];

/** Each command's flags. All take a value. */
const FLAGS: Readonly<Record<string, readonly string[]>> = {
  serve: [
    'web.listen-address',
    'backend.url',
    'config.file',
    'promql.version',
    'log.level',
    'storage.path',
    'web.config.file',
    'cluster.self',
    'workers',
  ],
  explain: ['url', 'tenant', ...QUERY_FLAGS],
  check: ['config.file', 'web.config.file', 'backend.url'],
  plan: ['config.file', 'backend.url', 'series', 'interval', 'memory', 'max-error'],
};

export type ServeFlags = Readonly<ReturnType<typeof serveFlags>>;

export interface ExplainFlags {
  readonly url: URL;
  readonly tenant?: string;
  /** The query and its times, as parameters of the query API. */
  readonly params: URLSearchParams;
}

export interface CheckFlags
  extends Pick<ServeFlags, 'configFile' | 'webConfigFile' | 'backendUrl'> {
  /** Rule files, web configs, or a config file. */
  readonly files: readonly string[];
}

export interface PlanFlags extends Pick<ServeFlags, 'configFile' | 'backendUrl'>, Goals {
  /** Queries and rule files. */
  readonly inputs: readonly string[];
  /** Series counts by metric name. The empty name holds the count for all other metrics. */
  readonly series: ReadonlyMap<string, number> | undefined;
  readonly interval: number;
}

export type Command =
  | { readonly name: 'plan'; readonly flags: PlanFlags }
  | { readonly name: 'check'; readonly flags: CheckFlags }
  | { readonly name: 'help' | 'version' }
  | { readonly name: 'serve'; readonly flags: ServeFlags }
  | { readonly name: 'explain'; readonly flags: ExplainFlags };

type ReadFlag = <Value>(
  name: string,
  kind: string,
  read: (text: string) => Value | undefined,
) => Value | undefined;

/** Parses a command line. Throws a ConfigError that names the flag at fault. */
export function parseCommand(args: string[]): Command {
  const valued = Object.values(FLAGS)
    .flat()
    .map((name) => [name, { type: 'string' }]);
  const options = {
    ...Object.fromEntries(valued),
    help: { type: 'boolean', short: 'h' },
    version: { type: 'boolean' },
  };
  const { values, positionals, tokens } = parseArgs({ args, options, strict: false, tokens: true });
  const [name, ...operands] = positionals;
  if (values.help || name === 'help') return { name: 'help' };
  if (values.version) return { name: 'version' };
  if (!name) throw usageError(`expected a command: ${Object.keys(FLAGS).join(', ')}`);
  if (!Object.hasOwn(FLAGS, name)) throw usageError(`unknown command ${quote(name)}`);
  const unknown = tokens.find(
    (token) => token.kind === 'option' && !FLAGS[name].includes(token.name),
  );
  if (unknown) throw usageError(`unknown flag ${quote(args[unknown.index].split('=')[0])}`);

  const flag: ReadFlag = (flagName, kind, read) => {
    const text = values[flagName];
    if (text === undefined) return undefined;
    if (typeof text !== 'string' || text.startsWith('--'))
      throw usageError(`--${flagName} needs a value: ${kind}`);
    const value = read(text);
    // A URL is not quoted back, because it may hold a password.
    const got = /(?:url|self)$/.test(flagName) ? '' : `, got ${quote(text)}`;
    if (value === undefined) throw usageError(`--${flagName}: expected ${kind}${got}`);
    return value;
  };
  if (name === 'check') return { name, flags: checkFlags(flag, operands) };
  if (name === 'plan') return { name, flags: planFlags(flag, operands) };
  const command: Command =
    name === 'serve'
      ? { name, flags: serveFlags(flag) }
      : { name: 'explain', flags: explainFlags(flag, operands.shift()) };
  if (operands.length > 0) throw usageError(`unexpected argument ${quote(operands[0])}`);
  return command;
}

function serveFlags(flag: ReadFlag) {
  const address = flag('web.listen-address', `host:port, such as ${DEFAULT_ADDRESS}`, parseAddress);
  const level = flag('log.level', `one of ${LOG_LEVELS.join(', ')}`, (text) =>
    LOG_LEVELS.find((l) => l === text),
  );
  return {
    ...(address ?? { host: DEFAULT_HOST, port: DEFAULT_PORT }),
    backendUrl: flag('backend.url', 'a URL such as http://127.0.0.1:9090', parseUrl),
    configFile: flag('config.file', 'a file', anyText),
    promqlVersion: flag(
      'promql.version',
      `a version such as 2.42 or ${NEWEST_VERSION}`,
      parseVersion,
    ),
    logLevel: level ?? 'info',
    storagePath: flag('storage.path', 'a folder', anyText),
    webConfigFile: flag('web.config.file', 'a file', anyText),
    clusterSelf: flag('cluster.self', `a URL such as http://${DEFAULT_ADDRESS}`, parseUrl),
    workers:
      flag('workers', `a whole number from 1 to ${MAX_WORKERS}`, (text) =>
        /^[1-9]\d*$/.test(text) && Number(text) <= MAX_WORKERS ? Number(text) : undefined,
      ) ?? clamp(Math.floor(availableParallelism() / 2), 1, MAX_DEFAULT_WORKERS),
  };
}

function explainFlags(flag: ReadFlag, query: string | undefined): ExplainFlags {
  if (!query) throw usageError("explain needs a query, such as 'avg_over_time(up[30d])'");
  const params = new URLSearchParams({ query });
  for (const name of QUERY_FLAGS) {
    const text = flag(name, 'a number, a time or a duration', anyText);
    if (text) params.set(name.replace('-', '_'), text);
  }
  const defaultUrl = `http://${DEFAULT_ADDRESS}`;
  return {
    url: flag('url', `a URL such as ${defaultUrl}`, parseUrl) ?? new URL(defaultUrl),
    tenant: flag('tenant', TENANT_NAME, (text) => (isTenantName(text) ? text : undefined)),
    params,
  };
}

function checkFlags(flag: ReadFlag, files: readonly string[]): CheckFlags {
  const { configFile, webConfigFile, backendUrl } = serveFlags(flag);
  if (!(configFile || webConfigFile) && files.length === 0)
    throw usageError('check needs a config file or a rule file, or a web config');
  return { configFile, webConfigFile, files, backendUrl };
}

function planFlags(flag: ReadFlag, inputs: readonly string[]): PlanFlags {
  const { configFile, backendUrl } = serveFlags(flag);
  if (!configFile && inputs.length === 0) throw usageError('plan needs a query or a rule file');
  return {
    configFile,
    backendUrl,
    inputs,
    series: flag('series', 'a number, or a list such as 100,requests_total=5000', parseCounts),
    interval:
      flag('interval', 'a duration such as 15s', (text) => positiveDuration.safeParse(text).data) ??
      15 * SECOND,
    memory: flag('memory', 'a size such as 2GiB', (text) => size.safeParse(text).data),
    maxError: flag('max-error', 'a share such as 0.01', (text) => share.safeParse(text).data),
  };
}

function parseCounts(text: string): Map<string, number> | undefined {
  const entries = text.split(',').map((part) => /^(?:(.+)=)?([1-9]\d{0,11})$/.exec(part.trim()));
  return entries.every((entry) => entry !== null)
    ? new Map(entries.map(([, name = '', count]) => [name, Number(count)]))
    : undefined;
}

function anyText(text: string): string | undefined {
  return text || undefined;
}

function parseUrl(text: string): URL | undefined {
  return httpUrl.safeParse(text).data;
}

/** Parses `host:port`. `:9490` means every interface, as in Prometheus. */
function parseAddress(text: string): { host: string; port: number } | undefined {
  const parts = /^(?:\[([\da-f:.]+)\]|([\w.-]*)):(\d{1,5})$/i.exec(text);
  if (!parts || Number(parts[3]) > 65_535) return undefined;
  return { host: parts[1] ?? (parts[2] || '0.0.0.0'), port: Number(parts[3]) };
}

function usageError(message: string): ConfigError {
  return new ConfigError(`${message} (see promsketch --help)`);
}
