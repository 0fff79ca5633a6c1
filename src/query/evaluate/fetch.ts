import { isCrossed, isExactColumn } from '../../base/column.ts';
import { type Labels, labelsJson } from '../../base/labels.ts';
import type { TimeSlice } from '../../base/time-slice.ts';
import { each, filtered, mapped, shouldYield, type Work } from '../../base/work.ts';
import { labelsTest, type Matcher } from '../../promql/matcher.ts';
import { windowFunction } from '../../series/functions/table.ts';
import type { Miss, Reason } from '../../store/request/miss.ts';
import { withPoolsEvaluated } from '../../store/request/pools.ts';
import type { Effort, WindowRequest, WindowResponse } from '../../store/request/window-request.ts';
import { type BoundsOrigin, type Series, seriesLike } from '../operators/scope.ts';
import { scanSeconds } from '../sources/backend-cost.ts';
import { includesKeptSamples } from '../sources/past-retention.ts';
import { reportCrossedBounds } from './crossed-bounds.ts';
import type { Environment } from './environment.ts';
import { subsetMatchers } from './subset-matchers.ts';
import { missOrThrow } from './value.ts';

/** The ways to get a series' result, from the cheapest to the exact one. */
const LEVELS = ['quick', 'thorough', 'edges', 'backend'] as const;
type Level = (typeof LEVELS)[number];

/** If the backend must answer for more than this share of the series, it gets the whole query. */
const MAX_BACKEND_SHARE = 0.5;

/** One fetched series and the level that answered it. Derived series name it as their origin. */
export class InputSeries {
  constructor(
    readonly fetch: Fetch,
    readonly labels: Labels,
    readonly level: Level,
  ) {}
}

/** What the fetches of one query share. They add to its warnings, reads and selectors. */
export interface FetchContext {
  readonly env: Environment;
  readonly timeSlice: TimeSlice;
  readonly warnings: Set<string>;
  readonly reads: Reason[];
  readonly selectors: Set<string>;
}

/** The result of one window request, which can be refined for some of its series. */
export class Fetch {
  /** The results, sorted by labels until they are refined. */
  series: readonly (Series & { readonly origin: InputSeries })[] = [];
  /** The series that may or may not belong in the result. */
  inDoubt: readonly InputSeries[] = [];
  /** Infinite if the backend should never be preferred, as for a subquery, whose inputs are unseen. */
  samplesSaved = 0;
  /** About how much of the backend's time the cache's answers have saved. */
  secondsSaved = 0;
  /** Set once the request cannot be answered here. */
  miss: Miss | undefined;
  /** Whether the windows reach samples that the cache has kept past the backend's retention. */
  isPastRetention = false;
  readonly #backend: Environment['backend'];

  constructor(
    readonly request: WindowRequest,
    private readonly context: FetchContext,
    /** Whether the enclosing call cannot be passed on, so a miss must be filled from here. */
    private readonly mustAnswer: boolean,
  ) {
    this.#backend = context.env.mustUseCache(request.matchers) ? undefined : context.env.backend;
  }

  /** Fetches all series at the cheapest level. Resolves to the cache's Miss, if there was one. */
  async load(): Promise<Miss | undefined> {
    const miss = await this.#askCache('quick', []).catch(missOrThrow);
    if (miss?.details.warning) {
      this.isPastRetention = true;
      this.context.warnings.add(miss.details.warning);
    }
    if (miss) await this.#askBackend(miss, []);
    if (this.mustAnswer) this.samplesSaved = Infinity;
    return miss;
  }

  /** Fetches these series again, one level up. Resolves to false if all have reached `last`. */
  async refine(inputs: readonly InputSeries[], why: Miss, last: Level): Promise<boolean> {
    // The backend's exact value for a shorter window would be further off than the estimate.
    const limit = this.isPastRetention ? 'thorough' : last;
    const next = await this.context.timeSlice.run(this.#nextLevel(inputs, limit));
    if (!next) return false;
    const { level, subset, share } = next;
    const { call, maxError, subquerySpec, dialect, mayRead } = this.request;

    // An instant selector costs the backend less than a read, and no edge makes a sketch exact.
    const edgesCanHelp = call && (maxError > 0 || windowFunction(call.name).needs === 'totals');
    if (level === 'thorough' || (level === 'edges' && edgesCanHelp)) {
      const miss = await this.#askCache(level, subset, why).catch(missOrThrow);
      if (!miss) return true;
      if (miss.details.needsRead || miss.kind !== 'wide_bound') {
        await this.#askBackend(miss.details.needsRead ? why.needingRead() : miss, []);
        return true;
      }
    }
    const isFew = share <= MAX_BACKEND_SHARE && !subquerySpec && !dialect.dropsNamesLate;
    if (isFew && !mayRead) this.miss = why.needingRead();
    else await this.#askBackend(why, subset, isFew);
    return true;
  }

  /** Picks the next level, matchers for the inputs, and the share of all series that they match. */
  *#nextLevel(
    inputs: readonly InputSeries[],
    last: Level,
  ): Work<{ level: Level; subset: Matcher[]; share: number } | undefined> {
    const refinable: Labels[] = [];
    let lowest = LEVELS.indexOf(last);
    yield* each(inputs, ({ level, labels }) => {
      if (LEVELS.indexOf(level) < LEVELS.indexOf(last)) refinable.push(labels);
      lowest = Math.min(lowest, LEVELS.indexOf(level));
    });
    if (refinable.length === 0) return undefined;
    const sources = new Set<Labels>();
    yield* each(this.series, ({ origin }) => sources.add(origin.labels));
    yield* each(this.inDoubt, ({ labels }) => sources.add(labels));
    const all = [...sources];
    const subset = yield* subsetMatchers(refinable, all);
    const chosen = yield* filtered(all, labelsTest(subset, true));
    return { level: LEVELS[lowest + 1], subset, share: chosen.length / all.length };
  }

  /** `why` is the reason for refining, and is unset on the first load. Rejects with a Miss. */
  async #askCache(effort: Effort, subset: readonly Matcher[], why?: Reason): Promise<undefined> {
    const { env, warnings } = this.context;
    const matchers = [...this.request.matchers, ...subset];
    // The newest samples are checked only on the first load.
    const request = { ...this.request, matchers, effort, isExact: this.request.isExact && !why };
    const answer = await env.cache.answer(request, env.signal);
    const response = answer.pools
      ? await this.context.timeSlice.run(withPoolsEvaluated(answer, request))
      : answer;
    this.isPastRetention ||= includesKeptSamples(response.warnings);
    const crossed = response.columns.find(isCrossed);
    const name = request.call?.name ?? 'a sample';
    if (crossed) reportCrossedBounds(`${name} of ${labelsJson(crossed.source)}`, env, warnings);
    for (const read of response.reads ?? [])
      this.context.reads.push(why ? followedBy(why, read.message) : read);
    if (!why) {
      const { columns, samplesSaved: samples = 0 } = response;
      this.samplesSaved = request.subquerySpec ? Infinity : samples;
      // A cluster member of an earlier version gives no figure for a subquery.
      this.secondsSaved = samples < Infinity ? scanSeconds({ series: columns.length, samples }) : 0;
    }
    await this.context.timeSlice.run(this.#merge(response, effort, subset));
  }

  /** Gets exact results from the backend if that is allowed and worth it; otherwise sets `miss`. */
  async #askBackend(why: Miss, subset: readonly Matcher[], isWorthIt = false): Promise<void> {
    const { env, timeSlice, reads } = this.context;
    if (!(this.#backend && this.request.mayRead && (isWorthIt || this.mustAnswer))) {
      this.miss = why;
      return;
    }
    const matchers = [...this.request.matchers, ...subset];
    const response = await this.#backend.answer({ ...this.request, matchers }, env.signal);
    reads.push(subset.length > 0 ? followedBy(why, 'the backend answered for some series') : why);
    const share = subset.length > 0 ? response.columns.length / this.series.length : 1;
    this.secondsSaved *= share < 1 ? 1 - share : 0;
    await timeSlice.run(this.#merge(response, 'backend', subset));
  }

  /** Replaces the series that `subset` matches with those of the response. */
  *#merge(response: WindowResponse, level: Level, subset: readonly Matcher[]): Work<void> {
    for (const warning of response.warnings) this.context.warnings.add(warning);
    if (response.selector) this.context.selectors.add(response.selector);
    const isReplaced = labelsTest(subset, true);
    const stays = (input: InputSeries) => !isReplaced(input.labels);
    const series = yield* mapped(response.columns, (column) => {
      // Crossed bounds are swapped, and then allow any value.
      const valid = isCrossed(column) ? { ...column, low: column.high, high: column.low } : column;
      const input = new InputSeries(this, column.source, level);
      return seriesLike(valid, column.labels, input) as Fetch['series'][number];
    });
    const inDoubt = yield* mapped(
      response.inDoubt,
      (labels) => new InputSeries(this, labels, level),
    );
    this.series = (yield* filtered(this.series, ({ origin }) => stays(origin))).concat(series);
    this.inDoubt = (yield* filtered(this.inDoubt, stays)).concat(inDoubt);
  }
}

/** Extends a reason with what was done about it. */
export function followedBy({ kind, message }: Reason, action: string): Reason {
  return { kind, message: `${message}, so ${action}` };
}

/** The origin of a series' bounds. An exact series has none. */
export function originOf(series: Series): BoundsOrigin {
  return (!isExactColumn(series) && series.origin) || NO_ORIGIN;
}

const NO_ORIGIN: BoundsOrigin = [];

/** Flattens an origin into its inputs, each listed once. */
export function* inputsOf(origin: BoundsOrigin): Work<InputSeries[]> {
  const inputs: InputSeries[] = [];
  const found = new Set([origin]);
  for (const next of found) {
    if (next instanceof InputSeries) inputs.push(next);
    else yield* each(next as readonly BoundsOrigin[], (part) => found.add(part));
    if (shouldYield(1)) yield;
  }
  return inputs;
}
