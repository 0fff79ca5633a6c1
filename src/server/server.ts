import type { AddressInfo } from 'node:net';
import { type Logger, pino } from 'pino';
import { ConfigError, parseConfig } from '../config/load.ts';
import type { Config } from '../config/schema.ts';
import { quote } from '../model/errors.ts';
import { parseVersion } from '../promql/dialect.ts';
import { createApp } from './app.ts';
import { Service } from './service.ts';

export interface ServerOptions {
  /** From `parseConfig` or `loadConfig`. */
  readonly config?: Config;
  readonly host?: string;
  /** 0 picks a free one. */
  readonly port?: number;
  /** Such as `2.42`. By default the backend's, or else the newest. */
  readonly promqlVersion?: string;
  /** How many threads share the series. With 1, the default, it is the caller's own. */
  readonly workers?: number;
  /** By default, nothing is logged. */
  readonly logger?: Logger;
  /** Gives the config for a reload. Without it, a reload reads just the rule files again. */
  reread?(): Config;
}

export interface Server {
  readonly url: string;
  /** Gives the fault, if there is one. Then the old config and rules stay. */
  reload(): string | undefined;
  /** Stops listening, and gives requests in progress a few seconds to finish. */
  close(): Promise<void>;
}

export const DEFAULT_HOST = '127.0.0.1';
export const DEFAULT_PORT = 9490;
export const MOST_WORKERS = 64;

const CLOSE_GRACE = 5000;
const IDLE_CHECK_INTERVAL = 50;

export async function startServer(options: ServerOptions = {}): Promise<Server> {
  const {
    config = parseConfig(),
    host = DEFAULT_HOST,
    port = DEFAULT_PORT,
    promqlVersion,
    workers = 1,
    logger = pino({ level: 'silent' }),
    reread = () => config,
  } = options;
  const version = promqlVersion && parseVersion(promqlVersion);
  if (promqlVersion && !version)
    throw new ConfigError(`${quote(promqlVersion)} is not a version of Prometheus`);
  if (!(Number.isInteger(workers) && workers >= 1 && workers <= MOST_WORKERS))
    throw new ConfigError(`workers must be from 1 to ${MOST_WORKERS}, not ${workers}`);
  const service = new Service({ config, logger, promqlVersion: version, workers, reread });
  const app = createApp(service);

  const close = async () => {
    // A keep-alive connection whose request has finished would otherwise wait out the grace.
    const idleCheck = setInterval(() => app.server.closeIdleConnections(), IDLE_CHECK_INTERVAL);
    const deadline = setTimeout(() => app.server.closeAllConnections(), CLOSE_GRACE);
    await app.close();
    clearInterval(idleCheck);
    clearTimeout(deadline);
    await service.stop();
  };
  try {
    await service.start();
    await app.listen({ host, port, listenTextResolver: (address) => `listening on ${address}` });
  } catch (error) {
    await close();
    throw error;
  }
  const { address, family, port: boundPort } = app.server.address() as AddressInfo;
  service.url = `http://${family === 'IPv6' ? `[${address}]` : address}:${boundPort}`;
  return { url: service.url, reload: () => service.reload(), close };
}
