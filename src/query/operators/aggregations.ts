// Aggregations that reduce each group to one value.

import { isExactColumn, setEstimate, setExact } from '../../base/column.ts';
import { bounded, type Estimate, mapEstimate, unbounded } from '../../base/estimate.ts';
import { type Labels, labelsJson, withLabel } from '../../base/labels.ts';
import { formatDecimal } from '../../base/number-text.ts';
import {
  grouped,
  ITEM_COST,
  inBlocks,
  isWork,
  type Pausable,
  resultOf,
  shouldYield,
  type Work,
} from '../../base/work.ts';
import type { Aggregation } from '../../promql/ast.ts';
import type { Dialect } from '../../promql/dialect.ts';
import * as exact from '../../series/functions/exact.ts';
import { checkLabelName, checkPhi } from './arguments.ts';
import { monotoneOver } from './intervals.ts';
import { chosenKey, chosenLabels } from './naming.ts';
import type { Operands, Operation } from './operation.ts';
import { deriveSeries, exactValues, type Scope, type Series, type Vector } from './scope.ts';
import { StepBlock } from './step-block.ts';

type Reduce = (values: Float64Array, dialect: Dialect, parameter: number) => Pausable<number>;
type Bound = (
  reduce: (values: Float64Array) => Pausable<number>,
  values: Float64Array,
  lows: Float64Array,
  highs: Float64Array,
) => Work<Estimate>;

export const COUNT_VALUES: Operation<Aggregation> = {
  guarantee: 'needsExact',
  compute: ({ vector, strings }, scope, expr) => countValues(vector, strings[0], expr, scope),
};

export const REDUCTIONS: Readonly<Record<string, Operation<Aggregation>>> = {
  sum: reduction(
    (values, dialect) => (dialect.atLeast('2.53') ? exact.sum(values) : exact.plainSum(values)),
    monotoneOver,
  ),
  avg: reduction(exact.average, monotoneOver),
  min: reduction(exact.minimum, monotoneOver),
  max: reduction(exact.maximum, monotoneOver),
  quantile: reduction((values, _, phi) => exact.quantile(values, phi), monotoneOver),
  count: reduction(({ length }) => length),
  group: reduction(() => 1),
  stddev: reduction(deviation, deviationOver),
  stdvar: reduction(variance, function* (reduce, ...inputs) {
    const root = function* (values: Float64Array): Work<number> {
      return Math.sqrt(yield* resultOf(reduce(values)));
    };
    return mapEstimate(yield* deviationOver(root, ...inputs), (value) => value ** 2);
  }),
};

export function* groupsOf(vector: Vector, { grouping }: Aggregation): Work<Iterable<Vector>> {
  if (!grouping) return vector.length > 0 ? [vector] : [];
  const keyOf = ({ labels }: Series) => chosenKey(labels, grouping.labels, !grouping.without);
  return (yield* grouped(vector, keyOf)).values();
}

function groupLabels(labels: Labels, { grouping }: Aggregation): Labels {
  return grouping ? chosenLabels(labels, grouping.labels, !grouping.without) : [];
}

/** Builds an aggregation. Omit `bound` if the result does not depend on the values. */
function reduction(reduce: Reduce, bound?: Bound): Operation<Aggregation> {
  function* compute(
    { vector, scalars: [phi] }: Operands,
    scope: Scope,
    expr: Aggregation,
  ): Work<Vector> {
    const phis = phi && (yield* checkPhi(exactValues(scope, phi), scope, expr.args[0]));
    const results: Series[] = [];
    for (const group of yield* groupsOf(vector, expr)) {
      const dropsName = group.some((series) => series.dropsName);
      const result = deriveSeries(scope, groupLabels(group[0].labels, expr), group, dropsName);
      const carry = group.every(isExactColumn) ? undefined : bound;
      const block = new StepBlock(group, scope.steps.count, carry !== undefined);
      for (let step = 0; step < scope.steps.count; step++) {
        if (step === block.end) yield* block.advance();
        const values = block.at(step, block.values);
        if (shouldYield(values.length)) yield;
        if (values.length === 0) continue;
        const apply = (some: Float64Array) => reduce(some, scope.dialect, phis?.[step]);
        if (carry) {
          const [lows, highs] = [block.at(step, block.lows), block.at(step, block.highs)];
          setEstimate(result, step, yield* carry(apply, values, lows, highs));
        } else {
          const work = apply(values);
          setExact(result, step, isWork(work) ? yield* work : work);
        }
      }
      results.push(result);
      if (shouldYield(ITEM_COST)) yield;
    }
    return results;
  }
  return { guarantee: bound ? 'carries' : 'ignores', compute };
}

/** Before Prometheus 3.0, the variance of a single series was 0, whatever its value. */
function variance(values: Float64Array, dialect: Dialect): Pausable<number> {
  return values.length === 1 && !dialect.atLeast('3.0') ? 0 : exact.variance(values, dialect);
}

function* deviation(values: Float64Array, dialect: Dialect): Work<number> {
  return Math.sqrt(yield* resultOf(variance(values, dialect)));
}

/** A standard deviation is a norm, so it is off by at most the errors' root mean square. */
function* deviationOver(...[reduce, values, lows, highs]: Parameters<Bound>): Work<Estimate> {
  const guess = yield* resultOf(reduce(values));
  const radii = new Float64Array(values.length);
  yield* inBlocks(values.length, (from, to) => {
    for (let i = from; i < to; i++)
      if (lows[i] < highs[i]) radii[i] = Math.max(values[i] - lows[i], highs[i] - values[i]);
  });
  const radius = Math.sqrt((yield* exact.sumOfSquares(radii)) / values.length);
  if (!Number.isFinite(radius)) return unbounded(guess);
  const isCertain = Number.isNaN(guess) || values.length === 1;
  return isCertain
    ? { value: guess, low: guess, high: guess }
    : bounded(guess, Math.max(guess - radius, 0), guess + radius);
}

function* countValues(vector: Vector, name: string, expr: Aggregation, scope: Scope): Work<Vector> {
  checkLabelName(name, scope);
  const results = new Map<string, Series>();
  for (const series of vector) {
    const values = exactValues(scope, series);
    const byValue = new Map<string, Series>();
    const resultFor = (value: string): Series => {
      const label = { name, value };
      const labels = expr.grouping?.without
        ? groupLabels(withLabel(series.labels, label), expr)
        : withLabel(groupLabels(series.labels, expr), label);
      const key = labelsJson(labels);
      if (!results.has(key)) scope.checkSize(results.size + 1);
      const result = results.get(key) ?? deriveSeries(scope, labels, []);
      results.set(key, result);
      byValue.set(value, result);
      return result;
    };
    for (let step = 0; step < scope.steps.count; step++) {
      if (shouldYield(series.present[step] ? ITEM_COST : 1)) yield;
      if (!series.present[step]) continue;
      const text = formatDecimal(values[step]);
      const result = byValue.get(text) ?? resultFor(text);
      setExact(result, step, result.value[step] + 1);
    }
  }
  return [...results.values()];
}
