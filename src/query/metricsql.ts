// Where VictoriaMetrics would answer differently from Prometheus, it must answer itself.

import { isWindowFunction } from '../functions/table.ts';
import type { Vector } from '../operators/scope.ts';
import { type Binary, childrenOf, type Expr, typeOf } from '../promql/ast.ts';
import { constantValue } from '../promql/constants.ts';
import { formatExpr } from '../promql/format.ts';
import { OPERATORS } from '../promql/operators.ts';
import { Miss } from '../question/miss.ts';
import type { QueryRequest } from './request.ts';

/** From this many points on, it moves a range query's steps onto multiples of the step. */
const FEWEST_ALIGNED_POINTS = 50;
const SAME_AGGREGATIONS = ['sum', 'avg', 'min', 'max', 'count'];
/** Of the functions beyond Prometheus, it has all but these. */
export const MISSING_FROM_METRICSQL = /^(?:entropy|l1|l2|topk)_over_time$/;

export function checkMetricsQLQuery(expr: Expr, { steps, end }: QueryRequest): void {
  checkSame(expr);
  const isAligned = steps.first % steps.interval === 0 && end % steps.interval === 0;
  if (steps.count >= FEWEST_ALIGNED_POINTS && !isAligned)
    throw differs('steps that are not aligned');
}

/** It takes a lone series with no labels for a scalar, which matches every series. */
export function checkMetricsQLOperands(expr: Binary, left: Vector, right: Vector): void {
  const isLikeScalar = (vector: Vector) => vector.length === 1 && vector[0].labels.length === 0;
  const areVectors = [expr.left, expr.right].every((side) => typeOf(side) === 'vector');
  if (areVectors && isLikeScalar(left) !== isLikeScalar(right))
    throw differs('a series with no labels');
}

export function checkMetricsQLResult(vector: Vector): void {
  if (!vector.every(({ value }) => value.every(Number.isFinite)))
    throw differs('NaN and infinities');
}

function checkSame(expr: Expr): void {
  if (constantValue(expr) !== undefined || expr.kind === 'string') return;
  if (!isSame(expr)) throw differs(formatExpr(expr));
  for (const child of childrenOf(expr)) if (child.kind !== 'range') checkSame(child);
}

function isSame(expr: Expr): boolean {
  // It gives these points the window's times, not the query's.
  if (expr.kind === 'call' && expr.signature.name === 'absent_over_time')
    return expr.args.every((arg) => 'range' in arg && !arg.offset && arg.at === undefined);
  if (expr.kind === 'aggregation') return SAME_AGGREGATIONS.includes(expr.signature.name);
  if (expr.kind === 'call')
    return (
      isWindowFunction(expr.signature) &&
      Boolean(expr.signature.inMetricsQL ?? expr.signature.isExtra)
    );
  if (expr.kind !== 'binary') return false;
  if (OPERATORS[expr.operator].family === 'comparison')
    return constantValue(expr.right) !== undefined;
  return ['+', '-', '*', '/'].includes(expr.operator) && !expr.matching?.group;
}

function differs(what: string): Miss {
  return new Miss('unsupported', `VictoriaMetrics has its own rules for ${what}`);
}
