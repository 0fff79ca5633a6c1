import { parseArgs } from 'node:util';
import { ConfigError } from '../config/load.ts';
import { httpUrl } from '../config/values.ts';
import { quote } from '../model/errors.ts';
import { NEWEST_VERSION, parseVersion } from '../promql/dialect.ts';
import { DEFAULT_HOST, DEFAULT_PORT } from '../server/server.ts';

const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'];
const DEFAULT_ADDRESS = `${DEFAULT_HOST}:${DEFAULT_PORT}`;

export const USAGE = `Usage: promsketch serve [flags]

Takes Prometheus remote write, answers long-window PromQL from sketches,
and passes other queries to the backend.

Flags:
  --web.listen-address=HOST:PORT  Where to listen (${DEFAULT_ADDRESS}).
  --backend.url=URL               The Prometheus behind the cache. Without one, standalone.
  --config.file=FILE              A YAML file that says which series to cache.
  --promql.version=VERSION        Whose PromQL to follow, such as 2.42 (the backend's, else ${NEWEST_VERSION}).
  --log.level=LEVEL               One of ${LOG_LEVELS.join(', ')} (info).
  --storage.path=DIR              Reserved: this version keeps its data in memory.
  --workers=N                     Reserved: this version uses one thread.
  -h, --help                      Show this text.
  --version                       Show the version.
`;

const OPTIONS = {
  'web.listen-address': { type: 'string' },
  'backend.url': { type: 'string' },
  'config.file': { type: 'string' },
  'promql.version': { type: 'string' },
  'log.level': { type: 'string' },
  'storage.path': { type: 'string' },
  workers: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean' },
} as const;

export interface ServeFlags {
  readonly host: string;
  readonly port: number;
  readonly backendUrl: URL | undefined;
  readonly configFile: string | undefined;
  readonly promqlVersion: string | undefined;
  readonly logLevel: string;
  readonly storagePath: string | undefined;
  readonly workers: number | undefined;
}

export type Command =
  { readonly name: 'help' | 'version' } | { readonly name: 'serve'; readonly flags: ServeFlags };

/** Throws a ConfigError that names the flag. */
export function parseCommand(args: string[]): Command {
  const { values, positionals, tokens } = parseArgs({
    args,
    options: OPTIONS,
    strict: false,
    tokens: true,
  });
  if (values.help || positionals[0] === 'help') return { name: 'help' };
  if (values.version) return { name: 'version' };
  const unknown = tokens.find(
    (token) => token.kind === 'option' && !Object.hasOwn(OPTIONS, token.name),
  );
  if (unknown?.kind === 'option')
    throw usageError(`unknown flag ${quote(args[unknown.index].split('=')[0])}`);

  const flag = <Value>(
    name: keyof typeof OPTIONS,
    kind: string,
    read: (text: string) => Value | undefined,
  ) => {
    const text = values[name];
    if (text === undefined) return undefined;
    if (typeof text !== 'string' || text.startsWith('--'))
      throw usageError(`--${name} needs a value: ${kind}`);
    const value = read(text);
    // A URL may hold a password.
    const got = name === 'backend.url' ? '' : `, got ${quote(text)}`;
    if (value === undefined) throw usageError(`--${name}: expected ${kind}${got}`);
    return value;
  };
  const address = flag('web.listen-address', `host:port, such as ${DEFAULT_ADDRESS}`, parseAddress);
  const level = flag('log.level', `one of ${LOG_LEVELS.join(', ')}`, (text) =>
    LOG_LEVELS.find((l) => l === text),
  );
  const flags: ServeFlags = {
    ...(address ?? { host: DEFAULT_HOST, port: DEFAULT_PORT }),
    backendUrl: flag(
      'backend.url',
      'a URL such as http://127.0.0.1:9090',
      (text) => httpUrl.safeParse(text).data,
    ),
    configFile: flag('config.file', 'a file', (text) => text || undefined),
    promqlVersion: flag(
      'promql.version',
      `a version such as 2.42 or ${NEWEST_VERSION}`,
      parseVersion,
    ),
    logLevel: level ?? 'info',
    storagePath: flag('storage.path', 'a folder', (text) => text || undefined),
    workers: flag('workers', 'a whole number', (text) =>
      /^\d+$/.test(text) ? Number(text) : undefined,
    ),
  };

  const [name, extra] = positionals;
  if (name !== 'serve')
    throw usageError(name ? `unknown command ${quote(name)}` : 'expected a command: serve');
  if (extra !== undefined) throw usageError(`unexpected argument ${quote(extra)}`);
  return { name, flags };
}

/** `:9490` means every interface, as in Prometheus. */
function parseAddress(text: string): { host: string; port: number } | undefined {
  const parts = /^(?:\[([\da-f:.]+)\]|([\w.-]*)):(\d{1,5})$/i.exec(text);
  if (!parts || Number(parts[3]) > 65_535) return undefined;
  return { host: parts[1] ?? (parts[2] || '0.0.0.0'), port: Number(parts[3]) };
}

function usageError(message: string): ConfigError {
  return new ConfigError(`${message} (see promsketch --help)`);
}
