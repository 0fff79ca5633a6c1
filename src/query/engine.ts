import type { BackendClient } from '../backend/client.ts';
import type { BackendMonitor } from '../backend/monitor.ts';
import type { Tenancy } from '../backend/tenancy.ts';
import { describeWideBound, Miss } from '../cache/miss.ts';
import type { QueryLimits, Question, SeriesSource } from '../cache/question.ts';
import { isWindowFunction, WINDOW_FUNCTIONS } from '../functions/table.ts';
import { ApiError, quote } from '../model/errors.ts';
import { formatValue } from '../model/number-text.ts';
import { type Expr, nodesOf, typeOf } from '../promql/ast.ts';
import { describeType } from '../promql/check.ts';
import type { Dialect } from '../promql/dialect.ts';
import { formatExpr } from '../promql/format.ts';
import { ParseError, QueryLimitError } from '../promql/parse-error.ts';
import { parse } from '../promql/parser.ts';
import { BackendSource } from './backend-source.ts';
import { type Environment, evaluate } from './evaluate.ts';
import {
  describeHit,
  describeMiss,
  describeValue,
  type Explanation,
  partsOf,
  type Verdict,
} from './explain.ts';
import { checkMetricsQLQuery, checkMetricsQLValue } from './metricsql.ts';
import { invalidParameter, type QueryRequest } from './request.ts';
import type { Evaluation } from './value.ts';
import { leastCertain } from './vectors.ts';

export interface BackendLink {
  readonly client: BackendClient;
  readonly monitor: BackendMonitor;
  readonly tenancy: Tenancy;
}

export interface EngineOptions {
  readonly cache: SeriesSource;
  readonly backend: BackendLink | undefined;
  /** For when no backend has told its own. */
  readonly dialect: Dialect;
  readonly maxError: number;
  readonly limits: QueryLimits & { readonly queryBytes: number; readonly backendSamples: number };
  /** Whether asking this again would have it cached. */
  wouldLearn(question: Question): boolean;
}

export interface Caller {
  /** The request's headers that a backend should see. */
  readonly headers: Readonly<Record<string, string>>;
  readonly signal: AbortSignal;
}

/** Where a query is answered. A miss asks nothing of the backend until the caller acts on it. */
export type Plan = { readonly missed: readonly Question[] } & (
  | { readonly evaluation: Evaluation }
  | { readonly miss: Miss; evaluate(): Promise<Evaluation> }
  | { readonly miss: Miss; readonly passTo: BackendClient }
);

const EXTRA_NAMES = WINDOW_FUNCTIONS.filter((row) => row.isExtra).map((row) => row.name);
const EXTRA_CALL = new RegExp(String.raw`\b(?:${EXTRA_NAMES.join('|')})\s*\(`);

/** Answers a query from the cache, or says why the backend must. */
export class QueryEngine {
  constructor(private readonly options: EngineOptions) {}

  /** Rejects with an ApiError. */
  async plan(request: QueryRequest, caller: Caller): Promise<Plan> {
    const { backend } = this.options;
    const environment = await this.#environmentFor(request, caller);
    const { dialect, missed } = environment;
    let expr: Expr | undefined;
    try {
      expr = this.#parse(request, dialect);
      return { missed, evaluation: await this.#fromCache(expr, environment, caller) };
    } catch (miss) {
      if (!(miss instanceof Miss)) throw miss;
      if (!backend)
        throw new ApiError('execution', `${miss.message}, and there is no backend to ask`);
      if (request.cache === 'only')
        throw new ApiError('execution', `cache=only, but ${miss.message}`);
      const query = expr;
      return query && backendLacks(query, dialect)
        ? {
            missed,
            miss,
            evaluate: () => this.#fromRawSamples(query, environment, backend, caller),
          }
        : { missed, miss, passTo: backend.client };
    }
  }

  /** It asks nothing of the backend, and teaches the cache nothing. */
  async explain(request: QueryRequest, caller: Caller): Promise<Explanation> {
    const environment = { ...(await this.#environmentFor(request, caller)), mayRead: false };
    const expr = this.#parse({ ...request, cache: 'only' }, environment.dialect);
    const parts: Verdict[] = [];
    for (const part of partsOf(expr))
      if (part !== expr) parts.push(await this.#judge(part, environment, caller));
    return { ...(await this.#judge(expr, environment, caller)), parts };
  }

  async #judge(expr: Expr, shared: Environment, caller: Caller): Promise<Verdict> {
    const { backend, wouldLearn } = this.options;
    const environment: Environment = { ...shared, missed: [] };
    const attempt = (maxError: number) =>
      this.#fromCache(expr, { ...environment, maxError }, caller).catch((miss) => {
        if (miss instanceof Miss) return miss;
        throw miss;
      });
    const result = await attempt(environment.maxError);
    if (!(result instanceof Miss))
      return { expr: formatExpr(expr), ...describeHit(result), ...describeValue(result) };

    const verdict = { expr: formatExpr(expr), ...describeMiss(result, backend !== undefined) };
    if (environment.missed.some(wouldLearn))
      verdict.fix = `repeat the query, and it is learned; or ${verdict.fix}`;
    const loose = await attempt(Infinity);
    return loose instanceof Miss ? verdict : { ...verdict, ...describeValue(loose) };
  }

  async #environmentFor(request: QueryRequest, { signal }: Caller): Promise<Environment> {
    const { backend, cache, limits } = this.options;
    await backend?.monitor.identify();
    return {
      request,
      dialect: backend?.monitor.facts?.dialect ?? this.options.dialect,
      limits,
      signal,
      source: cache,
      maxError: request.maxError ?? this.options.maxError,
      mayRead: request.cache !== 'only',
      missed: [],
    };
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
    const { request, dialect, maxError } = environment;
    const { backend } = this.options;
    if (request.cache === 'off') throw new Miss('bypassed', 'cache=off was given');
    if (!backend) return warnOfWideBound(await evaluate(expr, environment), maxError);

    checkForBypass(expr, request, caller, backend);
    if (dialect.victoriaMetrics) checkMetricsQLQuery(expr, request);
    const evaluation = await evaluate(expr, environment);
    if (dialect.victoriaMetrics) checkMetricsQLValue(evaluation.value);
    return evaluation;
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
      return await evaluate(expr, { ...environment, source, maxError: Infinity });
    } catch (miss) {
      if (!(miss instanceof Miss)) throw miss;
      throw new ApiError(
        'execution',
        `${miss.message}, and the backend lacks a function in the query`,
      );
    }
  }
}

/** Throws a Miss for a request that the cache should stay out of. */
function checkForBypass(
  expr: Expr,
  request: QueryRequest,
  { headers }: Caller,
  { monitor, tenancy }: BackendLink,
): void {
  if (!nodesOf(expr).some((node) => 'matchers' in node)) {
    // Grafana's health check is `1+1`, and should fail when the backend is down.
    if (request.cache === 'only') return;
    throw new Miss('bypassed', 'the query selects no series');
  }
  const [parameter] = request.foreign.keys();
  if (parameter !== undefined) {
    throw new Miss('bypassed', `only the backend knows the parameter ${quote(parameter)}`, {
      fix: 'leave the parameter out',
    });
  }
  const header = tenancy.foreignHeader(headers);
  if (header) {
    throw new Miss(
      'bypassed',
      `the request's ${header} header is not the one that the cache reads with`,
      { fix: `leave the header out, or set it in backend.headers` },
    );
  }
  if (!monitor.facts) throw new Miss('bypassed', 'the backend has not said what version it is');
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

function warnOfWideBound(evaluation: Evaluation, maxError: number): Evaluation {
  const { value, warnings } = evaluation;
  const worst = value.type === 'vector' ? leastCertain(value.columns) : undefined;
  if (!worst || worst.error <= maxError) return evaluation;
  const [guess, low, high] = [worst.value, worst.low, worst.high].map(formatValue);
  const bound = describeWideBound(worst.error, maxError);
  return {
    ...evaluation,
    warnings: [
      ...warnings,
      `${bound}: the estimate ${guess} stands for a value from ${low} to ${high}`,
    ],
  };
}
