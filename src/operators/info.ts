import { quote } from '../model/errors.ts';
import { byName, type Label, labelsJson, labelValue, METRIC_NAME } from '../model/labels.ts';
import type { Expr } from '../promql/ast.ts';
import { type Matcher, valueTest } from '../promql/matcher.ts';
import { groupBy, joinEqual } from './naming.ts';
import { EvaluationError, type Scope, type Series, type Vector } from './scope.ts';

const TARGET_INFO: Matcher = { name: METRIC_NAME, operator: '=', value: 'target_info' };

/** The matchers of the series that `info` takes labels from. */
export function infoMatchers(argument: Expr | undefined): readonly Matcher[] {
  if (argument && argument.kind !== 'selector')
    throw new EvaluationError('the second argument of info must be a selector');
  const matchers = argument?.matchers ?? [];
  return matchers.some(({ name }) => name === METRIC_NAME) ? matchers : [TARGET_INFO, ...matchers];
}

/** Adds the labels of info series with the same job and instance. `infos` holds their samples' times. */
export function withInfo(
  vector: Vector,
  infos: Vector,
  matchers: readonly Matcher[],
  scope: Scope,
): Vector {
  const test = (matcher: Matcher) => valueTest(matcher, scope.dialect.dotMatchesNewline);
  const wanted = matchers.filter(({ name }) => name !== METRIC_NAME);
  const isOptional = wanted.every((matcher) => test(matcher)(''));
  const targetOf = ({ labels }: Series) =>
    JSON.stringify(['job', 'instance'].map((name) => labelValue(labels, name)));
  const byTarget = groupBy(infos, targetOf);

  const enrich = (series: Series): Series[] => {
    const name = labelValue(series.labels, METRIC_NAME);
    if (matchers.every((matcher) => matcher.name !== METRIC_NAME || test(matcher)(name)))
      return [series];
    const variants = new Map<string, Series>();
    for (let step = 0; step < scope.steps.count; step++) {
      const current = newestOfEach(byTarget.get(targetOf(series)) ?? [], step);
      if (!series.present[step] || (current.length === 0 && !isOptional)) continue;
      const added = dataLabels(current, wanted).filter(
        (label) => !labelValue(series.labels, label.name),
      );
      const labels = [...series.labels, ...added].sort(byName);
      const variant = variants.get(labelsJson(labels)) ?? {
        ...series,
        labels,
        present: new Uint8Array(scope.steps.count),
      };
      variant.present[step] = 1;
      variants.set(labelsJson(labels), variant);
    }
    return [...variants.values()];
  };
  return joinEqual(vector.flatMap(enrich));
}

/** When an info series' labels change, the old one lingers beside the new. */
function newestOfEach(infos: Vector, step: number): Series[] {
  const byMetric = groupBy(
    infos.filter(({ present }) => present[step]),
    ({ labels }) => labelValue(labels, METRIC_NAME),
  );
  return [...byMetric].map(([name, group]) => {
    const [newest, next] = group.sort((a, b) => b.value[step] - a.value[step]);
    if (next?.value[step] === newest.value[step])
      throw new EvaluationError(`found duplicate series for the info metric ${quote(name)}`);
    return newest;
  });
}

function dataLabels(infos: Vector, wanted: readonly Matcher[]): Label[] {
  const isWanted = (label: Label) =>
    label.name !== METRIC_NAME &&
    (wanted.length === 0 || wanted.some(({ name }) => name === label.name));
  return [
    ...groupBy(
      infos.flatMap(({ labels }) => labels.filter(isWanted)),
      ({ name }) => name,
    ),
  ].map(([name, [first, ...others]]) => {
    if (others.some(({ value }) => value !== first.value))
      throw new EvaluationError(`conflicting label: ${quote(name)}`);
    return first;
  });
}
