import type { Expr } from './ast.ts';
import { OPERATORS } from './operators.ts';

/** The value of number literals and their arithmetic. Undefined for any other expression. */
export function constantValue(expr: Expr): number | undefined {
  if (expr.kind === 'number') return expr.value;
  if (expr.kind === 'unary') {
    const operand = constantValue(expr.operand);
    return operand !== undefined && expr.operator === '-' ? -operand : operand;
  }
  if (expr.kind === 'call' && /^m(?:in|ax)_of$/.test(expr.signature.name)) {
    const [a, b] = expr.args.map(constantValue);
    return a === undefined || b === undefined
      ? undefined
      : (expr.signature.name === 'min_of' ? Math.min : Math.max)(a, b);
  }
  if (expr.kind !== 'binary' || expr.type !== 'scalar') return undefined;
  const left = constantValue(expr.left);
  const right = constantValue(expr.right);
  if (left === undefined || right === undefined) return undefined;
  return OPERATORS[expr.operator].apply?.(left, right);
}
