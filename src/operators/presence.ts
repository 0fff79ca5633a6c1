// Functions that turn on which series there are.

import { estimateAt, setEstimate, setExact } from '../model/column.ts';
import { byName, METRIC_NAME } from '../model/labels.ts';
import type { Expr } from '../promql/ast.ts';
import type { Matcher } from '../promql/matcher.ts';
import { stepsWithAny } from './binary.ts';
import { deriveSeries, exactSeries, isEmpty, type Scope, type Vector } from './scope.ts';

/** 1 at the steps where no series has a value, with the labels that a selector pins down. */
export function absent(vector: Vector, argument: Expr, scope: Scope): Vector {
  const matchers = 'matchers' in argument ? argument.matchers : [];
  const labels = matchers
    .filter((matcher, i) => {
      const sameName = (other: Matcher) => other.name === matcher.name;
      // A later matcher on the same name, or an earlier `=`, makes the value uncertain.
      const isLast = matchers.findLastIndex(sameName) === i;
      const isOnlyEquality =
        matchers.findIndex((other) => sameName(other) && other.operator === '=') === i;
      return isLast && isOnlyEquality && matcher.name !== METRIC_NAME && matcher.value !== '';
    })
    .map(({ name, value }) => ({ name, value }));
  const result = exactSeries(scope.steps, labels.sort(byName), () => 1);
  result.present.set(stepsWithAny(vector, scope).map((hasAny) => 1 - hasAny));
  return isEmpty(result) ? [] : [result];
}

/** The one series' value, and NaN at a step that has more or none. */
export function toScalar(vector: Vector, scope: Scope): Vector {
  const result = deriveSeries(scope, [], vector);
  for (let step = 0; step < scope.steps.count; step++) {
    const found = vector.filter(({ present }) => present[step]);
    if (found.length === 1) setEstimate(result, step, estimateAt(found[0], step));
    else setExact(result, step, NaN);
  }
  return [result];
}
