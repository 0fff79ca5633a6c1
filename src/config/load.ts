import { dirname, resolve } from 'node:path';
import { resolveFiles } from './clients.ts';
import { CONFIG_SCHEMA, type Config, type ConfigInput } from './schema.ts';
import { ConfigError, loadYamlFile, validate } from './yaml-file.ts';

export { ConfigError };

const SECTIONS_WITH_FILES = ['backend', 'access', 'alerting', 'cluster'] as const;

/** Checks settings and fills in the defaults. Throws a ConfigError. */
export function parseConfig(input: ConfigInput = {}): Config {
  return validate(CONFIG_SCHEMA, { value: input, locationOf: () => '' });
}

/** Like `parseConfig`, for a YAML file. As in Prometheus, its paths are relative to its folder. */
export function loadConfig(file: string): Config {
  const config = loadYamlFile(file, CONFIG_SCHEMA);
  const folder = dirname(file);
  const sections = SECTIONS_WITH_FILES.filter((name) => config[name]).map((name) => [
    name,
    resolveFiles(folder, config[name], `${file}: in ${name}, `),
  ]);
  const inFolder = (pattern: string) => resolve(folder, pattern);
  const tenants = Object.entries(config.tenancy.tenants).map(([name, own]) => [
    name,
    {
      ...own,
      ...resolveFiles(
        folder,
        { backend: own.backend, alerting: own.alerting },
        `${file}: in tenancy.tenants.${name}, `,
      ),
      ruleFiles: own.ruleFiles?.map(inFolder),
    },
  ]);
  return {
    ...config,
    ...Object.fromEntries(sections),
    ruleFiles: config.ruleFiles.map(inFolder),
    tenancy: { ...config.tenancy, tenants: Object.fromEntries(tenants) },
  };
}
