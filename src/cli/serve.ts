import { pino } from 'pino';
import { loadConfig, parseConfig } from '../config/load.ts';
import type { Config } from '../config/schema.ts';
import { startServer } from '../server/server.ts';
import type { ServeFlags } from './flags.ts';
import { onSignal } from './host.ts';

/** Runs until SIGTERM or SIGINT. SIGHUP reloads. */
export async function serve(flags: ServeFlags): Promise<void> {
  const reread = (): Config => {
    const file = flags.configFile ? loadConfig(flags.configFile) : parseConfig();
    return { ...file, backend: { ...file.backend, url: flags.backendUrl ?? file.backend.url } };
  };
  const config = reread();
  const logger = pino({
    level: flags.logLevel,
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level) => ({ level }) },
  });
  for (const warning of startupWarnings(config, flags)) logger.warn(warning);

  const { host, port, promqlVersion, workers } = flags;
  const server = await startServer({ config, host, port, promqlVersion, workers, logger, reread });
  const signal = await new Promise((resolve) =>
    onSignal((signal) => (signal === 'SIGHUP' ? server.reload() : resolve(signal))),
  );
  logger.info({ signal }, 'stopping');
  await server.close();
  logger.info('stopped');
}

function startupWarnings(config: Config, flags: ServeFlags): string[] {
  const { backend, cache, ruleFiles, cluster } = config;
  const reserved: [isSet: unknown, setting: string, consequence: string][] = [
    [flags.storagePath, '--storage.path', 'data is kept in memory, and is lost on a restart'],
    [cluster, 'cluster', 'this node works alone'],
  ];
  const warnings = reserved
    .filter(([isSet]) => isSet)
    .map(([, setting, consequence]) => `${setting} has no effect in this version: ${consequence}`);
  if (
    backend.url &&
    !cache.learn &&
    cache.series.length + cache.queries.length + ruleFiles.length === 0
  ) {
    warnings.push(
      'cache.series is empty and cache.learn is off, so every query goes to the backend',
    );
  }
  return warnings;
}
