// Where VictoriaMetrics would answer differently from Prometheus, it must answer itself.

import { Miss } from '../cache/miss.ts';
import { isWindowFunction } from '../functions/table.ts';
import type { Expr } from '../promql/ast.ts';
import type { QueryRequest } from './request.ts';
import type { Value } from './value.ts';

/** From this many points on, it moves a range query's steps onto multiples of the step. */
const FEWEST_ALIGNED_POINTS = 50;

export function checkMetricsQLQuery(expr: Expr, { steps, end }: QueryRequest): void {
  const row = expr.kind === 'call' && isWindowFunction(expr.signature) ? expr.signature : undefined;
  if (row?.isExtra) return;
  if (!row?.inMetricsQL) throw differs('this expression');
  const isAligned = steps.first % steps.interval === 0 && end % steps.interval === 0;
  if (steps.count >= FEWEST_ALIGNED_POINTS && !isAligned)
    throw differs('steps that are not aligned');
}

export function checkMetricsQLValue(value: Value): void {
  if (
    value.type === 'vector' &&
    !value.columns.every((column) => column.value.every(Number.isFinite))
  ) {
    throw differs('NaN and infinities');
  }
}

function differs(what: string): Miss {
  return new Miss('unsupported', `VictoriaMetrics has its own rules for ${what}`);
}
