// A window function over a subquery's points, which may have bounds of their own.

import { applyToSamples } from '../functions/apply.ts';
import type { CallContext, Result, WindowFunction } from '../functions/window-function.ts';
import { isExactColumn, type Steps, setEstimate, stepTime } from '../model/column.ts';
import { type Estimate, unbounded } from '../model/estimate.ts';
import { withLabel } from '../model/labels.ts';
import { countBefore, type Samples, type Span } from '../model/samples.ts';
import { between, isUnbounded } from './intervals.ts';
import { deriveSeries, type Scope, type Series, type Vector } from './scope.ts';

export interface Windowing {
  readonly row: WindowFunction;
  /** The steps of the inner expression. */
  readonly points: Steps;
  windowAt(step: number): Span;
  contextAt(step: number): CallContext;
}

export interface Points extends Samples {
  readonly lows: Float64Array;
  readonly highs: Float64Array;
}

export function pointsOf(series: Series, steps: Steps): Points {
  const at = [...series.present.keys()].filter((step) => series.present[step]);
  const pick = (column: Float64Array) => Float64Array.from(at, (step) => column[step]);
  const values = pick(series.value);
  const [lows, highs] = isExactColumn(series)
    ? [values, values]
    : [pick(series.low), pick(series.high)];
  return { times: Float64Array.from(at, (step) => stepTime(steps, step)), values, lows, highs };
}

export async function overPoints(
  vector: Vector,
  { row, points, windowAt, contextAt }: Windowing,
  scope: Scope,
): Promise<Vector> {
  const results: Series[] = [];
  for (const series of vector) {
    const { times, values, lows, highs } = pointsOf(series, points);
    const byLabel = new Map<string | undefined, Series>();
    const resultFor = ({ label }: Result): Series => {
      scope.checkSize(results.length + 1);
      const result = deriveSeries(
        scope,
        label ? withLabel(series.labels, label) : series.labels,
        [series],
        series.dropsName,
      );
      byLabel.set(label?.value, result);
      results.push(result);
      return result;
    };

    for (let step = 0; step < scope.steps.count; step++) {
      const { start, end } = windowAt(step);
      const [from, to] = [countBefore(times, start), countBefore(times, end + 1)];
      const over = (column: Float64Array) =>
        applyToSamples(
          row,
          { times: times.subarray(from, to), values: column.subarray(from, to) },
          contextAt(step),
          end,
        ).results;
      const some = (test: (low: number, high: number) => boolean) =>
        lows !== values && lows.subarray(from, to).some((low, i) => test(low, highs[from + i]));
      const isOpen = some((low, high) => low < high);
      const carries = isOpen && row.isMonotone && !some((low, high) => isUnbounded({ low, high }));
      const [lowest, highest] = carries ? [over(lows), over(highs)] : [];
      if (isOpen && !row.isMonotone) scope.doubt(series);

      over(values).forEach((result, i) => {
        let estimate: Estimate = result.estimate;
        if (lowest && highest)
          estimate = between(estimate.value, lowest[i].estimate.value, highest[i].estimate.value);
        else if (isOpen) estimate = unbounded(estimate.value);
        setEstimate(byLabel.get(result.label?.value) ?? resultFor(result), step, estimate);
      });
      if (scope.turns.isOver) await scope.turns.next();
    }
  }
  return results;
}
