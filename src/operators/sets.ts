// `and`, `or` and `unless`. They look at no value, so bounds pass through.

import type { Binary } from '../promql/ast.ts';
import { signatureOf, stepsWithAny } from './binary.ts';
import { groupBy, joinEqual } from './naming.ts';
import { isEmpty, type Scope, type Vector } from './scope.ts';

export function applySet(
  { operator, matching }: Binary,
  left: Vector,
  right: Vector,
  scope: Scope,
): Vector {
  const signature = signatureOf(matching);
  const filter = (vector: Vector, others: Vector, whereMatched: boolean): Vector => {
    const matched = new Map(
      [...groupBy(others, signature)].map(([key, group]) => [key, stepsWithAny(group, scope)]),
    );
    const masked = vector.map((series) => {
      const steps = matched.get(signature(series));
      return {
        ...series,
        present: series.present.map(
          (isPresent, step) => isPresent & Number(Boolean(steps?.[step]) === whereMatched),
        ),
      };
    });
    return masked.filter((series) => !isEmpty(series));
  };
  return operator === 'or'
    ? joinEqual([...left, ...filter(right, left, false)])
    : filter(left, right, operator === 'and');
}
