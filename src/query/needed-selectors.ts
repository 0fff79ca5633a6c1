import { HOUR } from '../base/duration.ts';
import { childrenOf, type Expr, nodesOf, typeOf } from '../promql/ast.ts';
import { constantValue } from '../promql/constants.ts';
import type { Dialect } from '../promql/dialect.ts';
import { resolve } from '../promql/resolve.ts';
import { subquerySpecOf } from '../promql/subquery.ts';
import { isWindowFunction, windowFunction } from '../series/functions/table.ts';
import type { SketchName } from '../sketch/table.ts';
import type { SelectorSpec } from '../store/selectors/selector.ts';
import { mergeSpecs, needsRawSamples, sketchesFor } from './sources/specs.ts';

/** A query that is evaluated for times up to `age` ago. */
interface AgedQuery {
  readonly expr: Expr;
  readonly age: number;
}

/** One place where a query reads series: a selector, or a subquery that can be cached. */
export interface Read {
  readonly node: Expr;
  /** The smallest selector that answers it. */
  readonly spec: SelectorSpec;
  /** Equal for reads of the same series. */
  readonly key: string;
  readonly functionName: string | undefined;
  /** The length of time whose samples it goes through. */
  readonly range: number;
  /** False if only the backend can answer it, whatever is cached. */
  readonly isCacheable: boolean;
}

/** The selectors to cache so that each query can be answered. */
export function neededSelectors(
  queries: readonly AgedQuery[],
  dialect: Dialect,
  isBacked: boolean,
): SelectorSpec[] {
  const reads = queries.flatMap((query) => readsOf(query, dialect, isBacked));
  return mergeReads(reads.filter(({ isCacheable }) => isCacheable));
}

/** One selector for all the reads of the same series. */
export function mergeReads(reads: readonly Read[]): SelectorSpec[] {
  const specs = new Map<string, SelectorSpec>();
  for (const { key, spec } of reads) specs.set(key, mergeSpecs(specs.get(key) ?? spec, spec));
  return [...specs.values()];
}

export function readsOf(query: AgedQuery, dialect: Dialect, isBacked: boolean): Read[] {
  /** The enclosing subqueries evaluate `node` over `outerRange`, and as far back as `before`. */
  function visit(node: Expr, before: number, outerRange: number, functionName?: string): Read[] {
    if (node.kind !== 'subquery' && !('matchers' in node)) {
      const name =
        node.kind === 'call' && isWindowFunction(node.signature) ? node.signature.name : undefined;
      return childrenOf(node).flatMap((child) =>
        visit(child, before, outerRange, 'range' in child ? name : undefined),
      );
    }
    const ownRange = 'range' in node ? Number(node.range) : dialect.lookbackDelta;
    const window = before + Math.max(Number(node.offset ?? 0), 0) + ownRange;
    const range = outerRange + ownRange;
    // Stored series have `theta` for it, and standalone, `elastic` could not get their history.
    const keepsTheta = !isBacked && functionName === 'topk_over_time';
    const sketches: SketchName[] = keepsTheta ? ['theta'] : sketchesFor(functionName);
    // A window this long reaches past the raw samples.
    const isPastRaw = isBacked && window > HOUR && needsRawSamples(functionName);
    const readOf = (spec: SelectorSpec, isCacheable: boolean): Read[] => {
      const key = JSON.stringify([spec.matchers, spec.subquerySpec]);
      return [{ node, spec, key, functionName, range, isCacheable }];
    };
    if (node.kind !== 'subquery') {
      const isAdjusted =
        dialect.adjustsCounters && functionName && windowFunction(functionName).takesCounter;
      return readOf({ matchers: node.matchers, window, sketches }, !(isPastRaw || isAdjusted));
    }
    const subquerySpec =
      isBacked && node.step !== undefined && canCacheSubquery(node.inner, dialect)
        ? subquerySpecOf(node.inner, Number(node.step))
        : undefined;
    return subquerySpec
      ? readOf({ matchers: [], subquerySpec, window, sketches }, !isPastRaw)
      : visit(node.inner, window, range);
  }

  const steps = { first: 0, interval: 1, count: 1 };
  const range = { steps, end: 0, isRange: false, defaultStep: dialect.evaluationInterval };
  return visit(resolve(query.expr, range), query.age, 0);
}

/** Whether a subquery's inner expression can be cached from the backend's range queries. */
export function canCacheSubquery(inner: Expr, dialect: Dialect): boolean {
  return !dialect.victoriaMetrics && !dialect.dropsNamesLate && !nodesOf(inner).some(isExtraCall);
}

/** What is wrong with the parameters of an extra function's call, if they are constants. */
export function parameterFault(expr: Expr): string | undefined {
  if (expr.kind !== 'call' || !isExtraCall(expr)) return undefined;
  const { name, check } = windowFunction(expr.signature.name);
  const scalars = expr.args.filter((arg) => typeOf(arg) === 'scalar').map(constantValue);
  const fault = scalars.every((scalar) => scalar !== undefined) && check?.(scalars);
  return fault ? `${name}: ${fault}` : undefined;
}

/** Whether `expr` calls a function that Prometheus lacks. */
export function isExtraCall(expr: Expr): boolean {
  return (
    expr.kind === 'call' && isWindowFunction(expr.signature) && expr.signature.isExtra === true
  );
}
