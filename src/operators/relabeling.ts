// Functions that change labels, and leave values as they are.

import type { RE2JS } from 're2js';
import { messageOf, quote } from '../model/errors.ts';
import { type Labels, labelValue, METRIC_NAME, withLabel, withoutLabel } from '../model/labels.ts';
import { compileRegex, expandMatch } from '../promql/replacement.ts';
import { checkLabelName } from './arguments.ts';
import { joinEqual } from './naming.ts';
import type { Operation } from './operation.ts';
import { EvaluationError, type Scope, type Vector } from './scope.ts';

/** Nested calls can double a value each time. */
const LONGEST_VALUE = 2 ** 16;

export const RELABELINGS: Readonly<Record<string, Operation>> = {
  label_replace: {
    guarantee: 'carries',
    apply({ vector, strings: [target, template, source, regex] }, scope) {
      const pattern = compile(regex, scope);
      return relabel(vector, target, scope, (labels) => {
        const match = pattern.matcher(labelValue(labels, source));
        if (!match.matches()) return undefined;
        return expandMatch(match, template);
      });
    },
  },
  label_join: {
    guarantee: 'carries',
    apply({ vector, strings: [target, separator, ...sources] }, scope) {
      for (const source of sources) checkLabelName(source, scope);
      return relabel(vector, target, scope, (labels) =>
        sources.flatMap((source, i) => [i > 0 ? separator : '', labelValue(labels, source)]),
      );
    },
  },
};

function compile(regex: string, { dialect }: Scope): RE2JS {
  try {
    return compileRegex(regex, dialect.dotMatchesNewline);
  } catch (error) {
    throw new EvaluationError(
      `invalid regular expression in label_replace(): ${quote(regex)}: ${messageOf(error)}`,
    );
  }
}

/** `piecesOf` gives the new value in pieces, or nothing to leave a series alone. */
async function relabel(
  vector: Vector,
  name: string,
  scope: Scope,
  piecesOf: (labels: Labels) => string[] | undefined,
): Promise<Vector> {
  checkLabelName(name, scope);
  const results = [...vector];
  for (const [i, series] of vector.entries()) {
    const pieces = piecesOf(series.labels);
    if (scope.turns.isOver) await scope.turns.next();
    if (!pieces) continue;
    if (pieces.reduce((length, piece) => length + piece.length, 0) > LONGEST_VALUE) {
      throw new EvaluationError(
        `the label ${quote(name)} would be over ${LONGEST_VALUE} characters long`,
      );
    }
    const value = pieces.join('');
    const labels = value
      ? withLabel(series.labels, { name, value })
      : withoutLabel(series.labels, name);
    results[i] = { ...series, labels, dropsName: series.dropsName && name !== METRIC_NAME };
  }
  return joinEqual(results, !scope.dialect.atLeast('2.52') || scope.dialect.joinsDisjointSeries);
}
