// What a cached series gives for one window.

import { applyToView, latestSample, MissingSketchError } from '../functions/apply.ts';
import { windowFunction } from '../functions/table.ts';
import type { Outcome } from '../functions/window-function.ts';
import { joinSamples, type RawSeries, type Span } from '../model/samples.ts';
import type { Series } from '../store/series.ts';
import type { WindowView } from '../window/window-view.ts';
import { checkSize, errorOf } from './columns.ts';
import { Miss } from './miss.ts';
import type { QueryLimits, Question } from './question.ts';

export const DROPPED = 'the window reaches data that the cache has dropped';

export type Evaluator = (series: Series, window: Span) => Outcome;

/** `onDropped` is called if a series has lost samples that the window needs. It throws a Miss. */
export function evaluatorFor(question: Question, onDropped: () => void): Evaluator {
  const apply = functionOf(question);
  return (series, window) => {
    const { histogram } = series;
    let outcome = apply(histogram.view(window), series);
    if (errorOf(outcome) > question.maxError) outcome = apply(histogram.view(window, true), series);
    series.recount();
    // An instant selector that found its sample needs nothing older.
    const isFound = !question.call && outcome.results.length > 0;
    const start = isFound ? Math.max(window.start, histogram.expiredUntil + 1) : window.start;
    checkWhole(series, { start, end: window.end }, onDropped);
    return outcome;
  };
}

export function rawSeriesOf(
  selected: readonly Series[],
  span: Span,
  limits: QueryLimits,
  onDropped: () => void,
): RawSeries[] {
  const found: RawSeries[] = [];
  let points = 0;
  for (const series of selected) {
    checkWhole(series, span, onDropped);
    const { isRaw, raw } = series.histogram.view(span);
    if (!isRaw)
      throw new Miss('unsupported', 'a bare range selector reaches past the raw samples', {
        fix: 'raise cache.raw_samples',
      });
    if (raw.times.length === 0) continue;
    points += raw.times.length;
    checkSize(found.length + 1, points, limits);
    found.push({ labels: series.labels, ...joinSamples([raw]) });
  }
  return found;
}

function functionOf({ call, dialect }: Question): (view: WindowView, series: Series) => Outcome {
  if (!call) return (view, { histogram }) => latestSample(view, histogram.markers);
  const row = windowFunction(call.name);
  const context = { ...call, dialect };
  return (view) => {
    try {
      return applyToView(row, view, context);
    } catch (error) {
      if (!(error instanceof MissingSketchError)) throw error;
      throw new Miss('no_sketch', error.message, {
        fix: `add ${error.sketch} to the selector's sketches`,
      });
    }
  };
}

function checkWhole(series: Series, window: Span, onDropped: () => void): void {
  if (series.hasUncacheable(window)) {
    throw new Miss(
      'native_histogram',
      'the cache does not keep native histograms, or two samples at one time',
    );
  }
  if (series.hasDroppedSamples(window)) onDropped();
}
