import { LRUCache } from 'lru-cache';
import { type Expr, typeOf } from '../promql/ast.ts';
import { describeType } from '../promql/check.ts';
import type { Dialect } from '../promql/dialect.ts';
import { ParseError, QueryLimitError } from '../promql/parse-error.ts';
import { parse } from '../promql/parser.ts';
import { resolve } from '../promql/resolve.ts';
import { WINDOW_FUNCTIONS } from '../series/functions/table.ts';
import { Miss, type ReasonKind } from '../store/request/miss.ts';
import { invalidParameter, type QueryRequest } from './request.ts';

const EXTRA_NAMES = WINDOW_FUNCTIONS.filter((fn) => fn.isExtra).map((fn) => fn.name);
const EXTRA_CALL = new RegExp(String.raw`\b(?:${EXTRA_NAMES.join('|')})\s*\(`);

/** Dashboards and rules repeat their queries. The size is in characters of query text. */
const parsed = new LRUCache<string, Expr>({
  maxSize: 2 ** 18,
  maxEntrySize: 2 ** 12,
  sizeCalculation: (_, key) => key.length,
});

/** Parses and resolves a query. A bad one is a Miss if it may be passed on, else an ApiError. */
export function parseExpr(
  { query, kind, steps, end }: QueryRequest,
  dialect: Dialect,
  maxBytes: number,
  mayPassOn: boolean,
): Expr | Miss {
  const bytes = Buffer.byteLength(query);
  if (bytes > maxBytes)
    throw invalidParameter(
      'query',
      `it is ${bytes} bytes long, over limits.query_bytes (${maxBytes})`,
    );
  let fault: string;
  let reason: ReasonKind = 'unsupported';
  try {
    const expr = parseOnce(query, dialect);
    const isRange = kind === 'range';
    if (!isRange || ['scalar', 'vector'].includes(typeOf(expr)))
      return resolve(expr, { steps, end, isRange, defaultStep: dialect.evaluationInterval });
    fault = `a range query needs a scalar or an instant vector, got ${describeType(expr)}`;
  } catch (error) {
    if (!(error instanceof ParseError)) throw error;
    if (error instanceof QueryLimitError) reason = 'too_large';
    fault = error.message;
  }
  // The backend may know more syntax, so let it decide, unless it lacks a function in the query.
  if (mayPassOn && (dialect.victoriaMetrics || !EXTRA_CALL.test(query)))
    return new Miss(reason, fault);
  throw invalidParameter('query', fault);
}

function parseOnce(query: string, dialect: Dialect): Expr {
  const key = JSON.stringify(dialect.options) + query;
  const known = parsed.get(key);
  if (known) return known;
  const expr = parse(query, { dialect, functions: WINDOW_FUNCTIONS });
  parsed.set(key, expr);
  return expr;
}
