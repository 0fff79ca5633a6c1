// Every aggregation, and every function that takes no range.

import type { Aggregation } from '../promql/ast.ts';
import { REDUCTIONS } from './aggregations.ts';
import { HISTOGRAMS } from './histograms.ts';
import { MATH, timeOfSteps } from './math.ts';
import { dropNames } from './naming.ts';
import type { Operation } from './operation.ts';
import { absent, toScalar } from './presence.ts';
import { RELABELINGS } from './relabeling.ts';
import { exactSeries } from './scope.ts';
import { SELECTIONS, SORTS } from './selections.ts';

export const AGGREGATORS: Readonly<Record<string, Operation<Aggregation>>> = {
  ...REDUCTIONS,
  ...SELECTIONS,
};

/** `info`, and `timestamp` of a selector, need more than their operands, so the evaluator has them. */
export const OPERATIONS: Readonly<Record<string, Operation>> = {
  ...MATH,
  ...RELABELINGS,
  ...HISTOGRAMS,
  ...SORTS,
  absent: {
    guarantee: 'ignores',
    apply: ({ vector }, scope, { args }) => absent(vector, args[0], scope),
  },
  scalar: { guarantee: 'carries', apply: ({ vector }, scope) => toScalar(vector, scope) },
  vector: { guarantee: 'carries', apply: ({ scalars }) => scalars },
  time: { guarantee: 'ignores', apply: (_, scope) => [timeOfSteps(scope)] },
  pi: { guarantee: 'ignores', apply: (_, { steps }) => [exactSeries(steps, [], () => Math.PI)] },
  timestamp: {
    guarantee: 'ignores',
    apply({ vector }, scope) {
      const times = timeOfSteps(scope);
      return dropNames(
        vector.map(({ labels, present }) => ({ ...times, labels, present })),
        scope.dialect,
      );
    },
  },
};
