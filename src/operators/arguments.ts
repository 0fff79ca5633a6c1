// Checks of arguments that several functions share.

import { quantileOutOfRange } from '../functions/exact.ts';
import { quote } from '../model/errors.ts';
import { formatValue } from '../model/number-text.ts';
import type { Expr } from '../promql/ast.ts';
import { EvaluationError, type Scope } from './scope.ts';

export function checkPhi(phis: Float64Array, scope: Scope, argument: Expr): Float64Array {
  const wrong = phis.find((phi) => quantileOutOfRange(phi) !== undefined);
  if (wrong !== undefined)
    scope.warn(`quantile value should be between 0 and 1, got ${formatValue(wrong)}`, argument);
  return phis;
}

export function checkLabelName(name: string, { dialect }: Scope): void {
  const isValid = dialect.atLeast('3.0')
    ? name !== '' && !name.includes('\ufffd')
    : /^[a-zA-Z_]\w*$/.test(name);
  if (!isValid) throw new EvaluationError(`invalid label name ${quote(name)}`);
}
