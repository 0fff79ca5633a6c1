// Applies a window function to one series: exactly on raw samples, or with bounds on a view.

import { type Estimate, exactly, unbounded } from '../../base/estimate.ts';
import { compareLabels, type Labels, labelsJson } from '../../base/labels.ts';
import type { Samples } from '../../base/samples.ts';
import { finish, grouped, isWork, mapped, sorted, type Work } from '../../base/work.ts';
import type { Family, Purpose, SketchOf } from '../../sketch/sketch.ts';
import { defaultSketch, type SketchName } from '../../sketch/table.ts';
import type { StaleMarkers } from '../buckets/stale-markers.ts';
import type { WindowView } from '../buckets/window-view.ts';
import { endSample, inSeconds } from './extremes.ts';
import type {
  Arguments,
  CallContext,
  ExactResult,
  SeriesResult,
  WindowFunction,
} from './window-function.ts';
import { NO_RESULT } from './window-function.ts';

/** A window reaches past the raw samples, and the series has no sketch for the function. */
export class MissingSketchError extends Error {
  /** The sketch to suggest adding. */
  readonly sketch: SketchName;

  constructor(functionName: string, purpose: Purpose) {
    const sketch = defaultSketch(purpose);
    super(
      `${functionName} needs a sketch such as ${sketch} for windows that reach past the raw samples`,
    );
    this.sketch = sketch;
  }
}

/** The series' sketch for a function. Throws MissingSketchError. */
export function sketchFor<F extends Family>(
  name: string,
  purpose: Purpose<F>,
  view: WindowView,
): SketchOf<F> {
  const sketch = view.sketch(purpose);
  if (!sketch) throw new MissingSketchError(name, purpose);
  return sketch;
}

/** The series whose samples make one window. Pooled ones are joined out of time order. */
export function* windowGroups<Series extends { readonly labels: Labels }>(
  all: readonly Series[],
  row: WindowFunction,
  call: Pick<Arguments, 'strings'>,
): Work<{ labels: Labels; members: readonly Series[] }[]> {
  if (!row.poolsSeries)
    return yield* mapped(all, (one) => ({ labels: one.labels, members: [one] }));
  const groups = yield* grouped(all, ({ labels }) => labelsJson(groupLabels(labels, call)));
  const pooled = yield* mapped([...groups.values()], (members) => ({
    labels: groupLabels(members[0].labels, call),
    members,
  }));
  return yield* sorted(pooled, (a, b) => compareLabels(a.labels, b.labels));
}

/** The labels of the group that a series is pooled in. */
function groupLabels(labels: Labels, { strings }: Pick<Arguments, 'strings'>): Labels {
  return labels.filter(({ name }) => strings.includes(name));
}

/** Computes the exact result as pausable work, for a window of any length. */
export function* applyToSamplesPausably(
  row: WindowFunction,
  samples: Samples,
  context: CallContext,
  end: number,
): Work<SeriesResult> {
  if (samples.times.length === 0) return NO_RESULT;
  const work = row.exact(samples, context, end);
  return toSeriesResult(isWork(work) ? yield* work : work);
}

/** Computes the exact result without pausing, for the few raw samples of a cached series. */
export function applyToSamples(
  row: WindowFunction,
  samples: Samples,
  context: CallContext,
  end: number,
): SeriesResult {
  if (samples.times.length === 0) return NO_RESULT;
  return toSeriesResult(finish(row.exact(samples, context, end)));
}

function toSeriesResult(result: ExactResult): SeriesResult {
  return typeof result === 'number' ? { results: [{ estimate: exactly(result) }] } : result;
}

/** Estimates the result, exactly if the view is all raw samples. May throw MissingSketchError. */
export function applyToView(
  row: WindowFunction,
  view: WindowView,
  context: CallContext,
): SeriesResult {
  if (view.isRaw) return applyToSamples(row, view.raw, context, view.span.end);
  if (view.count.value === 0) return { results: [], inDoubt: true };
  const result = estimate(row, view, context);
  const seriesResult = 'results' in result ? result : { results: [{ estimate: result }] };
  return view.count.low > 0 ? seriesResult : { ...seriesResult, inDoubt: true };
}

/** Evaluates an instant selector: the span's newest sample, unless a stale marker follows it. */
export function latestSample(
  view: WindowView,
  markers: StaleMarkers,
  wantsTime = false,
): SeriesResult {
  const { newestRaw: raw, span } = view;
  const newest = raw.times.length - 1;
  if (newest < 0 && view.count.value === 0) return { results: [], inDoubt: view.count.high > 0 };
  const { time, value } =
    newest >= 0
      ? { time: exactly(raw.times[newest]), value: exactly(raw.values[newest]) }
      : endSample(view, 'last');

  const marker = markers.latest(span.end);
  if (marker > time.high) return NO_RESULT;
  return {
    results: marker > time.value ? [] : [{ estimate: wantsTime ? inSeconds(time) : value }],
    inDoubt:
      (newest < 0 && view.count.low === 0) || Math.max(marker, markers.forgottenUntil) > time.low,
  };
}

function estimate(
  row: WindowFunction,
  view: WindowView,
  context: CallContext,
): Estimate | SeriesResult {
  switch (row.needs) {
    case 'totals':
      return row.estimate(view, context);
    case 'samples': {
      const { results } = applyToSamples(row, view.approximateSamples(), context, view.span.end);
      return {
        results: results.map(({ estimate }) => ({ estimate: unbounded(estimate.value) })),
        inDoubt: view.count.low < 2,
      };
    }
    case 'quantiles':
      return row.estimate(view, sketchFor(row.name, { family: row.needs }, view), context);
    case 'frequencies': {
      const purpose = { family: row.needs, specialty: row.specialty };
      return row.estimate(view, sketchFor(row.name, purpose, view), context);
    }
  }
}
