// Which labels an operator keeps.

import { memoByLabels } from '../../base/label-memo.ts';
import { jsonOf, type Labels, METRIC_NAME } from '../../base/labels.ts';
import type { Dialect } from '../../promql/dialect.ts';

const METADATA_LABELS = [METRIC_NAME, '__type__', '__unit__'];

const withoutMetricName = memoByLabels((labels) => without(labels, [METRIC_NAME]));
const withoutMetadata = memoByLabels((labels) => without(labels, METADATA_LABELS));

export function withoutName(labels: Labels, dialect: Dialect): Labels {
  return dialect.dropsMetadataLabels ? withoutMetadata(labels) : withoutMetricName(labels);
}

/** The labels that `on` and `by` keep, or that `ignoring` and `without` leave. */
export function chosenLabels(labels: Labels, names: readonly string[], areListed: boolean): Labels {
  return labels.filter(({ name }) => isChosen(name, names, areListed));
}

/** A text that is the same for two label sets just if their `chosenLabels` are. */
export function chosenKey(labels: Labels, names: readonly string[], areListed: boolean): string {
  let key = '';
  for (const label of labels) if (isChosen(label.name, names, areListed)) key += jsonOf(label);
  return key;
}

function isChosen(name: string, names: readonly string[], areListed: boolean): boolean {
  return areListed ? names.includes(name) : name !== METRIC_NAME && !names.includes(name);
}

/** Copies the result, because `filter` leaves room for 17 labels. */
function without(labels: Labels, names: readonly string[]): Labels {
  return labels.filter(({ name }) => !names.includes(name)).slice();
}
