// Decides what is cached for rules, and which rules are passed on to the backend whole.

import { HOUR, MINUTE } from '../base/duration.ts';
import { METRIC_NAME } from '../base/labels.ts';
import { finish, grouped } from '../base/work.ts';
import type { Config } from '../config/schema.ts';
import { nodesOf } from '../promql/ast.ts';
import type { Dialect } from '../promql/dialect.ts';
import { anyOf, type Matcher } from '../promql/matcher.ts';
import {
  isExtraCall,
  mergeReads,
  neededSelectors,
  type Read,
  readsOf,
} from '../query/needed-selectors.ts';
import { scanSeconds, typicalSeries, upkeepOf } from '../query/sources/backend-cost.ts';
import { sketchesFor } from '../query/sources/specs.ts';
import { windowFunction } from '../series/functions/table.ts';
import { total } from '../sketch/common/value-counts.ts';
import { type SelectorSpec, serves } from '../store/selectors/selector.ts';
import { outputsOf, rulesWithDependents } from './dependencies.ts';
import { selectsAny } from './recorder.ts';
import type { GroupDefinition, RuleDefinition } from './rule-files.ts';

/** A shorter window costs the backend no more than a read of its newest samples would. */
const LONG_WINDOW = HOUR;
/** The shortest window for which a recorded series is cached. */
const RECORDED_WINDOW = HOUR;

export interface RulePlan {
  /** The selectors to cache. Some may serve others. */
  readonly selectors: readonly SelectorSpec[];
  /** For each rule, what it reads that is not cached. */
  readonly uncached: ReadonlyMap<RuleDefinition, readonly Read[]>;
  /** The rules that cost the backend least if it evaluates all of them. */
  readonly passedOn: ReadonlySet<RuleDefinition>;
}

interface RuleRead extends Read {
  readonly rule: RuleDefinition;
  readonly group: GroupDefinition;
  readonly interval: number;
}

export function planRules(
  config: Config,
  groups: readonly GroupDefinition[],
  dialect: Dialect,
  isBacked = config.backend.url !== undefined,
): RulePlan {
  const defaultInterval = config.rules.evaluationInterval ?? dialect.evaluationInterval ?? MINUTE;
  const reads = groups.flatMap((group) => {
    const { interval = defaultInterval, queryOffset } = group;
    const age = queryOffset + config.cache.maxLag;
    return group.rules.flatMap((rule) =>
      readsOf({ expr: rule.expr, age }, dialect, isBacked).map((read) => ({
        ...read,
        rule,
        group,
        interval,
      })),
    );
  });
  const names = [...new Set(groups.flatMap(({ rules }) => rules.flatMap(outputsOf)))];
  if (!isBacked) {
    const selectors = [...names.map((name) => recordedSpec([name], reads)), ...mergeReads(reads)];
    return { selectors, uncached: new Map(), passedOn: new Set() };
  }

  const queries = config.cache.queries.map((expr) => ({ expr, age: 0 }));
  const listed: SelectorSpec[] = [
    ...config.cache.series.map(({ match = [], ...spec }) => ({ matchers: match, ...spec })),
    ...neededSelectors(queries, dialect, true),
  ];
  const mustBeExact = rulesWithDependents(groups);
  const cacheable = reads.filter(({ isCacheable }) => isCacheable);
  const usable = cacheable.filter((read) => !(mustBeExact.has(read.rule) && needsLongSketch(read)));
  const kept = listed.filter(({ keepPastRetention }) => keepPastRetention);
  const isKept = (read: Read) => isLong(read) && kept.some((spec) => selectsAllOf(spec, read));
  const cheap = cheapReads(usable, listed, names, config.cache);
  const canMix = !dialect.victoriaMetrics && !dialect.dropsNamesLate;
  const hasResults = showsWritesAtOnce(config, dialect);

  const cached: Read[] = [];
  const uncached = new Map<RuleDefinition, Read[]>();
  const passedOn = new Set<RuleDefinition>();
  for (const [rule, own] of finish(grouped(reads, (read) => read.rule))) {
    let taken = own.filter((read) => cheap.has(read));
    // The backend lacks the extra functions, and the samples that are kept past its retention.
    const gains = taken.some(isLong) || nodesOf(rule.expr).some(isExtraCall) || own.some(isKept);
    const needsResults = !hasResults && own.some((read) => readsAny(read, names));
    if (gains && !canMix) taken = own.filter((read) => usable.includes(read));
    if (!(gains || needsResults) && taken.length < own.length) {
      passedOn.add(rule);
      taken = [];
    }
    cached.push(...taken);
    uncached.set(
      rule,
      own.filter((read) => !taken.includes(read)),
    );
  }
  const recorded = recordedGroups(config, names, reads, listed).map((some) =>
    recordedSpec(some, cacheable),
  );
  return { selectors: [...recorded, ...mergeReads(cached)], uncached, passedOn };
}

/** The reads that cost the backend less from the cache than from its own storage. */
function cheapReads(
  reads: readonly RuleRead[],
  listed: readonly SelectorSpec[],
  recordedNames: readonly string[],
  cache: Config['cache'],
): Set<RuleRead> {
  const isCachedAnyway = (read: Read) =>
    recordedNames.includes(metricOf(read)) || listed.some((spec) => selectsAllOf(spec, read));
  const paying = [...finish(grouped(reads.filter(isLong), ({ key }) => key)).values()]
    .filter((alike) => savesMoreThanItCosts(alike, cache))
    .flat()
    .concat(reads.filter(isExtra));
  // The rules of a group share one read of the newest samples, which serves short windows too.
  const isServed = (read: RuleRead) =>
    paying.some(
      ({ group, spec }) => (group === read.group || isLong(read)) && selectsAllOf(spec, read),
    );
  return new Set(reads.filter((read) => isCachedAnyway(read) || isServed(read)));
}

/** Whether caching pays for these reads of one selector. Both sides grow with its series. */
function savesMoreThanItCosts(reads: readonly RuleRead[], cache: Config['cache']): boolean {
  const saving = total(
    reads.map(({ range, interval }) => scanSeconds(typicalSeries(range)) / interval),
  );
  const [{ window }] = mergeReads(reads);
  const intervals = new Map(reads.map(({ group, interval }) => [group, interval]));
  // Each evaluation of a group reads the newest samples, which also serves as a poll.
  const polls = Math.max(total([...intervals.values()].map((one) => 1 / one)), 2 / cache.maxLag);
  return saving > upkeepOf(typicalSeries(window), window, 1 / polls, cache).data;
}

/** The recorded metrics to cache, grouped by the selector that holds them. */
function recordedGroups(
  { backend }: Config,
  names: readonly string[],
  reads: readonly Read[],
  listed: readonly SelectorSpec[],
): string[][] {
  // Without write_url the cache is the only store, and a shared selector would not survive a reload.
  if (!backend.writeUrl) return names.map((name) => [name]);
  const long = reads
    .filter(({ isCacheable, spec }) => isCacheable && spec.window > RECORDED_WINDOW)
    .map(({ spec }) => spec)
    .concat(listed);
  const apart = names.filter((name) => long.some(({ matchers }) => selectsAny(matchers, [name])));
  // Later rules need these even while they cannot be written. One selector is polled for them all.
  const together = names.filter(
    (name) => !apart.includes(name) && reads.some((read) => readsAny(read, [name])),
  );
  return [...apart.map((name) => [name]), together].filter((some) => some.length > 0);
}

/** The selector that takes these metrics' results, and serves all that read them. */
function recordedSpec(names: readonly string[], reads: readonly Read[]): SelectorSpec {
  const readers = reads.map(({ spec }) => spec).filter((spec) => selectsAny(spec.matchers, names));
  return {
    matchers: [
      names.length === 1
        ? { name: METRIC_NAME, operator: '=', value: names[0] }
        : anyOf(METRIC_NAME, names.toSorted()),
    ],
    window: Math.max(RECORDED_WINDOW, ...readers.map(({ window }) => window)),
    sketches: [...new Set(readers.flatMap(({ sketches }) => sketches))],
    isRecorded: true,
  };
}

/** Whether the backend's next query sees a result that was written. Only Prometheus is sure to. */
function showsWritesAtOnce({ backend }: Config, dialect: Dialect): boolean {
  const isPrometheus = ['auto', 'prometheus'].includes(backend.kind) && !dialect.victoriaMetrics;
  return isPrometheus && backend.writeUrl?.origin === backend.url?.origin;
}

function isLong({ range }: Read): boolean {
  return range >= LONG_WINDOW;
}

function metricOf({ spec }: Read): string {
  const isName = ({ name, operator }: Matcher) => name === METRIC_NAME && operator === '=';
  return spec.matchers.find(isName)?.value ?? '';
}

function readsAny({ spec }: Read, names: readonly string[]): boolean {
  const selectors = spec.subquerySpec?.selectors ?? [spec.matchers];
  return selectors.some((matchers) => selectsAny(matchers, names));
}

function selectsAllOf(spec: SelectorSpec, read: Read): boolean {
  return serves(spec, { ...read.spec, window: 0, sketches: [] });
}

/** Whether the backend lacks the function, so that a miss would fetch every sample. */
function isExtra({ functionName }: Read): boolean {
  return functionName !== undefined && windowFunction(functionName).isExtra === true;
}

/** Whether the read is past the raw samples, and so can only be estimated. */
function needsLongSketch({ functionName, range }: Read): boolean {
  return range > LONG_WINDOW && sketchesFor(functionName).length > 0;
}
