import { LRUCache } from 'lru-cache';
import { formatDuration, MINUTE } from '../base/duration.ts';
import { ApiError } from '../base/errors.ts';
import { QueryTooLarge } from '../base/query-too-large.ts';
import { type Expr, nodesOf, selectorsOf } from '../promql/ast.ts';
import type { Dialect } from '../promql/dialect.ts';
import type { Matcher } from '../promql/matcher.ts';
import type { BackendClient } from '../remote/backend/client.ts';
import type { BackendMonitor } from '../remote/backend/monitor.ts';
import { IncompleteResult } from '../remote/backend/query-api.ts';
import type { Tenancy } from '../remote/backend/tenancy.ts';
import { windowFunction } from '../series/functions/table.ts';
import { Miss } from '../store/request/miss.ts';
import type { QueryLimits, SeriesSource, WindowRequest } from '../store/request/window-request.ts';
import { bypassSource, reasonToBypass } from './bypass.ts';
import type { Environment } from './evaluate/environment.ts';
import { evaluate } from './evaluate/evaluate.ts';
import { type Evaluation, missOrThrow } from './evaluate/value.ts';
import { reasonToLeaveQuery } from './metricsql.ts';
import { isExtraCall } from './needed-selectors.ts';
import { parseExpr } from './parse-query.ts';
import { ResultsPlanner } from './plan-results.ts';
import type { QueryRequest } from './request.ts';
import type { CachedQuery, ClientRequest, Source } from './results/cached-query.ts';
import type { Graph } from './results/graph.ts';
import type { ResultCache } from './results/result-cache.ts';
import { BackendSource } from './sources/backend-source.ts';
import type { RecordedSeries } from './sources/freshness.ts';

export interface BackendLink {
  readonly client: BackendClient;
  readonly monitor: BackendMonitor;
  readonly tenancy: Tenancy;
}

export interface EngineOptions {
  readonly recorder: RecordedSeries;
  readonly cache: SeriesSource;
  readonly isCluster: boolean;
  readonly backend: BackendLink | undefined;
  readonly results?: ResultCache;
  /** The dialect to use until a backend reports its own. */
  readonly dialect: Dialect;
  maxError(): number;
  readonly limits: QueryLimits & { readonly queryBytes: number; readonly backendSamples: number };
  /** False only if no cached selector has any of these series. */
  mayBeCached(matchers: readonly Matcher[]): boolean;
  /** Whether repeating this request would get its selector cached. */
  wouldLearn(request: WindowRequest): boolean;
  /** Called with the backend's time that an evaluation saved, for queries and rules alike. */
  onSaving?(seconds: number): void;
  onCrossedBounds?(message: string, query: string): void;
}

export interface Caller {
  /** The client's headers that a backend should see. */
  readonly headers: Readonly<Record<string, string>>;
  readonly signal: AbortSignal;
  /** How the query would be passed on. Unset for a rule, whose results are not kept. */
  readonly http?: ClientRequest;
  /** Collects the window requests that the cache could not answer. */
  readonly missed?: WindowRequest[];
  /** When a rule was due. It must see all that the backend had then, and earlier rules' results. */
  readonly ruleTime?: number;
}

export interface ParsedQuery {
  readonly request: QueryRequest;
  readonly dialect: Dialect;
  /** A Miss if only the backend can parse the query. */
  readonly expr: Expr | Miss;
}

export interface QueryPlan extends ParsedQuery {
  readonly caller: Caller;
  /** Whether rules' results must come from the cache, because the backend may lack them. */
  readonly usesRecorded: boolean;
  /** Set if the backend's results for the query may be kept. */
  readonly results?: CachedQuery;
  /** The sources and limits to evaluate with, or a Miss if the cache stays out of the query. */
  readonly environment: Environment | Miss;
}

/** A query's result, or why the whole query must be passed on to the backend. */
export type QueryOutcome =
  { readonly evaluation: Evaluation } | { readonly miss: Miss; readonly passTo: BackendClient };

/** Evaluating this many points takes about 100 ms. */
const MANY_POINTS = 250_000;

/** The steps of a query. `serveQuery`, in app/http/query-routes.ts, shows them in order. */
export class QueryEngine {
  /** Queries whose mixed answer recently cost the backend more than the whole query would have. */
  readonly #cheaperPassedOn = new LRUCache<string, true>({ max: 1000, ttl: 10 * MINUTE });
  /** Keys of graphs that take longer to evaluate here than their new steps take the backend. */
  readonly #fasterFromResults = new LRUCache<string, true>({ max: 1000 });

  constructor(readonly options: EngineOptions) {}

  get knownDialect(): Dialect {
    return this.options.backend?.monitor.info?.dialect ?? this.options.dialect;
  }

  /** Returns the dialect, after a brief wait if the backend has not yet reported its own. */
  async dialect(): Promise<Dialect> {
    await this.options.backend?.monitor.identify();
    return this.knownDialect;
  }

  /** Runs every step but the reply, for rules and warm-up. Rejects with an ApiError. */
  async answer(request: QueryRequest, caller: Caller): Promise<QueryOutcome> {
    return this.fetchAndEvaluate(this.planQuery(await this.parseQuery(request), caller));
  }

  /** Parses the PromQL in the backend's dialect. Rejects with an ApiError. */
  async parseQuery(request: QueryRequest): Promise<ParsedQuery> {
    const { backend, limits } = this.options;
    const dialect = await this.dialect();
    const mayPassOn = backend?.monitor.info !== undefined && request.cache !== 'only';
    const expr = request.miss ?? parseExpr(request, dialect, limits.queryBytes, mayPassOn);
    return { request, dialect, expr };
  }

  /**
   * Decides which caches take part, and what the backend may be asked. Reads no data. A query is
   * answered by the first of these that can:
   * 1. Results that are held, which are exact and cost nothing.
   * 2. The summaries, with results or the backend for the operands that they lack. A graph of
   *    short windows skips this step if none of its series is cached, or if it has proved large.
   * 3. Results, after the missing steps have been read.
   * 4. The backend.
   */
  planQuery(query: ParsedQuery, caller: Caller, mayUseRecorded = true): QueryPlan {
    const { backend, recorder } = this.options;
    const { request, dialect, expr } = query;
    const usesRecorded =
      mayUseRecorded &&
      backend !== undefined &&
      !(expr instanceof Miss) &&
      (caller.ruleTime !== undefined || recorder.isStuck) &&
      selectorsOf(expr).some((matchers) => recorder.selects(matchers));
    const planner = usesRecorded ? undefined : this.#resultsPlanner(request, caller);
    const results = planner?.whole(expr);
    const environment =
      expr instanceof Miss
        ? expr
        : (this.#reasonToSkipSummaries(request, results?.graph) ??
          this.#environmentFor(expr, query, caller, usesRecorded, planner));
    return { request, dialect, expr, caller, usesRecorded, results, environment };
  }

  /** Evaluates the query, fetching each selector as it is reached. Rejects with an ApiError. */
  async fetchAndEvaluate(planned: QueryPlan): Promise<QueryOutcome> {
    const { expr, request, caller, dialect, usesRecorded } = planned;
    const result = await evaluatePlan(planned);
    if (!(result instanceof Miss)) {
      if (result.isCheaperPassedOn) this.#cheaperPassedOn.set(request.query, true);
      this.options.onSaving?.(result.savedSeconds);
      const graph = planned.results?.graph;
      if (graph?.hasShortWindows && result.points > MANY_POINTS)
        this.#fasterFromResults.set(graph.key, true);
      return { evaluation: applyLimit(result, request, dialect) };
    }
    if (expr instanceof Miss || !usesRecorded) return this.#passOn(result, planned);
    // Try again with the backend's help. A rule first waits until it has the earlier results.
    if (caller.ruleTime !== undefined) await this.options.recorder.deliver(selectorsOf(expr));
    return this.fetchAndEvaluate(this.planQuery(planned, caller, false));
  }

  #reasonToSkipSummaries({ cache }: QueryRequest, graph: Graph | undefined): Miss | undefined {
    const { backend, mayBeCached } = this.options;
    if (!graph?.hasShortWindows || cache !== 'on') return undefined;
    // Trying anyway would only teach the learner, which passes over such graphs.
    if (!graph.selectors.some(mayBeCached))
      return new Miss('not_cached', 'no cached selector covers the query');
    if (!(backend?.monitor.isUp && this.#fasterFromResults.get(graph.key))) return undefined;
    return new Miss('not_covered', "the graph is large, so the backend's results for it are kept");
  }

  #resultsPlanner(request: QueryRequest, { http, headers }: Caller): ResultsPlanner | undefined {
    const { backend, results } = this.options;
    const info = backend?.monitor.info;
    if (!(results && info && http) || request.kind !== 'range' || request.miss) return undefined;
    if (request.cache === 'off' || backend.tenancy.foreignHeader(headers)) return undefined;
    const isExact = (request.maxError ?? this.options.maxError()) === 0;
    return new ResultsPlanner(results, request, http, info, isExact);
  }

  #environmentFor(
    expr: Expr,
    { request, dialect }: ParsedQuery,
    { headers, signal, ruleTime, missed = [] }: Caller,
    usesRecorded: boolean,
    results: ResultsPlanner | undefined,
  ): Environment | Miss {
    const { backend, cache, limits, recorder } = this.options;
    const isRule = ruleTime !== undefined;
    const mustUseCache = (matchers: readonly Matcher[]) =>
      usesRecorded && recorder.selects(matchers);
    const hasExtras = backendLacksFunction(expr, dialect);
    const canPassOn = (part: Expr) =>
      !(hasExtras && nodesOf(part).some(isExtraCall)) && !selectorsOf(part).some(mustUseCache);
    const isLocalOnly = !canPassOn(expr);
    // A rule such as `vector(1)` needs nothing from the backend.
    const isConstant = isRule && selectorsOf(expr).length === 0;
    const bypass = isConstant ? undefined : reasonToBypass(expr, request, headers, backend);
    if (bypass && !(backend && isLocalOnly)) return bypass;
    if (backend && isLocalOnly && !backend.monitor.info) {
      const { problem } = backend.monitor;
      throw new ApiError('unavailable', `the backend's version is unknown: ${problem}`);
    }
    const differs = dialect.victoriaMetrics && !isLocalOnly && reasonToLeaveQuery(expr, request);
    if (differs) return differs;

    const params = new URLSearchParams(request.foreign);
    if (request.lookbackDelta) params.set('lookback_delta', formatDuration(request.lookbackDelta));
    const reading = { headers, params, maxSamples: limits.backendSamples, mustBeComplete: isRule };
    const maxError = request.maxError ?? this.options.maxError();
    const isCheaperPassedOn = this.#cheaperPassedOn.has(request.query);
    return {
      request,
      dialect,
      limits,
      maxError,
      isExact: maxError === 0 && !isRule,
      signal,
      cache: bypass ? bypassSource(bypass) : withRuleTime(ruleTime, cache),
      backend: backend && new BackendSource(backend.client, reading),
      results,
      mayRead: request.cache !== 'only',
      mayMix: !dialect.victoriaMetrics && !dialect.dropsNamesLate && !isCheaperPassedOn,
      pushesDown: this.options.isCluster,
      canPassOn: isLocalOnly ? canPassOn : () => true,
      mustUseCache,
      onCrossedBounds: (message) => this.options.onCrossedBounds?.(message, request.query),
      missed: bypass ? [] : missed,
    };
  }

  /** Hands a missed query to the backend, or throws an ApiError that says why it cannot. */
  async #passOn(miss: Miss, { expr, request, dialect, caller }: QueryPlan): Promise<QueryOutcome> {
    const { backend, recorder } = this.options;
    const isParsed = !(expr instanceof Miss);
    if (backend && request.cache !== 'only' && !(isParsed && backendLacksFunction(expr, dialect))) {
      // Flush rules' batched results. A rule has done so already; a query goes on if this fails.
      if (isParsed && caller.ruleTime === undefined && !recorder.isStuck)
        await recorder.deliver(selectorsOf(expr)).catch(() => {});
      return { miss, passTo: backend.client };
    }
    const { kind, message } = miss;
    if (kind === 'error' || kind === 'too_large') throw new ApiError('execution', message);
    if (!backend) throw new ApiError('execution', `${message}, and there is no backend to ask`);
    if (request.cache === 'only') throw new ApiError('execution', `cache=only, but ${message}`);
    throw new ApiError('execution', `${message}, and the backend lacks a function in the query`);
  }
}

/** Evaluates a plan once, with no fallback. */
export async function evaluatePlan({ expr, environment }: QueryPlan): Promise<Evaluation | Miss> {
  if (expr instanceof Miss) return expr;
  if (environment instanceof Miss) return environment;
  return evaluate(expr, environment).catch((error) => {
    if (error instanceof QueryTooLarge) return new Miss('too_large', error.message);
    // When the backend fails at a part, it gets the whole query, to report the error its own way.
    const isPassedOn = error instanceof IncompleteResult && environment.canPassOn(expr);
    return isPassedOn ? new Miss('error', error.message) : missOrThrow(error);
  });
}

/** The X-Promsketch-Source of a query that was evaluated here. */
export function sourceOf({ reads, selectors }: Evaluation): Source {
  if (reads.length === 0) return 'cache';
  return selectors.length > 0 ? 'mixed' : 'backend';
}

function withRuleTime(ruleTime: number | undefined, cache: SeriesSource): SeriesSource {
  if (ruleTime === undefined) return cache;
  return {
    answer: (request, signal) => cache.answer({ ...request, ruleTime }, signal),
    rawSamples: (selection, span, signal) =>
      cache.rawSamples({ ...selection, ruleTime }, span, signal),
  };
}

/** MetricsQL has most of the extra functions. They count as lacking only as the whole query. */
function backendLacksFunction(expr: Expr, dialect: Dialect): boolean {
  const extras = nodesOf(expr).filter(isExtraCall);
  if (!dialect.victoriaMetrics) return extras.length > 0;
  return extras.some(
    (call) =>
      call === expr || (call.kind === 'call' && !windowFunction(call.signature.name).inMetricsQL),
  );
}

function applyLimit(evaluation: Evaluation, { limit }: QueryRequest, dialect: Dialect): Evaluation {
  const { value, warnings } = evaluation;
  if (limit === 0 || !dialect.atLeast('3.2') || value.type === 'string') return evaluation;
  if ((value.type === 'matrix' ? value.series : value.columns).length <= limit) return evaluation;
  return {
    ...evaluation,
    value:
      value.type === 'matrix'
        ? { ...value, series: value.series.slice(0, limit) }
        : { ...value, columns: value.columns.slice(0, limit) },
    warnings: [...warnings, 'results truncated due to limit'],
  };
}
