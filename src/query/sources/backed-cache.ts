import { formatDuration, HOUR } from '../../base/duration.ts';
import { messageOf } from '../../base/errors.ts';
import { lengthOf, type Span } from '../../base/samples.ts';
import { SpanSet } from '../../base/span-set.ts';
import { TimeSlice } from '../../base/time-slice.ts';
import type { SampleReader } from '../../remote/backend/read-result.ts';
import { windowFunction } from '../../series/functions/table.ts';
import { total } from '../../sketch/common/value-counts.ts';
import { Miss, type Reason } from '../../store/request/miss.ts';
import {
  type RawResponse,
  type Selection,
  type SeriesSource,
  spanOf,
  type WindowRequest,
  type WindowResponse,
} from '../../store/request/window-request.ts';
import type { CachedSelector } from '../../store/selectors/selector.ts';
import type { SelectorState } from '../../store/selectors/selector-state.ts';
import {
  addStats,
  type SelectionStats,
  type StatsRequest,
} from '../../store/shard/selection-stats.ts';
import type { Scope } from '../../store/shard/shard.ts';
import type { SeriesStore } from '../../store/store.ts';
import { ShardLost } from '../../store/threads/link.ts';
import { adviceOnWidth } from './advice.ts';
import { REQUEST_SECONDS, type Size, samplesPerStep, scanSeconds } from './backend-cost.ts';
import { coveringSelector } from './find-selector.ts';
import { Freshness, type RecordedSeries } from './freshness.ts';
import { mergeRawResponses, mergeResponses, queryRawSamples, queryShards } from './merge-shards.ts';
import { withKeptSamples } from './past-retention.ts';

/** What an answer spared the backend. */
export interface Hit {
  /** What one window holds. */
  readonly size: Size;
  /** Over all steps. */
  readonly samplesSaved: number;
}

export interface BackedCacheOptions {
  readonly store: SeriesStore;
  readonly reader: Pick<SampleReader, 'read'>;
  /** The most samples to read for the window edges of one request. */
  readonly edgeSamples: number;
  readonly recorder: RecordedSeries;
  /** Syncs a selector until it has what the backend had at `time`, and all skipped pushes. */
  catchUp(selector: CachedSelector, time: number, signal: AbortSignal): Promise<void>;
  onAnswer(selector: CachedSelector, request: WindowRequest, hit: Hit): void;
}

/** One selector's part of a request: the state that it started on, and its side effects. */
interface Lookup<Asked extends Selection = Selection> {
  readonly selector: CachedSelector;
  readonly state: SelectorState;
  readonly holders: CachedSelector['holders'];
  /** The matchers of the earlier parts, whose series this one leaves out. */
  readonly except: Scope['except'];
  /** What was asked, with the matchers that pick it out of a wider subquery's results. */
  readonly selection: Asked;
  readonly span: Span;
  readonly signal: AbortSignal;
  readonly warnings: string[];
  readonly reads: Reason[];
}

/** Edges that make up more than this share of the span are not worth a separate read. */
const MAX_EDGE_SHARE = 0.5;
/** A window of up to this many samples costs the backend next to nothing. */
const SHORT_WINDOW = 256;
/** The backend sums this many samples in the time that one point of a graph takes here. */
const SAMPLES_PER_POINT = 128;
/** A smaller graph is quick either way. */
const MANY_POINTS = 100_000;

/** Answers from a store that has a backend. Whatever it cannot prove is a Miss. */
export class BackedCache implements SeriesSource {
  constructor(private readonly options: BackedCacheOptions) {}

  answer(request: WindowRequest, signal: AbortSignal): Promise<WindowResponse> {
    return withKeptSamples(this.options.store, request, spanOf(request), signal, (keeper) =>
      this.#answer(request, signal, keeper),
    ).catch(missIfLost);
  }

  rawSamples(selection: Selection, span: Span, signal: AbortSignal): Promise<RawResponse> {
    return withKeptSamples(this.options.store, selection, span, signal, (keeper) =>
      this.#rawSamples(selection, span, signal, keeper),
    ).catch(missIfLost);
  }

  async #answer(
    asked: WindowRequest,
    signal: AbortSignal,
    only?: CachedSelector,
  ): Promise<WindowResponse> {
    const { store, onAnswer } = this.options;
    const { selector, lookups } = this.#lookups(asked, spanOf(asked), signal, only);
    for (const lookup of lookups) this.#checkRecency(selector, lookup);
    const parts = await Promise.all(lookups.map((lookup) => this.#answerPart(lookup)));
    const responses = parts.map(({ response }) => response);
    const response = await new TimeSlice(signal).run(mergeResponses(responses, asked));
    const stats = parts.map((part) => part.stats).reduce(addStats);
    const [{ selection }] = lookups;
    const samplesSaved = samplesSavedBy(stats, selection);
    if (asked.effort === 'quick') {
      for (const lookup of lookups) lookup.selector.usedAt = store.options.now();
      onAnswer(selector, asked, { size: sizeOf(stats, selection), samplesSaved });
    }
    const reads = lookups.flatMap((lookup) => lookup.reads);
    const { columns, pools, inDoubt, warnings } = response;
    return { columns, pools, inDoubt, warnings, reads, selector: selector.text, samplesSaved };
  }

  async #answerPart(
    lookup: Lookup<WindowRequest>,
  ): Promise<{ response: WindowResponse; stats: SelectionStats }> {
    const { state, selection: request, warnings, signal } = lookup;
    const { call, reach, effort } = request;
    if (!call && !state.coverage.showsStaleness)
      throw new Miss('unsupported', 'the backend does not show when a series went stale');
    // An instant selector costs the backend less than a read, unless a group's rules share it.
    const mayRead = call || request.ruleTime !== undefined ? request.mayRead : undefined;
    const wantsWidth = isLongGraph(request);
    const stats = await this.#freshStats(lookup, { reach, wantsWidth }, mayRead);
    checkBucketWidth(stats, request);
    checkOwnCost(lookup, stats);
    if (effort === 'edges') await this.#readEdges(lookup, request, stats);
    const { store } = this.options;
    const response = await queryShards(store, scopeOf(lookup), request, stats.seriesInSpan, signal);
    checkStillCovered(lookup);
    return { response: { ...response, warnings }, stats };
  }

  async #rawSamples(
    selection: Selection,
    span: Span,
    signal: AbortSignal,
    only?: CachedSelector,
  ): Promise<RawResponse> {
    const { store } = this.options;
    const parts = this.#lookups(selection, span, signal, only).lookups.map(async (lookup) => {
      await this.#freshStats(lookup, {}, undefined);
      const { series } = await queryRawSamples(store, scopeOf(lookup), selection, span, signal);
      checkStillCovered(lookup);
      return { series, warnings: lookup.warnings };
    });
    return new TimeSlice(signal).run(mergeRawResponses(await Promise.all(parts), selection));
  }

  /** Keeps a selector that the operator did not configure from making short windows staler. */
  #checkRecency(selector: CachedSelector, lookup: Lookup<WindowRequest>): void {
    const {
      selection: request,
      state: { coverage },
    } = lookup;
    const { call, reach, maxError, mayRead, isExact, ruleTime } = request;
    if (selector.origin === 'config' || lookup.selector.spec.isRecorded) return;
    if (!mayRead || isExact || ruleTime !== undefined) return;
    const end = Math.min(spanOf(request).end, this.options.store.options.now());
    const missing = end - Math.max(coverage.readUntil, coverage.pushedUntil);
    if (missing > 0 && (!call || missing > maxError * reach))
      throw new Miss('sender_lag', 'the window is short, and the backend has newer samples');
  }

  /** Finds the selector that answers, and makes a lookup for each one that stores its series. */
  #lookups<Asked extends Selection>(
    asked: Asked,
    span: Span,
    signal: AbortSignal,
    only: CachedSelector | undefined,
  ): { selector: CachedSelector; lookups: Lookup<Asked>[] } {
    const { selector, matchers } = coveringSelector(
      this.options.store,
      asked,
      span,
      only && [only],
    );
    const selection = { ...asked, matchers };
    const lookups = selector.parts(asked.matchers).map((part, i, parts) => {
      const except = parts.slice(0, i).map((earlier) => earlier.matchers);
      const { state, holders } = part;
      return {
        selector: part,
        state,
        holders,
        except,
        selection,
        span,
        signal,
        warnings: [],
        reads: [],
      };
    });
    return { selector, lookups };
  }

  /**
   * Returns the selected series' statistics, after reading their newest samples if those are
   * missing. `mayRead` is false if the query forbids that read, undefined if it is not worth it.
   */
  async #freshStats(
    lookup: Lookup,
    wanted: Partial<StatsRequest>,
    mayRead: boolean | undefined,
  ): Promise<SelectionStats> {
    const { selector, state, selection, span, signal } = lookup;
    const { shards, options } = this.options.store;
    const { matchers, dialect, without } = selection;
    const matcherSet = { matchers, dialect, without };
    const collect = async (more?: Partial<StatsRequest>) => {
      const request = { span, ...wanted, ...more };
      const perShard = await shards.all('selectionStats', [state.id], matcherSet, request, signal);
      return perShard.flat().reduce(addStats);
    };
    const freshness = new Freshness(
      selector,
      selection,
      span,
      options.now(),
      this.options.recorder,
    );
    const stats = await collect(freshness.statsRequest);
    selector.askedWindows.record(stats.shortestWindow, options.now());
    const gap = freshness.gapGiven(stats);
    if (!gap) {
      lookup.warnings.push(...freshness.warningsGiven(stats));
      return stats;
    }

    const { kind, message } = gap;
    // An exact query reads the newest samples each time, and those of all the selector's series.
    if (selection.isExact && costsMoreToPoll(state, stats)) throw new Miss(kind, message);
    if (!mayRead) throw new Miss(kind, message, { needsRead: mayRead === false });
    try {
      await this.options.catchUp(selector, await gap.readUntil(options.now), signal);
    } catch (error) {
      throw new Miss(kind, `${message}, and ${messageOf(error)}`);
    }
    checkStillCovered(lookup);
    lookup.reads.push({ kind, message: `${message}, so the newest samples were read` });
    return collect();
  }

  /** Reads the raw samples of the buckets that the windows' ends cut through. */
  async #readEdges(lookup: Lookup, request: WindowRequest, stats: SelectionStats): Promise<void> {
    const { selector, state, reads, signal } = lookup;
    const { reader, store, edgeSamples } = this.options;
    const scope = scopeOf(lookup);
    const needs = await store.shards.all('edgesNeeded', scope, request, signal);
    const sampleCount = total(needs.map((need) => need.sampleCount));
    if (sampleCount === 0) return;
    const wanted = new SpanSet();
    for (const span of needs.flatMap(({ spans }) => spans)) wanted.add(span);
    const isTooMuch =
      sampleCount > edgeSamples ||
      total(wanted.spans.map(lengthOf)) > MAX_EDGE_SHARE * lengthOf(spanOf(request));
    if (isTooMuch || !request.mayRead)
      throw new Miss('wide_bound', "the window's edge is not at hand", { needsRead: !isTooMuch });

    const { matchers, subquerySpec } = request;
    const readResult = await reader
      .read({
        matchers,
        subquerySpec,
        spans: wanted.spans,
        purpose: 'edge',
        isAmbiguous: selector.isAmbiguous,
        maxSamples: edgeSamples,
        signal,
      })
      .catch((error) => {
        throw new Miss('wide_bound', `the window's edge is needed, and ${messageOf(error)}`);
      });
    const message = `the window's edge was read for ${stats.seriesInSpan} series`;
    reads.push({ kind: 'wide_bound', message });
    const { shards } = store;
    const storing = shards
      .split(readResult.series)
      .map((series, i) => shards.links[i].call('keepEdges', scope, request, wanted.spans, series));
    const mismatched = (await Promise.all(storing)).find((span) => span !== undefined);
    if (!mismatched) return;
    state.coverage.schedule.markDifferent(mismatched, store.options.now());
    const difference = 'the backend has other samples than the cache at the edge of a window';
    throw new Miss('not_covered', difference);
  }
}

function scopeOf({ state, except }: Lookup): Scope {
  return { setIds: [state.id], backendMinTime: state.coverage.backendMinTime, except };
}

/**
 * Checks coverage again after a wait, in which a read may have found an import or filled memory.
 */
function checkStillCovered({ selector, state, holders, span }: Lookup): void {
  if (selector.state !== state || selector.holders !== holders || !state.coverage.covers(span))
    throw new Miss('not_covered', `${selector.text} is being read afresh`);
}

function missIfLost(error: unknown): never {
  throw error instanceof ShardLost ? new Miss('not_covered', error.message) : error;
}

/** Whether this is a long graph of short windows, which would need most wide buckets read. */
function isLongGraph(request: WindowRequest): boolean {
  const { effort, reach, steps, maxError } = request;
  const isLong = steps.count > 1 && lengthOf(spanOf(request)) > 2 * (reach + 1);
  return isLong && effort === 'quick' && maxError < Infinity;
}

function checkBucketWidth({ width }: SelectionStats, request: WindowRequest): void {
  const { call, reach, maxError } = request;
  const allowed = call ? Math.floor(2 * maxError * reach) : 0;
  if (!(width > allowed)) return;
  const fix = adviceOnWidth(request);
  throw new Miss(
    'wide_bound',
    `the graph starts where a bucket spans ${formatDuration(width)}, which is too coarse for its window`,
    { fix },
  );
}

/** Leaves to the backend a large graph of few samples for each series, as of short-lived pods. */
function checkOwnCost(lookup: Lookup<WindowRequest>, stats: SelectionStats): void {
  const { selector, state, selection } = lookup;
  const { call, steps, mayRead, subquerySpec, effort } = selection;
  const { seriesInSpan, samples } = stats;
  const isSparse =
    steps.count > 1 &&
    seriesInSpan * steps.count > MANY_POINTS &&
    samples < SAMPLES_PER_POINT * seriesInSpan;
  if (!isSparse || effort !== 'quick' || subquerySpec) return;
  const fn = call && windowFunction(call.name);
  const isQuickThere = !fn || (fn.needs === 'totals' && !fn.isExtra);
  const mayPassOn = mayRead && !selector.spec.isRecorded && !state.coverage.problems.has('newest');
  if (isQuickThere && mayPassOn)
    throw new Miss(
      'too_large',
      'the backend is faster at a graph of so many series with so few samples',
    );
}

/** Whether a read of a whole selector's newest samples costs more than the query for a part. */
function costsMoreToPoll({ usage }: SelectorState, stats: SelectionStats): boolean {
  const { series, seriesInSpan, liveSeries, samples } = stats;
  const polled = (usage.series * liveSeries) / Math.max(series, 1);
  const query = REQUEST_SECONDS + scanSeconds({ series: seriesInSpan, samples });
  return scanSeconds({ series: polled, samples: 0 }) > query;
}

/** What the backend would go through for one of the request's windows. */
function sizeOf(stats: SelectionStats, { subquerySpec }: WindowRequest): Size {
  const { seriesInSpan: series, liveSeries, samples } = stats;
  return {
    series,
    liveSeries,
    samples: samples * (subquerySpec ? samplesPerStep(subquerySpec) : 1),
  };
}

function samplesSavedBy(stats: SelectionStats, request: WindowRequest): number {
  const { call, reach, steps, subquerySpec } = request;
  const { series, samples } = sizeOf(stats, request);
  if (subquerySpec) return samples + stats.samples * (steps.count - 1);
  const isLong = reach >= HOUR - 1 || samples > SHORT_WINDOW * series;
  return call && isLong ? samples * steps.count : 0;
}
