import type { Steps } from '../base/column.ts';
import { SECOND } from '../base/duration.ts';
import { ApiError } from '../base/errors.ts';
import type { Duration, Expr, TimeModifiers } from './ast.ts';
import { constantValue } from './constants.ts';

/** The time range of a query, which `start()`, `end()`, `range()` and `step()` refer to. */
export interface QueryRange {
  readonly steps: Steps;
  readonly end: number;
  readonly isRange: boolean;
  /** The step of a subquery that gives none, if it is known. */
  readonly defaultStep: number | undefined;
}

/**
 * Replaces everything that depends on the query's range with numbers: `@ end()`, `step()`, and
 * durations that use them. Any subexpression of the result can then be evaluated on its own.
 */
export function resolve(root: Expr, range: QueryRange): Expr {
  const { steps, end, isRange, defaultStep } = range;
  const known: Readonly<Record<string, number>> = {
    start: steps.first,
    end,
    range: end - steps.first,
    step: isRange ? steps.interval : 0,
  };

  const duration = (given: Duration): number => {
    const milliseconds =
      typeof given === 'number' ? given : Math.round((constantValue(visit(given)) ?? NaN) * SECOND);
    if (!Number.isSafeInteger(milliseconds))
      throw new ApiError('bad_data', 'a duration is out of range');
    return milliseconds;
  };
  const positive = (given: Duration): number => {
    if (duration(given) <= 0) throw new ApiError('bad_data', 'a duration must be greater than 0');
    return duration(given);
  };
  // A spread that adds keys would give each copy a new shape in V8, which slows all that reads it.
  const withModifiers = <Node extends TimeModifiers>(node: Node): Node =>
    Object.assign({}, node, {
      offset: node.offset === undefined ? undefined : duration(node.offset),
      at: typeof node.at === 'string' ? known[node.at] : node.at,
    });

  function visit(expr: Expr): Expr {
    switch (expr.kind) {
      case 'selector':
        return withModifiers(expr);
      case 'range':
        return { ...withModifiers(expr), range: positive(expr.range) };
      case 'subquery':
        return {
          ...withModifiers(expr),
          inner: visit(expr.inner),
          range: positive(expr.range),
          step: expr.step === undefined ? defaultStep : positive(expr.step),
        };
      case 'call':
      case 'aggregation': {
        const { signature, args, position } = expr;
        if (!Object.hasOwn(known, signature.name)) return { ...expr, args: args.map(visit) };
        return { kind: 'number', position, value: known[signature.name] / SECOND };
      }
      case 'unary':
        return { ...expr, operand: visit(expr.operand) };
      case 'binary':
        return { ...expr, left: visit(expr.left), right: visit(expr.right) };
      default:
        return expr;
    }
  }
  return visit(root);
}
