import { METRIC_NAME } from '../../base/labels.ts';
import type { Aggregation } from '../../promql/ast.ts';
import { constantValue } from '../../promql/constants.ts';
import { isWindowFunction } from '../../series/functions/table.ts';
import { PARTIAL_OPERATORS, type PartialAggregation } from '../../store/request/window-request.ts';
import type { Environment } from './environment.ts';

/** Functions that depend on all series together, or on the step. */
const WHOLE_FUNCTIONS = ['absent_over_time', 'predict_linear'];

/** The part of an aggregation that each cluster member can do for its own series, if any. */
export function partialOf(expr: Aggregation, env: Environment): PartialAggregation | undefined {
  const { signature, grouping } = expr;
  const [inner] = expr.args;
  const operator = PARTIAL_OPERATORS.find((name) => name === signature.name);
  if (!(operator && env.pushesDown) || env.dialect.victoriaMetrics) return undefined;
  if (env.backend && !env.canPassOn(expr)) return undefined;
  if (grouping?.labels.some((name) => name.startsWith('__'))) return undefined;
  if (inner.kind === 'selector') return { operator, grouping, dropsName: false };
  if (inner.kind !== 'call' || !isWindowFunction(inner.signature)) return undefined;
  if (WHOLE_FUNCTIONS.includes(inner.signature.name) || inner.signature.poolsSeries)
    return undefined;
  // Require one metric: series of several may collide without their names, which no member sees.
  const isSimple = inner.args.every((arg) =>
    arg.kind === 'range'
      ? arg.matchers.some(({ name, operator }) => name === METRIC_NAME && operator === '=')
      : arg.kind === 'string' || constantValue(arg) !== undefined,
  );
  return isSimple ? { operator, grouping, dropsName: !inner.signature.keepsName } : undefined;
}
