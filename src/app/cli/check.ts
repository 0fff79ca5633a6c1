import { ConfigError, loadConfig, parseConfig } from '../../config/load.ts';
import type { Config } from '../../config/schema.ts';
import { checkTenancy, listedTenants, tenantConfig } from '../../config/tenancy.ts';
import { isWebConfig, loadWebConfig } from '../../config/web-file.ts';
import { Dialect } from '../../promql/dialect.ts';
import { rulesWithDependents } from '../../rules/dependencies.ts';
import { expectedSource } from '../../rules/expected-source.ts';
import { planRules } from '../../rules/plan.ts';
import { findRuleFiles, isRuleFile, loadRuleFiles } from '../../rules/rule-files.ts';
import type { CheckFlags } from './flags.ts';

/** `promsketch check`: validates files offline, and returns a report. Throws a ConfigError. */
export function check(flags: CheckFlags): string {
  const { configFile, webConfigFile, backendUrl } = flags;
  const webFiles = [...(webConfigFile ? [webConfigFile] : []), ...flags.files.filter(isWebConfig)];
  const files = flags.files.filter((other) => !webFiles.includes(other));
  const [file, second] = [
    ...(configFile ? [configFile] : []),
    ...files.filter((other) => !isRuleFile(other)),
  ];
  if (second)
    throw new ConfigError(`${second}: it has no rule groups, and ${file} is the config file`);
  const loaded = file ? loadConfig(file) : parseConfig();
  const config = {
    ...loaded,
    backend: { ...loaded.backend, url: backendUrl ?? loaded.backend.url },
  };
  checkTenancy(config);
  // Without a config file, assume that the rules will run in front of a Prometheus.
  const isBacked = !file || config.backend.url !== undefined;
  const own = tenantConfig(config);
  const ruleFiles = [...own.ruleFiles, ...files.filter((other) => other !== file)];
  const lines = [
    ...(file ? [`${file}: valid`] : []),
    ...webFiles.map((web) => `${web}: ${describeWebConfig(web)}`),
    ...describeRules({ ...own, ruleFiles }, isBacked, `${file}: `),
    ...listedTenants(config).flatMap((name) => {
      const place = `${file}: tenancy.tenants.${name}.`;
      const rules = describeRules(tenantConfig(config, name), isBacked, place);
      return [`tenant ${name}:`, ...rules.map((line) => `  ${line}`)];
    }),
  ];
  return `${lines.join('\n')}\n`;
}

/** Checks one tenant's rule files, and says where each rule will be answered. */
function describeRules(config: Config, isBacked: boolean, place: string): string[] {
  const { files, unmatched } = findRuleFiles(config.ruleFiles);
  const missing = unmatched.find((pattern) => !/[*?[{]/.test(pattern));
  if (missing) throw new ConfigError(`${place}rule_files: there is no file ${missing}`);
  const groups = loadRuleFiles(files);
  const [dialect, withDependents] = [new Dialect({ features: [] }), rulesWithDependents(groups)];
  const plan = planRules(config, groups, dialect, isBacked);
  const lines = unmatched.map((pattern) => `warning: no file matches ${pattern}`);
  for (const group of groups) {
    lines.push(`${group.file}: group ${group.name}`);
    for (const rule of group.rules) {
      const hasDependents = withDependents.has(rule);
      const uncached = plan.uncached.get(rule) ?? [];
      const deployment = { dialect, isBacked, hasDependents, uncached };
      const { source, notes } = expectedSource(rule, deployment);
      lines.push(`  ${source.padEnd(8)}${rule.name}`);
      for (const note of notes) lines.push(`${' '.repeat(12)}${note}`);
    }
  }
  const count = groups.reduce((sum, { rules }) => sum + rules.length, 0);
  return [...lines, `${count} rules in ${files.length} files are valid`];
}

function describeWebConfig(file: string): string {
  const { tls, users } = loadWebConfig(file);
  return `a valid web config, with ${tls ? 'TLS' : 'no TLS'} and ${users.size} user${users.size === 1 ? '' : 's'}`;
}
