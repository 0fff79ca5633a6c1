import { expect, test } from 'vitest';
import { metric, query, writeHistory } from '../../../harness/client.ts';
import { DATASET_NAMES, dataset } from '../../../harness/datasets.ts';
import { check } from '../../../src/app/cli/check.ts';
import { parseCommand } from '../../../src/app/cli/flags.ts';
import { plan } from '../../../src/app/cli/plan.ts';
import { wantedSelectors } from '../../../src/app/wanted-selectors.ts';
import { labelsFrom } from '../../../src/base/labels.ts';
import { loadConfig, startServer } from '../../../src/index.ts';
import { Dialect } from '../../../src/promql/dialect.ts';
import { loadRuleFiles } from '../../../src/rules/rule-files.ts';
import { configFile } from '../../support/files.ts';
import { countUp } from '../../support/servers.ts';

const QUERY = 'quantile_over_time(0.99, m[2d])';

async function planned(...args) {
  const text = await plan(parseCommand(['plan', ...args]).flags);
  const [, number, unit] = /Predicted memory: ([\d.]+)(\w)iB/.exec(text);
  return {
    text,
    config: loadConfig(configFile(text)),
    bytes: Number(number) * 1024 ** ' KMG'.indexOf(unit),
  };
}

function checked(expr) {
  const rules = configFile(`groups: [{name: g, rules: [{record: r, expr: "${expr}"}]}]`);
  return check(parseCommand(['check', rules]).flags);
}

test('plan prints a config, and a server on it holds about what was predicted', async () => {
  const { config, bytes } = await planned('--series=20', QUERY);
  const server = await startServer({ config, port: 0 });
  const series = countUp(20).map((id) => ({
    labels: labelsFrom({ __name__: 'm', id: `${id}` }),
    values: dataset(DATASET_NAMES[id % 5], 14_400, id),
  }));
  await writeHistory(server.url, { start: Date.now() - 14_400 * 15_000, interval: 15_000, series });
  expect((await query(server.url, QUERY)).body.data.result).toHaveLength(20);
  expect(Math.abs(bytes / (await metric(server.url, 'promsketch_cache_bytes')) - 1)).toBeLessThan(
    0.25,
  );
  await server.close();
});

test('an error target raises the sizes, a budget lowers them, and one that nothing fits is an error', async () => {
  const usual = await planned('--series=10000', QUERY);
  const tight = await planned('--series=10000', '--max-error=0.01', QUERY);
  const small = await planned('--series=10000', `--memory=${Math.floor(0.8 * usual.bytes)}`, QUERY);
  expect([tight.bytes > usual.bytes, small.bytes <= 0.8 * usual.bytes]).toEqual([true, true]);
  expect([
    tight.config.cache.maxError,
    tight.config.cache.bucketsPerSize > 50,
    small.config.cache.bucketsPerSize < 50,
  ]).toEqual([0.01, true, true]);
  await expect(planned('--series=10000', '--memory=1MiB', QUERY)).rejects.toThrow(
    'even the smallest sizes need',
  );
});

test('plan and check name a parameter that is out of range', async () => {
  const expr = 'heavy_prefixes_over_time(10, m[1d])';
  await expect(planned('--series=1', expr)).rejects.toThrow('share must be over 0');
  expect(checked(expr)).toMatch(/error +r\n.*share must be over 0/);
});

test('plan and check do not promise steady values from the buckets', async () => {
  const expr = 'steady_values_over_time(2, 1, m[12h])';
  expect((await planned('--series=1', expr)).text).toContain('answers need the backend');
  expect(checked(expr)).toMatch(/backend +r\n.*seldom prove it/);
});

test('plan takes rule files and subqueries, with a count for each metric', async () => {
  const rules = configFile(
    'groups: [{name: g, rules: [{record: r, expr: "distinct_over_time(a[1h])"}]}]',
  );
  const { text, config } = await planned(
    '--series=5,a=700',
    '--interval=30s',
    rules,
    'max_over_time(sum(b{c="\\n#"})[1d:5m])',
  );
  expect(text).toMatch(/# a: 700 series at 30s/);
  expect([
    config.cache.series.map(({ sketches }) => sketches),
    config.cache.queries.length,
  ]).toEqual([[['theta']], 1]);
});

test('with the planned config, the server holds no second copy for the rules', async () => {
  const { config } = await planned(
    '--series=5',
    'config/rules/scaling.yml',
    'config/rules/slo.yml',
  );
  const groups = loadRuleFiles(['config/rules/scaling.yml', 'config/rules/slo.yml']);
  const backed = { ...config, backend: { url: new URL('http://127.0.0.1:1') } };
  const wanted = wantedSelectors(backed, groups, new Dialect({ features: [] }));
  const keys = wanted
    .filter(({ spec }) => !spec.isRecorded)
    .map(({ spec }) => JSON.stringify([spec.matchers, spec.subquerySpec]));
  expect([keys.length > 1, new Set(keys).size]).toEqual([true, keys.length]);
});

test.each([
  [[QUERY], 'say with --series'],
  [['--series=5', 'rate(m['], 'is no file'],
  [['--series=5', 'none.yml'], 'none.yml'],
  [['--series=5', '1 + 1'], 'nothing to cache'],
  [['--series=five', QUERY], '--series: expected a number'],
  [['--series=5', '--interval=1ms', QUERY], 'a plan can be made for up to'],
])('%j is refused with its cause', async (args, cause) => {
  await expect(planned(...args)).rejects.toThrow(cause);
});
