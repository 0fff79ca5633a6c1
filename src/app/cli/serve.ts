import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { loadConfig, parseConfig } from '../../config/load.ts';
import type { Config } from '../../config/schema.ts';
import { startServer } from '../server.ts';
import { warmUp } from '../warm-up.ts';
import type { ServeFlags } from './flags.ts';
import { onSignal } from './server-thread.ts';

/** The warm-up waits, to leave the first seconds to loading and back-fill. */
const WARM_UP_DELAY = 5000;

/** `promsketch serve`: runs until SIGTERM or SIGINT. SIGHUP reloads. */
export async function serve(flags: ServeFlags): Promise<void> {
  const reread = (): Config => {
    const file = flags.configFile ? loadConfig(flags.configFile) : parseConfig();
    const cluster = file.cluster && {
      ...file.cluster,
      self: flags.clusterSelf ?? file.cluster.self,
    };
    const backend = { ...file.backend, url: flags.backendUrl ?? file.backend.url };
    return { ...file, cluster, backend };
  };
  const config = reread();
  const logger = pino({
    level: flags.logLevel,
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level) => ({ level }) },
  });
  for (const warning of startupWarnings(config, flags)) logger.warn(warning);

  const server = await startServer({ ...flags, config, logger, reread });
  const isBacked = config.backend.url !== undefined;
  const stopping = new AbortController();
  sleep(WARM_UP_DELAY, undefined, { signal: stopping.signal })
    .then(() => (process.env.PROMSKETCH_NO_WARM_UP ? undefined : warmUp(isBacked, stopping.signal)))
    .catch((error) => logger.debug({ err: error }, 'the warm-up ended early'));
  const signal = await new Promise((resolve) =>
    onSignal((signal) => (signal === 'SIGHUP' ? server.reload() : resolve(signal))),
  );
  stopping.abort();
  logger.info({ signal }, 'stopping');
  await server.close();
  logger.info('stopped');
}

function startupWarnings(config: Config, flags: ServeFlags): string[] {
  const { backend, cache, ruleFiles, cluster } = config;
  const warnings: string[] = [];
  if (flags.clusterSelf && !cluster)
    warnings.push('--cluster.self has no effect without cluster.peers or cluster.srv');
  const namesNothing = cache.series.length + cache.queries.length + ruleFiles.length === 0;
  if (backend.url && !cache.learn && namesNothing) {
    warnings.push('cache.series is empty and cache.learn is off, so no long window is cached');
  }
  return warnings;
}
