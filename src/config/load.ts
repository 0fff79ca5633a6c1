import { dirname, resolve } from 'node:path';
import { withFilesFrom } from './clients.ts';
import { CONFIG_SCHEMA, type Config, type ConfigInput } from './schema.ts';
import { ConfigError, validate, withYamlFile } from './yaml-file.ts';

export { ConfigError };

const SECTIONS_WITH_FILES = ['backend', 'access', 'alerting', 'cluster'] as const;

/** Checks settings and fills in the defaults. Throws a ConfigError. */
export function parseConfig(input: ConfigInput = {}): Config {
  return validate(CONFIG_SCHEMA, { value: input, placeOf: () => '' });
}

/** The same for a YAML file. As in Prometheus, paths in it start from its folder. */
export function loadConfig(file: string): Config {
  const config = withYamlFile(file, false, ([document, second]) => {
    if (second)
      throw new ConfigError(`${second.placeOf([])}expected one YAML document, found another`);
    return document ? validate(CONFIG_SCHEMA, document) : parseConfig();
  });
  return {
    ...config,
    ...Object.fromEntries(
      SECTIONS_WITH_FILES.flatMap((name) =>
        config[name]
          ? [[name, withFilesFrom(dirname(file), config[name], `${file}: in ${name}, `)]]
          : [],
      ),
    ),
    ruleFiles: config.ruleFiles.map((pattern) => resolve(dirname(file), pattern)),
  };
}
