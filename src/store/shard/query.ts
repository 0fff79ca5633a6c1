// A shard's part of a query: selecting series, evaluating them, and filling in window edges.

import { compareLabels, type Labels } from '../../base/labels.ts';
import { type Samples, type Span, spansOverlap } from '../../base/samples.ts';
import { TimeSlice } from '../../base/time-slice.ts';
import { each, filtered, sorted, type Work } from '../../base/work.ts';
import { labelsTest } from '../../promql/matcher.ts';
import { windowFunction } from '../../series/functions/table.ts';
import { buildColumns } from '../request/columns.ts';
import {
  type MatcherSet,
  type RawResponse,
  type Selection,
  spanOf,
  type WindowRequest,
  type WindowResponse,
} from '../request/window-request.ts';
import { type EdgeNeed, WantedEdges } from './edge-reads.ts';
import { EvaluationPolicy, rawSeriesOf, resultsFor } from './evaluate-series.ts';
import { poolSeries } from './pool-series.ts';
import { type SelectionStats, type StatsRequest, statsOf } from './selection-stats.ts';
import type { Series } from './series.ts';
import type { SeriesSet } from './series-set.ts';
import type { Scope, Shard } from './shard.ts';

/** Returns one entry for each of `setIds`. */
export async function selectionStats(
  shard: Shard,
  setIds: readonly number[],
  matching: MatcherSet,
  request: StatsRequest,
  signal?: AbortSignal,
): Promise<SelectionStats[]> {
  const [timeSlice, stats] = [new TimeSlice(signal), [] as SelectionStats[]];
  for (const id of setIds) {
    const selected = await timeSlice.run(select(shard, { setIds: [id] }, matching));
    stats.push(statsOf(shard.get(id), selected, request));
  }
  return stats;
}

/** Standalone: warnings about samples that the matching series have lost in the span. */
export function lossWarnings(shard: Shard, matching: MatcherSet, span: Span): string[] {
  return shard.losses.warningsFor(matching.matchers, matching.dialect.dotMatchesNewline, span);
}

export async function answer(
  shard: Shard,
  scope: Scope,
  request: WindowRequest,
  signal: AbortSignal,
): Promise<WindowResponse> {
  const policy = new EvaluationPolicy(scope.backendMinTime, !shard.options.isBacked);
  const selected = await new TimeSlice(signal).run(select(shard, scope, request));
  const span = spanOf(request);
  const alive = selected.filter(
    (series) => spansOverlap(series.lifetime, span) || series.hasExpiredSamples(span),
  );
  const row = request.call && windowFunction(request.call.name);
  if (row?.poolsSeries) {
    const pools = await new TimeSlice(signal).run(poolSeries(alive, request, row, policy));
    return { columns: [], pools, inDoubt: [], warnings: policy.warnings };
  }
  const response = await buildColumns(request, alive, resultsFor(request, policy), signal);
  return { ...response, warnings: policy.warnings };
}

export async function rawSamples(
  shard: Shard,
  scope: Scope,
  selection: Selection,
  span: Span,
  signal?: AbortSignal,
): Promise<RawResponse> {
  const policy = new EvaluationPolicy(scope.backendMinTime, !shard.options.isBacked);
  const timeSlice = new TimeSlice(signal);
  const selected = await timeSlice.run(select(shard, scope, selection));
  const series = await timeSlice.run(rawSeriesOf(selected, span, selection.limits, policy));
  return { series, warnings: policy.warnings };
}

/** The labels of the series, in any set, that match one of `anyOf` and were alive in the span. */
export async function labels(shard: Shard, span: Span, ...anyOf: MatcherSet[]): Promise<Labels[]> {
  const timeSlice = new TimeSlice();
  const found = new Set<Labels>();
  const add = ({ lifetime, labels }: Series) => spansOverlap(lifetime, span) && found.add(labels);
  for (const matching of anyOf) {
    for (const set of shard.sets)
      await timeSlice.run(each(await timeSlice.run(selectIn(shard, set, matching)), add));
    if (timeSlice.isOver) await timeSlice.next();
  }
  return [...found];
}

/** The time of the oldest sample, or start of the oldest bucket, that windows in a span use. */
export async function oldestUsed(
  shard: Shard,
  setId: number,
  matching: MatcherSet,
  span: Span,
  signal?: AbortSignal,
): Promise<number> {
  const selected = await new TimeSlice(signal).run(select(shard, { setIds: [setId] }, matching));
  let oldest = Infinity;
  for (const { histogram } of selected) {
    const { buckets, head } = histogram;
    const { from, to } = buckets.overlapping(span);
    const first = from < to ? buckets.firstTime(from) : head.within(span).times[0];
    oldest = Math.min(oldest, first ?? Infinity);
  }
  return oldest;
}

export async function edgesNeeded(
  shard: Shard,
  scope: Scope,
  request: WindowRequest,
  signal?: AbortSignal,
): Promise<EdgeNeed> {
  return (await new TimeSlice(signal).run(wantedEdges(shard, scope, request))).need;
}

/** Caches the samples that were read for `edgesNeeded`. See `WantedEdges.keep`. */
export async function keepEdges(
  shard: Shard,
  scope: Scope,
  request: WindowRequest,
  read: readonly Span[],
  found: ReadonlyMap<string, Samples>,
): Promise<Span | undefined> {
  return (await new TimeSlice().run(wantedEdges(shard, scope, request))).keep(read, found);
}

function* wantedEdges(shard: Shard, scope: Scope, request: WindowRequest): Work<WantedEdges> {
  const selected = yield* select(shard, scope, request);
  return yield* WantedEdges.of(selected, request, scope.backendMinTime);
}

function* select(
  shard: Shard,
  { setIds, except = [] }: Pick<Scope, 'setIds' | 'except'>,
  matching: MatcherSet,
): Work<readonly Series[]> {
  let found: readonly Series[] = [];
  for (const id of setIds) {
    const more = yield* selectIn(shard, shard.get(id), matching);
    if (found.length === 0) found = more;
    else found = yield* sorted(found.concat(more), (a, b) => compareLabels(a.labels, b.labels));
  }
  if (except.length === 0) return found;
  const tests = except.map((matchers) => labelsTest(matchers, matching.dialect.dotMatchesNewline));
  return yield* filtered(found, ({ labels }) => !tests.some((test) => test(labels)));
}

/** In a cluster, leaves out the series that another member answers for. */
function* selectIn(shard: Shard, set: SeriesSet, matching: MatcherSet): Work<readonly Series[]> {
  const all = yield* set.select(matching);
  const [{ without }, { placement }] = [matching, shard];
  if (!without) return all;
  if (!placement) throw new Error('the shard has not been placed');
  return yield* filtered(all, (series) =>
    series.ownersBefore(placement).every((place) => without.includes(place)),
  );
}
