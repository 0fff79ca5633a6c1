import type { Config } from './schema.ts';
import { snakeCase } from './values.ts';

/** The sections in which some setting takes a restart. */
const SECTIONS = ['backend', 'ingest', 'cache', 'limits', 'storage', 'tenancy', 'cluster'] as const;

/** Takes the reloadable settings from `next`. `ignored` names its other changed settings. */
export function mergeReload(current: Config, next: Config): { config: Config; ignored: string[] } {
  const { series, queries, maxError } = next.cache;
  const config: Config = {
    ...current,
    backend: { ...current.backend, writeUrl: next.backend.writeUrl, write: next.backend.write },
    otlp: next.otlp,
    cache: { ...current.cache, series, queries, maxError },
    ruleFiles: next.ruleFiles,
    rules: next.rules,
    alerting: next.alerting,
    access: next.access,
    tenancy: { ...next.tenancy, enabled: current.tenancy.enabled },
    cluster: current.cluster && {
      ...current.cluster,
      peers: next.cluster?.peers ?? current.cluster.peers,
    },
  };
  const ignored = SECTIONS.flatMap((section) => {
    const [kept, given]: Record<string, unknown>[] = [config[section] ?? {}, next[section] ?? {}];
    return Object.keys({ ...kept, ...given })
      .filter((key) => JSON.stringify(kept[key]) !== JSON.stringify(given[key]))
      .map((key) => `${section}.${snakeCase(key)}`);
  });
  return { config, ignored };
}
