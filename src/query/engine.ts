import type { BackendClient } from '../backend/client.ts';
import type { BackendMonitor } from '../backend/monitor.ts';
import { describeWideBound, Miss } from '../cache/miss.ts';
import type { QueryLimits, SeriesSource } from '../cache/question.ts';
import { isWindowFunction, WINDOW_FUNCTIONS } from '../functions/table.ts';
import { ApiError, quote } from '../model/errors.ts';
import { formatValue } from '../model/number-text.ts';
import { type Expr, nodesOf, typeOf } from '../promql/ast.ts';
import { describeType } from '../promql/check.ts';
import type { Dialect } from '../promql/dialect.ts';
import { ParseError, QueryLimitError } from '../promql/parse-error.ts';
import { parse } from '../promql/parser.ts';
import { BackendSource } from './backend-source.ts';
import { type Environment, evaluate } from './evaluate.ts';
import { checkMetricsQLQuery, checkMetricsQLValue } from './metricsql.ts';
import { invalidParameter, type QueryRequest } from './request.ts';
import type { Evaluation } from './value.ts';
import { leastCertain } from './vectors.ts';

export interface BackendLink {
  readonly client: BackendClient;
  readonly monitor: BackendMonitor;
}

export interface EngineOptions {
  readonly cache: SeriesSource;
  readonly backend: BackendLink | undefined;
  /** For when no backend has told its own. */
  readonly dialect: Dialect;
  readonly maxError: number;
  readonly limits: QueryLimits & { readonly queryBytes: number; readonly backendSamples: number };
}

export interface Caller {
  /** The request's headers that a backend should see. */
  readonly headers: Readonly<Record<string, string>>;
  readonly signal: AbortSignal;
}

/** Where a query is answered. Nothing is asked of the backend until the caller acts on it. */
export type Plan =
  | { readonly source: 'cache'; evaluate(): Evaluation }
  | { readonly source: 'backend'; readonly miss: Miss; evaluate(): Promise<Evaluation> }
  | { readonly source: 'backend'; readonly miss: Miss; readonly passTo: BackendClient };

const EXTRA_NAMES = WINDOW_FUNCTIONS.filter((row) => row.isExtra).map((row) => row.name);
const EXTRA_CALL = new RegExp(String.raw`\b(?:${EXTRA_NAMES.join('|')})\s*\(`);

/** Answers a query from the cache, or says why the backend must. */
export class QueryEngine {
  constructor(private readonly options: EngineOptions) {}

  /** Rejects with an ApiError. */
  async plan(request: QueryRequest, caller: Caller): Promise<Plan> {
    const { backend, cache, limits } = this.options;
    await backend?.monitor.identify();
    const dialect = backend?.monitor.facts?.dialect ?? this.options.dialect;
    const environment = {
      request,
      dialect,
      limits,
      signal: caller.signal,
      source: cache,
      maxError: Infinity,
    };

    let expr: Expr | undefined;
    try {
      expr = this.#parse(request, dialect);
      const evaluation = await this.#fromCache(expr, environment, caller);
      return { source: 'cache', evaluate: () => evaluation };
    } catch (miss) {
      if (!(miss instanceof Miss)) throw miss;
      if (!backend)
        throw new ApiError('execution', `${miss.message}, and there is no backend to ask`);
      if (request.cache === 'only')
        throw new ApiError('execution', `cache=only, but ${miss.message}`);
      const query = expr;
      return query && backendLacks(query, dialect)
        ? {
            source: 'backend',
            miss,
            evaluate: () => this.#fromRawSamples(query, environment, backend, caller),
          }
        : { source: 'backend', miss, passTo: backend.client };
    }
  }

  #parse({ query, kind, cache }: QueryRequest, dialect: Dialect): Expr {
    const { backend, limits } = this.options;
    const bytes = Buffer.byteLength(query);
    if (bytes > limits.queryBytes) {
      throw invalidParameter(
        'query',
        `it is ${bytes} bytes long, over limits.query_bytes (${limits.queryBytes})`,
      );
    }
    let fault: string;
    try {
      const expr = parse(query, { dialect, functions: WINDOW_FUNCTIONS });
      if (kind === 'instant' || ['scalar', 'vector'].includes(typeOf(expr))) return expr;
      fault = `a range query needs a scalar or an instant vector, got ${describeType(expr)}`;
    } catch (error) {
      if (!(error instanceof ParseError)) throw error;
      if (error instanceof QueryLimitError) throw invalidParameter('query', error.message);
      fault = error.message;
    }
    // The backend may know more syntax, and has the last word, unless it lacks a function anyway.
    const backendCanJudge =
      backend?.monitor.facts && (dialect.victoriaMetrics || !EXTRA_CALL.test(query));
    if (backendCanJudge && cache !== 'only') throw new Miss('unsupported', fault);
    throw invalidParameter('query', fault);
  }

  async #fromCache(expr: Expr, environment: Environment, caller: Caller): Promise<Evaluation> {
    const { request, dialect } = environment;
    const maxError = request.maxError ?? this.options.maxError;
    if (request.cache === 'off') throw new Miss('bypassed', 'cache=off was given');
    if (!this.options.backend) return warnOfWideBound(await evaluate(expr, environment), maxError);

    const reason = this.#reasonToBypass(expr, request, caller, maxError);
    if (reason) throw new Miss('bypassed', reason);
    if (dialect.victoriaMetrics) checkMetricsQLQuery(expr, request);
    const evaluation = await evaluate(expr, { ...environment, maxError });
    if (dialect.victoriaMetrics) checkMetricsQLValue(evaluation.value);
    return evaluation;
  }

  #reasonToBypass(
    expr: Expr,
    request: QueryRequest,
    { headers }: Caller,
    maxError: number,
  ): string | undefined {
    if (!nodesOf(expr).some((node) => 'matchers' in node)) {
      // Grafana's health check is `1+1`, and should fail when the backend is down.
      return request.cache === 'only' ? undefined : 'the query selects no series';
    }
    const [foreign] = request.foreign.keys();
    if (foreign !== undefined) return `only the backend knows the parameter ${quote(foreign)}`;
    if ('x-scope-orgid' in headers) return 'the request names a tenant';
    if (maxError === 0) return 'max_error=0 needs samples that may still be on their way';
    return this.options.backend?.monitor.facts
      ? undefined
      : 'the backend has not said what version it is';
  }

  async #fromRawSamples(
    expr: Expr,
    environment: Environment,
    { client, monitor }: BackendLink,
    { headers }: Caller,
  ): Promise<Evaluation> {
    if (!monitor.facts)
      throw new ApiError('unavailable', `the backend's version is unknown: ${monitor.problem}`);
    const maxSamples = this.options.limits.backendSamples;
    const source = new BackendSource(client, {
      headers,
      params: environment.request.foreign,
      maxSamples,
    });
    try {
      return await evaluate(expr, { ...environment, source });
    } catch (miss) {
      if (!(miss instanceof Miss)) throw miss;
      throw new ApiError(
        'execution',
        `${miss.message}, and the backend lacks a function in the query`,
      );
    }
  }
}

/** MetricsQL has most of the extra functions, so it gets those that are part of a larger query. */
function backendLacks(expr: Expr, dialect: Dialect): boolean {
  return dialect.victoriaMetrics ? isExtraCall(expr) : nodesOf(expr).some(isExtraCall);
}

function isExtraCall(expr: Expr): boolean {
  return (
    expr.kind === 'call' && isWindowFunction(expr.signature) && expr.signature.isExtra === true
  );
}

function warnOfWideBound({ value, warnings }: Evaluation, maxError: number): Evaluation {
  const worst = value.type === 'vector' ? leastCertain(value.columns) : undefined;
  if (!worst || worst.error <= maxError) return { value, warnings };
  const [guess, low, high] = [worst.value, worst.low, worst.high].map(formatValue);
  const bound = describeWideBound(worst.error, maxError);
  return {
    value,
    warnings: [
      ...warnings,
      `${bound}: the estimate ${guess} stands for a value from ${low} to ${high}`,
    ],
  };
}
