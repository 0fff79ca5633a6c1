// What becomes of labels, and of series that end up with the same ones.

import { emptyColumn, estimateAt, setEstimate } from '../model/column.ts';
import { type Labels, labelsJson, labelValue, METRIC_NAME, withoutLabel } from '../model/labels.ts';
import type { Dialect } from '../promql/dialect.ts';
import { EvaluationError, type Series, seriesLike, type Vector } from './scope.ts';

const METADATA_LABELS = [METRIC_NAME, '__type__', '__unit__'];

export const SAME_LABELS = 'vector cannot contain metrics with the same labelset';

export function withoutName(labels: Labels, dialect: Dialect): Labels {
  return dialect.dropsMetadataLabels
    ? labels.filter(({ name }) => !METADATA_LABELS.includes(name))
    : withoutLabel(labels, METRIC_NAME);
}

/** Where `mayJoin` is false, two series with the same labels are an error even if they share no step. */
export function dropNames(vector: Vector, dialect: Dialect, mayJoin = true): Vector {
  if (dialect.dropsNamesLate)
    return vector.map((series) => seriesLike(series, series.labels, series.origin, true));
  const nameless = vector.map((series) => unnamed(series, dialect));
  const name = labelValue(vector[0]?.labels ?? [], METRIC_NAME);
  // Series that lost just the same name still differ.
  const lostOnlyName = ({ labels }: Series, i: number) =>
    labels.length === nameless[i].labels.length + Number(name !== '') &&
    labelValue(labels, METRIC_NAME) === name;
  return vector.every(lostOnlyName) ? nameless : joinEqual(nameless, mayJoin);
}

function unnamed(series: Series, dialect: Dialect): Series {
  return seriesLike(series, withoutName(series.labels, dialect), series.origin, series.dropsName);
}

/** For the end of a query. */
export function dropMarkedNames(vector: Vector, dialect: Dialect): Vector {
  return dialect.dropsNamesLate
    ? joinEqual(vector.map((series) => (series.dropsName ? unnamed(series, dialect) : series)))
    : vector;
}

/** Joins series with the same labels into one. It is an error if they share a step. */
export function joinEqual(vector: Vector, mayJoin = true, error = SAME_LABELS): Vector {
  return [...groupBy(vector, ({ labels }) => labelsJson(labels)).values()].map((equals) => {
    if (equals.length === 1) return equals[0];
    const { labels, present, dropsName } = equals[0];
    const joined: Series = {
      ...emptyColumn(labels, present.length),
      dropsName,
      origin: equals.flatMap(({ origin }) => origin ?? []),
    };
    for (const series of equals) {
      for (let step = 0; step < present.length; step++) {
        if (!series.present[step]) continue;
        if (joined.present[step] || !mayJoin) throw new EvaluationError(error);
        setEstimate(joined, step, estimateAt(series, step));
      }
    }
    return joined;
  });
}

/** The labels that `on` and `by` keep, or that `ignoring` and `without` leave. */
export function chosenLabels(labels: Labels, names: readonly string[], areListed: boolean): Labels {
  return labels.filter(({ name }) =>
    areListed ? names.includes(name) : name !== METRIC_NAME && !names.includes(name),
  );
}

export function groupBy<Item>(
  items: readonly Item[],
  keyOf: (item: Item) => string,
): Map<string, Item[]> {
  const groups = new Map<string, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}
