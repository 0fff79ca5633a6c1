// Aggregations that make one value of each group.

import * as exact from '../functions/exact.ts';
import { isExactColumn, setEstimate, setExact } from '../model/column.ts';
import { bounded, type Estimate, mapEstimate, unbounded } from '../model/estimate.ts';
import { type Labels, labelsJson, withLabel } from '../model/labels.ts';
import { formatDecimal } from '../model/number-text.ts';
import type { Aggregation } from '../promql/ast.ts';
import type { Dialect } from '../promql/dialect.ts';
import { checkLabelName, checkPhi } from './arguments.ts';
import { monotoneOver } from './intervals.ts';
import { chosenLabels, groupBy } from './naming.ts';
import type { Operation } from './operation.ts';
import { deriveSeries, exactValues, type Scope, type Series, type Vector } from './scope.ts';

type Reduce = (values: Float64Array, dialect: Dialect, parameter: number) => number;
type Bound = (
  reduce: (values: Float64Array) => number,
  values: Float64Array,
  lows: Float64Array,
  highs: Float64Array,
) => Estimate;

export const REDUCTIONS: Readonly<Record<string, Operation<Aggregation>>> = {
  sum: reduction(
    (values, dialect) =>
      dialect.atLeast('2.53') ? exact.sum(values) : values.reduce((a, b) => a + b),
    monotoneOver,
  ),
  avg: reduction(exact.average, monotoneOver),
  min: reduction(exact.minimum, monotoneOver),
  max: reduction(exact.maximum, monotoneOver),
  quantile: reduction((values, _, phi) => exact.quantile(values, phi), monotoneOver),
  count: reduction(({ length }) => length),
  group: reduction(() => 1),
  stddev: reduction((values, dialect) => Math.sqrt(variance(values, dialect)), deviationOver),
  stdvar: reduction(variance, (reduce, ...inputs) =>
    mapEstimate(
      deviationOver((values) => Math.sqrt(reduce(values)), ...inputs),
      (deviation) => deviation ** 2,
    ),
  ),
  count_values: {
    guarantee: 'needsExact',
    apply: ({ vector, strings }, scope, expr) => countValues(vector, strings[0], expr, scope),
  },
};

export function groupsOf(vector: Vector, expr: Aggregation): Series[][] {
  return [...groupBy(vector, ({ labels }) => labelsJson(groupLabels(labels, expr))).values()];
}

function groupLabels(labels: Labels, { grouping }: Aggregation): Labels {
  return grouping ? chosenLabels(labels, grouping.labels, !grouping.without) : [];
}

/** Without `bound`, the result does not turn on the values. */
function reduction(reduce: Reduce, bound?: Bound): Operation<Aggregation> {
  return {
    guarantee: bound ? 'carries' : 'ignores',
    async apply({ vector, scalars: [phi] }, scope, expr) {
      const phis = phi && checkPhi(exactValues(scope, phi), scope, expr.args[0]);
      const results: Series[] = [];
      for (const group of groupsOf(vector, expr)) {
        const result = deriveSeries(
          scope,
          groupLabels(group[0].labels, expr),
          group,
          group.some(({ dropsName }) => dropsName),
        );
        const isExact = group.every(isExactColumn);
        const [values, lows, highs] = [0, 0, 0].map(() => new Float64Array(group.length));
        for (let step = 0; step < scope.steps.count; step++) {
          let size = 0;
          for (const series of group) {
            if (!series.present[step]) continue;
            lows[size] = series.low[step];
            highs[size] = series.high[step];
            values[size++] = series.value[step];
          }
          if (size === 0) continue;
          const apply = (some: Float64Array) => reduce(some, scope.dialect, phis?.[step]);
          if (isExact || !bound) setExact(result, step, apply(values.subarray(0, size)));
          else
            setEstimate(
              result,
              step,
              bound(
                apply,
                values.subarray(0, size),
                lows.subarray(0, size),
                highs.subarray(0, size),
              ),
            );
          if (scope.turns.isOver) await scope.turns.next();
        }
        results.push(result);
      }
      return results;
    },
  };
}

/** Before 3.0, one series alone had no spread, whatever its value. */
function variance(values: Float64Array, dialect: Dialect): number {
  return values.length === 1 && !dialect.atLeast('3.0') ? 0 : exact.variance(values);
}

/** A standard deviation is a norm, so it is off by no more than the root mean square of the errors. */
function deviationOver(...[reduce, values, lows, highs]: Parameters<Bound>): Estimate {
  const guess = reduce(values);
  const radii = values.map((value, i) =>
    lows[i] < highs[i] ? Math.max(value - lows[i], highs[i] - value) : 0,
  );
  const radius = Math.sqrt(exact.sumOfSquares(radii) / values.length);
  if (!Number.isFinite(radius)) return unbounded(guess);
  const isCertain = Number.isNaN(guess) || values.length === 1;
  return isCertain
    ? { value: guess, low: guess, high: guess }
    : bounded(guess, Math.max(guess - radius, 0), guess + radius);
}

async function countValues(
  vector: Vector,
  name: string,
  expr: Aggregation,
  scope: Scope,
): Promise<Vector> {
  checkLabelName(name, scope);
  const results = new Map<string, Series>();
  for (const series of vector) {
    const values = exactValues(scope, series);
    const byValue = new Map<string, Series>();
    const resultFor = (value: string): Series => {
      const own = { name, value };
      const labels = expr.grouping?.without
        ? groupLabels(withLabel(series.labels, own), expr)
        : withLabel(groupLabels(series.labels, expr), own);
      const key = labelsJson(labels);
      if (!results.has(key)) scope.checkSize(results.size + 1);
      const result = results.get(key) ?? deriveSeries(scope, labels, []);
      results.set(key, result);
      byValue.set(value, result);
      return result;
    };
    for (let step = 0; step < scope.steps.count; step++) {
      if (!series.present[step]) continue;
      const text = formatDecimal(values[step]);
      const result = byValue.get(text) ?? resultFor(text);
      setExact(result, step, result.value[step] + 1);
    }
    if (scope.turns.isOver) await scope.turns.next();
  }
  return [...results.values()];
}
