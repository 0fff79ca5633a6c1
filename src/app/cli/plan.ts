import { existsSync } from 'node:fs';
import { pino } from 'pino';
import { stringify } from 'yaml';
import { formatDuration, MINUTE } from '../../base/duration.ts';
import { quote } from '../../base/errors.ts';
import { METRIC_NAME } from '../../base/labels.ts';
import { formatBytes, formatPercent } from '../../base/number-text.ts';
import { ConfigError, loadConfig, parseConfig } from '../../config/load.ts';
import type { Config } from '../../config/schema.ts';
import { expression } from '../../config/values.ts';
import { type Expr, nodesOf } from '../../promql/ast.ts';
import { Dialect } from '../../promql/dialect.ts';
import { formatExpr } from '../../promql/format.ts';
import { formatSelector } from '../../promql/matcher.ts';
import { neededSelectors, parameterFault } from '../../query/needed-selectors.ts';
import { BackendClient } from '../../remote/backend/client.ts';
import { BackendMonitor } from '../../remote/backend/monitor.ts';
import { BackendReader } from '../../remote/backend/reader.ts';
import { findRuleFiles, loadRuleFiles } from '../../rules/rule-files.ts';
import { total } from '../../sketch/common/value-counts.ts';
import { type SelectorSpec, serves } from '../../store/selectors/selector.ts';
import { chooseTier } from '../sizing/choose-tier.ts';
import { generateSeries, readSeries, type SampleSeries } from '../sizing/sample-series.ts';
import {
  DEFAULT_TIER,
  PROVEN_SHARE,
  type Prediction,
  predict,
  TIERS,
  type Tier,
  windowCallsFor,
} from '../sizing/simulation.ts';
import type { PlanFlags } from './flags.ts';

/** The memory limit leaves room for a prediction that is too low, and for cached edge samples. */
const HEADROOM = 1.25;
const MEBIBYTE = 2 ** 20;

interface PlannedQuery {
  readonly expr: Expr;
  /** How far in the past the query is evaluated. */
  readonly age: number;
}

/** A selector to cache, and its sample series, unless the backend has none. */
type SampledSelector = readonly [SelectorSpec, SampleSeries | undefined];

/** `promsketch plan`: returns a config file with predictions as comments. Throws a ConfigError. */
export async function plan(flags: PlanFlags): Promise<string> {
  const config = flags.configFile ? loadConfig(flags.configFile) : parseConfig();
  const planned = queriesIn(flags.inputs, config);
  const queries = planned.map(({ expr }) => expr);
  const fault = queries.flatMap(nodesOf).map(parameterFault).find(Boolean);
  if (fault) throw new ConfigError(fault);
  const { dialect, selectors } = await sampleSelectors(flags, config, planned);

  const predictions = new Map<Tier, Prediction[]>();
  const predictionsFor = (tier: Tier) => {
    const made =
      predictions.get(tier) ??
      selectors.map(([spec, sampleSeries]) =>
        sampleSeries
          ? predict(spec, sampleSeries, windowCallsFor(spec, queries, dialect), tier, dialect)
          : { bytesPerSeries: 0, bound: 0, inDoubt: 0 },
      );
    predictions.set(tier, made);
    return made;
  };
  const outcomeOf = (tier: Tier) => ({
    bytes: total(
      predictionsFor(tier).map(
        ({ bytesPerSeries }, i) => bytesPerSeries * (selectors[i][1]?.series ?? 0),
      ),
    ),
    bound: Math.max(...predictionsFor(tier).map(({ bound }) => bound)),
  });
  const tier = chooseTier(flags, outcomeOf);
  if (!tier)
    throw new Error(
      `even the smallest sizes need ${formatBytes(outcomeOf(TIERS[0]).bytes)}, over --memory; narrow the selectors, or shorten the windows`,
    );

  const { bytes, bound } = outcomeOf(tier);
  const maxError = flags.maxError ?? config.cache.maxError;
  const limit = flags.memory ?? Math.max(Math.ceil((HEADROOM * bytes) / MEBIBYTE), 16) * MEBIBYTE;
  const comments = [
    ...selectors.flatMap((selector, i) => describe(selector, predictionsFor(tier)[i])),
    `Predicted memory: ${formatBytes(bytes)}. Give the process ${formatBytes(Math.ceil((1.5 * limit) / MEBIBYTE + 300) * MEBIBYTE)}.`,
    ...(bound > maxError
      ? [
          `Where a bound is over ${formatPercent(maxError)}, the window's edge is read from the backend, or the query is passed on.`,
        ]
      : []),
  ];
  const usesSketch = (name: 'udd' | 'theta') =>
    selectors.some(([{ sketches }]) => sketches.includes(name));
  // A rule's subqueries are cached anyway, so only other queries need listing.
  const withSubqueries = planned.filter(
    (one) =>
      one.age === 0 &&
      neededSelectors([one], dialect, true).some(({ subquerySpec }) => subquerySpec),
  );
  const cache = {
    memory_limit: limit % MEBIBYTE === 0 ? `${limit / MEBIBYTE}MiB` : limit,
    max_error: maxError === Infinity ? 'Inf' : maxError,
    buckets_per_size: tier.bucketsPerSize,
    sketch_sizes:
      tier === DEFAULT_TIER
        ? undefined
        : {
            udd: usesSketch('udd') ? { relative_error: tier.relativeError } : undefined,
            theta: usesSketch('theta') ? { values: tier.values } : undefined,
          },
    series: selectors.flatMap(([{ matchers, subquerySpec, window, sketches }]) =>
      subquerySpec
        ? []
        : { match: formatSelector(matchers), window: formatDuration(window), sketches },
    ),
    queries:
      withSubqueries.length > 0 ? withSubqueries.map(({ expr }) => formatExpr(expr)) : undefined,
  };
  return stringify({ cache }, { lineWidth: 0 }).replace(/^/, () =>
    comments.map((line) => `# ${line.replace(/[\r\n\u0085\u2028\u2029]/g, ' ')}\n`).join(''),
  );
}

/** The queries of the inputs and the config. Each input is a rule file, or else a query. */
function queriesIn(inputs: readonly string[], { cache, ruleFiles }: Config): PlannedQuery[] {
  const isFile = (input: string) => existsSync(input) || /\.ya?ml$/.test(input);
  const given = inputs
    .filter((input) => !isFile(input))
    .map((input) => {
      const { data, error } = expression.safeParse(input);
      if (!data) throw new ConfigError(`${quote(input)} is no file: ${error.issues[0].message}`);
      return data;
    });
  const { files, unmatched } = findRuleFiles([...inputs.filter(isFile), ...ruleFiles]);
  if (unmatched.length > 0) throw new ConfigError(`no file matches ${unmatched[0]}`);
  return [
    ...[...given, ...cache.queries].map((expr) => ({ expr, age: 0 })),
    // The age must be the server's, or the server would cache a rule's series a second time.
    ...loadRuleFiles(files).flatMap(({ rules, queryOffset }) =>
      rules.map(({ expr }) => ({ expr, age: queryOffset + cache.maxLag })),
    ),
  ];
}

async function sampleSelectors(
  flags: PlanFlags,
  { backend }: Config,
  queries: readonly PlannedQuery[],
): Promise<{ dialect: Dialect; selectors: SampledSelector[] }> {
  const specsFor = (dialect: Dialect) => {
    const specs: SelectorSpec[] = [];
    // Wider selectors go first, so that a narrower one that they serve is left out.
    for (const spec of neededSelectors(queries, dialect, true).sort(
      (a, b) => a.matchers.length - b.matchers.length,
    ))
      if (!specs.some((wider) => serves(wider, spec))) specs.push(spec);
    if (specs.length === 0)
      throw new ConfigError(
        'there is nothing to cache: give queries or rule files that select series',
      );
    return specs;
  };
  const url = flags.backendUrl ?? backend.url;
  if (flags.series || !url) {
    const dialect = new Dialect({ features: [] });
    const generate = (spec: SelectorSpec) =>
      generateSeries(spec, statedSeries(spec, flags), flags.interval);
    return { dialect, selectors: specsFor(dialect).map((spec) => [spec, generate(spec)]) };
  }
  const [client, logger] = [new BackendClient(url, backend), pino({ level: 'silent' })];
  const monitor = new BackendMonitor(client, {
    kind: backend.kind,
    version: undefined,
    externalLabels: undefined,
    windows: () => [],
    interval: MINUTE,
    logger,
    onInfo() {},
  });
  try {
    await monitor.probe();
    if (!monitor.info) throw new Error(monitor.problem);
    const { dialect } = monitor.info;
    const reader = new BackendReader(client, monitor, logger);
    const selectors: SampledSelector[] = [];
    for (const spec of specsFor(dialect)) selectors.push([spec, await readSeries(spec, reader)]);
    return { dialect, selectors };
  } finally {
    monitor.stop();
    await client.close();
  }
}

function statedSeries(spec: SelectorSpec, { series }: PlanFlags): number {
  const name = (spec.subquerySpec?.selectors[0] ?? spec.matchers).find(
    ({ name }) => name === METRIC_NAME,
  )?.value;
  const count = series?.get(name ?? '') ?? series?.get('');
  if (!count)
    throw new ConfigError(
      `give --backend.url, or say with --series how many series ${nameOf(spec)} has`,
    );
  return count;
}

function describe(
  [spec, sampleSeries]: SampledSelector,
  { bytesPerSeries, bound, inDoubt }: Prediction,
): string[] {
  if (!sampleSeries) return [`${nameOf(spec)}: the backend has no such series now`];
  const { series, interval, notes } = sampleSeries;
  return [
    `${nameOf(spec)}: ${series} series at ${formatDuration(interval)}, of ${formatBytes(bytesPerSeries)} each`,
    inDoubt > 1 - PROVEN_SHARE
      ? `  ${formatPercent(inDoubt)} of its answers need the backend to tell which series belong`
      : `  ${formatPercent(PROVEN_SHARE)} of its answers are ${bound > 0 ? `proven to within ${formatPercent(bound)}` : 'exact'}`,
    ...notes.map((note) => `  ${note}`),
  ];
}

function nameOf({ matchers, subquerySpec }: SelectorSpec): string {
  return subquerySpec
    ? `(${subquerySpec.query})[:${formatDuration(subquerySpec.step)}]`
    : formatSelector(matchers);
}
