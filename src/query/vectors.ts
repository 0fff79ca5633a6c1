// Operations on the columns of an instant vector.

import { emptyColumn } from '../cache/columns.ts';
import { Miss } from '../cache/miss.ts';
import type { Column } from '../cache/question.ts';
import { type Estimate, relativeError } from '../model/estimate.ts';
import { byName, compareLabels, type Labels, METRIC_NAME, withoutLabel } from '../model/labels.ts';
import type { Dialect } from '../promql/dialect.ts';
import type { Matcher } from '../promql/matcher.ts';

const PARTS = ['present', 'value', 'low', 'high'] as const;

export function dropName(column: Column): Column {
  return { ...column, labels: withoutLabel(column.labels, METRIC_NAME) };
}

/** Sorts by labels. Prometheus 3 joins series with equal labels if they share no step. */
export function sortUnique(columns: readonly Column[], dialect: Dialect): Column[] {
  const unique: Column[] = [];
  for (const column of columns.toSorted((a, b) => compareLabels(a.labels, b.labels))) {
    const previous = unique.at(-1);
    if (!previous || compareLabels(previous.labels, column.labels) !== 0) unique.push(column);
    else if (dialect.atLeast('3.9') && !sharesStep(previous, column)) copyPresent(column, previous);
    else throw new Miss('unsupported', 'vector cannot contain metrics with the same labelset');
  }
  return unique;
}

/** Repeats a column's one step, as `@` does. */
export function repeat(column: Column, steps: number): Column {
  const repeated = emptyColumn(column.labels, steps);
  for (const part of PARTS) repeated[part].fill(column[part][0]);
  return repeated;
}

export function constant(labels: Labels, value: number, steps: number): Column {
  const column = emptyColumn(labels, steps);
  for (const part of PARTS) column[part].fill(part === 'present' ? 1 : value);
  return column;
}

/** 1 at the steps where no column has a value, with the labels that the selector pins down. */
export function absent(
  columns: readonly Column[],
  matchers: readonly Matcher[],
  steps: number,
): Column[] {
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
  const result = constant(labels.sort(byName), 1, steps);
  for (const { present } of columns) {
    for (let step = 0; step < steps; step++) if (present[step]) result.present[step] = 0;
  }
  return result.present.includes(1) ? [result] : [];
}

/** The value that may be furthest off. */
export function leastCertain(
  columns: readonly Column[],
): (Estimate & { error: number }) | undefined {
  let worst: (Estimate & { error: number }) | undefined;
  for (const { present, value, low, high } of columns) {
    for (let step = 0; step < present.length; step++) {
      const estimate = { value: value[step], low: low[step], high: high[step] };
      const error = present[step] ? relativeError(estimate) : 0;
      if (error > (worst?.error ?? 0)) worst = { ...estimate, error };
    }
  }
  return worst;
}

function sharesStep(a: Column, b: Column): boolean {
  return a.present.some((isPresent, step) => isPresent && b.present[step]);
}

function copyPresent(from: Column, to: Column): void {
  from.present.forEach((isPresent, step) => {
    if (isPresent) for (const part of PARTS) to[part][step] = from[part][step];
  });
}
