import type { AddressInfo } from 'node:net';
import { type Logger, pino } from 'pino';
import { quote } from '../base/errors.ts';
import { ConfigError, parseConfig } from '../config/load.ts';
import { type Config, MAX_WORKERS } from '../config/schema.ts';
import { listedTenants, tenantConfig } from '../config/tenancy.ts';
import { parseVersion } from '../promql/dialect.ts';
import { holdsCredentials } from '../remote/backend/credentials.ts';
import { isLoopback } from './access/browsers.ts';
import { openDisk } from './disk.ts';
import { Host } from './host.ts';
import { createApp } from './http/app.ts';

export interface ServerOptions {
  /** The result of `parseConfig` or `loadConfig`. */
  readonly config?: Config;
  readonly host?: string;
  /** The port to listen on. 0 picks a free one. */
  readonly port?: number;
  /** The PromQL version, such as `2.42`. By default the backend's, or else the newest. */
  readonly promqlVersion?: string;
  /** How many threads share the series. With 1, the default, they stay on the caller's thread. */
  readonly workers?: number;
  /** A folder to keep the cache in. By default it is in memory only. */
  readonly storagePath?: string;
  /** A file of TLS settings and passwords, in Prometheus's format. */
  readonly webConfigFile?: string;
  /** By default, nothing is logged. */
  readonly logger?: Logger;
  /** Returns the config for a reload. Without it, a reload reads just the rule files again. */
  reread?(): Config;
}

export interface Server {
  readonly url: string;
  /** Reloads the config and rules. On failure, returns why, and the old ones stay. */
  reload(): string | undefined;
  /** Stops listening, and gives requests in progress a few seconds to finish. */
  close(): Promise<void>;
}

export const DEFAULT_HOST = '127.0.0.1';
export const DEFAULT_PORT = 9490;

const CLOSE_GRACE = 5000;
const IDLE_CHECK_INTERVAL = 50;

/** Starts promsketch, and resolves once it listens. */
export async function startServer(options: ServerOptions = {}): Promise<Server> {
  const {
    config = parseConfig(),
    host: hostname = DEFAULT_HOST,
    port = DEFAULT_PORT,
    promqlVersion,
    workers = 1,
    storagePath,
    webConfigFile,
    logger = pino({ level: 'silent' }),
    reread = () => config,
  } = options;
  const version = promqlVersion && parseVersion(promqlVersion);
  if (promqlVersion && !version)
    throw new ConfigError(`${quote(promqlVersion)} is not a version of Prometheus`);
  if (!(Number.isInteger(workers) && workers >= 1 && workers <= MAX_WORKERS))
    throw new ConfigError(`workers must be from 1 to ${MAX_WORKERS}, not ${workers}`);
  const { cluster } = config;
  if (cluster && !cluster.self && (cluster.srv || cluster.peers.length > 0))
    throw new ConfigError(
      'a cluster needs cluster.self or --cluster.self: the URL by which the other members know this one',
    );
  const opened = storagePath
    ? await openDisk(storagePath, tenantConfig(config), logger)
    : undefined;
  let host: Host;
  try {
    const settings = { config, reread, webConfigFile, workers, promqlVersion: version };
    host = new Host({ ...settings, logger, opened });
  } catch (error) {
    await opened?.folder.unlock();
    throw error;
  }
  const app = createApp(host);
  warnIfExposed(host, hostname, webConfigFile);

  const close = async () => {
    // A keep-alive connection whose request has finished would otherwise wait out the grace.
    const idleCheck = setInterval(() => app.server.closeIdleConnections(), IDLE_CHECK_INTERVAL);
    const deadline = setTimeout(() => app.server.closeAllConnections(), CLOSE_GRACE);
    await app.close();
    clearInterval(idleCheck);
    clearTimeout(deadline);
    await host.stop();
  };
  try {
    await host.start();
    await app.listen({
      host: hostname,
      port,
      listenTextResolver: (address) => `listening on ${address}`,
    });
  } catch (error) {
    await close();
    throw error;
  }
  const { address, family, port: boundPort } = app.server.address() as AddressInfo;
  const url = `http${host.web.tls ? 's' : ''}://${family === 'IPv6' ? `[${address}]` : address}:${boundPort}`;
  host.onListening(url);
  return { url, reload: () => host.reload(), close };
}

/** Logs a warning if anyone may connect, and an error if that exposes the backend's data. */
function warnIfExposed(
  { config, authorizer, web, logger }: Host,
  hostname: string,
  webConfigFile: string | undefined,
): void {
  if (!authorizer.isOpen || (web.clients.isRequired && web.clients.mustVerify)) return;
  if (webConfigFile)
    logger.warn(`${webConfigFile} names no user, and there is no token: anyone may ask`);
  const hasCredentials = ({ backend }: Config) =>
    backend.url && holdsCredentials(backend.url, backend);
  const configs = [config, ...listedTenants(config).map((name) => tenantConfig(config, name))];
  if (isLoopback(hostname) || !configs.some(hasCredentials)) return;
  logger.error(
    `WARNING: promsketch holds credentials for the backend, and listens on ${hostname} with no authentication of its own. Anyone who can reach it can read the backend's data. Set --web.config.file or access.tokens.`,
  );
}
