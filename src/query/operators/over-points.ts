// A window function over a subquery's points, which may have bounds of their own.

import { isExactColumn, type Steps, setEstimate, stepTime } from '../../base/column.ts';
import { type Estimate, unbounded } from '../../base/estimate.ts';
import { withLabel } from '../../base/labels.ts';
import { allSamplesWithin, type Samples, type Span } from '../../base/samples.ts';
import { ITEM_COST, inBlocks, shouldYield, someIndex, type Work } from '../../base/work.ts';
import { applyToSamplesPausably, windowGroups } from '../../series/functions/apply.ts';
import type {
  CallContext,
  Result,
  WindowFunction,
} from '../../series/functions/window-function.ts';
import { between, isUnbounded } from './intervals.ts';
import { deriveSeries, type Scope, type Series, type Vector } from './scope.ts';

export interface Windowing {
  readonly fn: WindowFunction;
  /** The steps of the inner expression. */
  readonly points: Steps;
  windowAt(step: number): Span;
  contextAt(step: number): CallContext;
}

export interface Points extends Samples {
  readonly lows: Float64Array;
  readonly highs: Float64Array;
}

export function* pointsOf(series: Series, steps: Steps): Work<Points> {
  const { present, value, low, high } = series;
  let count = 0;
  yield* inBlocks(steps.count, (from, to) => {
    for (let step = from; step < to; step++) count += present[step];
  });
  const column = () => new Float64Array(count);
  const [times, values] = [column(), column()];
  const [lows, highs] = isExactColumn(series) ? [values, values] : [column(), column()];
  let at = 0;
  yield* inBlocks(steps.count, (from, to) => {
    for (let step = from; step < to; step++) {
      if (!present[step]) continue;
      times[at] = stepTime(steps, step);
      lows[at] = low[step];
      highs[at] = high[step];
      values[at++] = value[step];
    }
  });
  return { times, values, lows, highs };
}

export function* overPoints(
  vector: Vector,
  { fn, points, windowAt, contextAt }: Windowing,
  scope: Scope,
): Work<Vector> {
  const results: Series[] = [];
  for (const { labels, members } of yield* windowGroups(vector, fn, contextAt(0))) {
    const all: Points[] = [];
    for (const member of members) all.push(yield* pointsOf(member, points));
    const byLabel = new Map<string | undefined, Series>();
    const resultFor = ({ label }: Result): Series => {
      scope.checkSize(results.length + 1);
      const own = label ? withLabel(labels, label) : labels;
      const result = deriveSeries(scope, own, members, members[0].dropsName);
      byLabel.set(label?.value, result);
      results.push(result);
      return result;
    };

    for (let step = 0; step < scope.steps.count; step++) {
      const window = windowAt(step);
      const { times, values, lows, highs } = pointsWithin(all, window);
      const over = (column: Float64Array) =>
        applyToSamplesPausably(fn, { times, values: column }, contextAt(step), window.end);
      const some = (test: (low: number, high: number) => boolean) =>
        someIndex(times.length, (i) => test(lows[i], highs[i]));
      const isInexact = lows !== values && (yield* some((low, high) => low < high));
      const carries =
        isInexact && fn.isMonotone && !(yield* some((low, high) => isUnbounded({ low, high })));
      const [lowest, highest] = carries ? [yield* over(lows), yield* over(highs)] : [];
      if (isInexact && !fn.isMonotone) scope.requireExact(members[0]);

      for (const [i, result] of (yield* over(values)).results.entries()) {
        let estimate: Estimate = result.estimate;
        if (lowest && highest) {
          const [low, high] = [lowest.results[i].estimate, highest.results[i].estimate];
          estimate = between(estimate.value, low.value, high.value);
        } else if (isInexact) estimate = unbounded(estimate.value);
        setEstimate(byLabel.get(result.label?.value) ?? resultFor(result), step, estimate);
        if (shouldYield(ITEM_COST)) yield;
      }
      if (shouldYield(ITEM_COST)) yield;
    }
  }
  return results;
}

/** The points of some series in a window, one series after another. */
function pointsWithin(all: readonly Points[], window: Span): Points {
  const joined = (column: keyof Points) =>
    allSamplesWithin(
      all.map((one) => ({ times: one.times, values: one[column] })),
      window,
    );
  const { times, values } = joined('values');
  return all.every((one) => one.lows === one.values)
    ? { times, values, lows: values, highs: values }
    : { times, values, lows: joined('lows').values, highs: joined('highs').values };
}
