// Evaluates a request's windows over one cached series.

import { relativeError } from '../../base/estimate.ts';
import { joinSamples, lengthOf, type RawSeries, type Span } from '../../base/samples.ts';
import { ITEM_COST, shouldYield, type Work } from '../../base/work.ts';
import type { ViewOptions, WindowView } from '../../series/buckets/window-view.ts';
import { applyToView, latestSample, MissingSketchError } from '../../series/functions/apply.ts';
import { EXTRAPOLATION_THRESHOLD } from '../../series/functions/counters.ts';
import { valueRange } from '../../series/functions/extremes.ts';
import { windowFunction } from '../../series/functions/table.ts';
import { purposeOf, type SeriesResult } from '../../series/functions/window-function.ts';
import type { Purpose } from '../../sketch/sketch.ts';
import { checkSize, type SeriesResults, type StepResult, windowAt } from '../request/columns.ts';
import { Miss } from '../request/miss.ts';
import {
  contextOf,
  type QueryLimits,
  spanOf,
  type WindowRequest,
} from '../request/window-request.ts';
import { interpolateSteps } from './interpolate-steps.ts';
import { DROPPED } from './losses.ts';
import type { Series } from './series.ts';
import { type StepRun, stepRuns } from './step-runs.ts';

/** The maximum of cache.raw_samples, and the headroom in the value that a Miss recommends. */
const MAX_RAW_SAMPLES = 1_000_000;
const RAW_HEADROOM = 1.1;

/** Steps further apart than this share of the window overlap too little to be interpolated. */
const MAX_RUN = 1 / 16;

const UNCACHEABLE = 'the cache does not keep native histograms, or two samples at one time';

/** How evaluation treats missing data, which differs with and without a backend. */
export class EvaluationPolicy {
  readonly warnings: string[] = [];

  constructor(
    /** Samples before this time do not count. */
    readonly backendMinTime: number,
    /** Whether to return an estimate with a warning, instead of throwing a Miss. */
    readonly mayGuess: boolean,
  ) {}

  /** Called when a series has lost samples that a window needs. */
  onDropped(): void {
    if (!this.mayGuess) throw new Miss('not_covered', DROPPED);
    this.warnings[0] = DROPPED;
  }
}

/** Returns a function that gives a series' result at each step, or throws a Miss. */
export function resultsFor(
  request: WindowRequest,
  policy: EvaluationPolicy,
): (series: Series) => SeriesResults {
  const { call, steps, reach, maxError } = request;
  const apply = functionOf(request, policy);
  const isThorough = request.effort !== 'quick';
  const row = call && windowFunction(call.name);
  const purpose = row && purposeOf(row);
  // A thorough merge of most sketches is too slow to make unasked.
  const mayRefine =
    !isThorough && (!purpose || (purpose.family === 'quantiles' && steps.count === 1));
  const span = spanOf(request);

  function resultOf(series: Series, window: Span, options: ViewOptions): SeriesResult {
    const { histogram } = series;
    let result = apply(histogram.view(window, options), series);
    // Use edge samples that an earlier evaluation read, or the caller would only ask again.
    if (mayRefine && !histogram.buckets.edgeSamples.isEmpty && isWide(result, maxError))
      result = apply(histogram.view(window, { ...options, isThorough: true }), series);
    // An instant selector that found its sample needs nothing older.
    const isFound = !call && result.results.length > 0;
    checkComplete(
      series,
      isFound ? visiblePart(window, histogram.expiredUntil + 1) : window,
      policy,
    );
    return result;
  }

  const oneStep = { isThorough };
  function atOneStep(series: Series): SeriesResult {
    try {
      return resultOf(series, visiblePart(span, minTimeOf(series, purpose, span, policy)), oneStep);
    } finally {
      series.updateUsage();
    }
  }

  function* atEachStep(series: Series): Generator<StepResult> {
    const { histogram } = series;
    const options = { isThorough, merger: histogram.slidingMerger(span, steps.interval) };
    const minTime = minTimeOf(series, purpose, span, policy);
    const visibleAt = (step: number) => visiblePart(windowAt(request, step), minTime);
    const at = (step: number) => resultOf(series, visibleAt(step), options);
    const across = (from: number, to: number) => {
      const [first, last] = [visibleAt(from), visibleAt(to)];
      const core = { start: last.start, end: first.end };
      if (core.start > core.end || histogram.view(core, options).isRaw) return undefined;
      const enclosing = { start: first.start, end: last.end };
      return apply(histogram.viewAcross(core, enclosing, options), series);
    };
    const maxRun = Math.max(Math.floor((MAX_RUN * reach) / steps.interval), 1);
    try {
      for (const { from, to, isConstant } of runsOf(series, request, minTime)) {
        if (isConstant) yield { ...at(from), repeats: to - from };
        else if (purpose && !row.usesTimes)
          yield* interpolateSteps({ at, across, maxRun, maxError }, from, to);
        else for (let step = from; step < to; step++) yield at(step);
      }
    } finally {
      series.updateUsage();
    }
  }

  return steps.count === 1 ? atOneStep : atEachStep;
}

/** The time from which a series' samples count. A sketch that a reload added lacks earlier ones. */
export function minTimeOf(
  { histogram }: Series,
  purpose: Purpose | undefined,
  span: Span,
  policy: EvaluationPolicy,
): number {
  const sketchedFrom = purpose ? histogram.buckets.sketchedFrom(purpose) : -Infinity;
  if (span.start < sketchedFrom) policy.onDropped();
  return Math.max(policy.backendMinTime, sketchedFrom);
}

function runsOf(series: Series, request: WindowRequest, backendMinTime: number): StepRun[] {
  const { call, steps, reach } = request;
  const { histogram } = series;
  const { start, end } = series.lifetime;
  // A window that reaches expired samples must be evaluated, so that the loss is reported.
  const lifetime = { start, end: Math.max(end, histogram.expiredUntil) };
  const row = call && windowFunction(call.name);
  const mayRepeat = row && row.needs !== 'samples' && !row.usesTimes && lengthOf(lifetime) < reach;
  const samples = mayRepeat ? histogram.countIn(visiblePart(lifetime, backendMinTime)).low : 0;
  // `rate` extrapolates to a window's end only if that is about one scrape away.
  const interval = samples > 0 ? lengthOf(lifetime) / Math.max(samples - 1, 1) : Infinity;
  return stepRuns(steps, reach, lifetime, Math.min(EXTRAPOLATION_THRESHOLD * interval + 1, reach));
}

export function* rawSeriesOf(
  selected: readonly Series[],
  span: Span,
  limits: QueryLimits,
  policy: EvaluationPolicy,
): Work<RawSeries[]> {
  const visible = visiblePart(span, policy.backendMinTime);
  const found: RawSeries[] = [];
  let [points, counted] = [0, 0];
  for (const series of selected) {
    if (shouldYield(ITEM_COST + points - counted)) yield;
    counted = points;
    checkComplete(series, visible, policy);
    const view = series.histogram.view(visible);
    if (!view.isRaw && !policy.mayGuess)
      throw pastRawSamples('a bare range selector', series, visible);
    points += view.count.high;
    checkSize(found.length + 1, points, limits);
    if (view.isRaw) {
      if (view.count.value > 0) found.push({ labels: series.labels, ...joinSamples([view.raw]) });
      continue;
    }
    const { times, values } = view.approximateSamples();
    const { low, high } = valueRange(view);
    const [lows, highs] = [low, high].map((bound) => values.map(() => bound));
    if (times.length > 0)
      found.push({ labels: series.labels, times: times.map(Math.round), values, lows, highs });
  }
  return found;
}

export function visiblePart(window: Span, backendMinTime: number): Span {
  return window.start >= backendMinTime
    ? window
    : { start: Math.min(backendMinTime, window.end + 1), end: window.end };
}

function functionOf(
  request: WindowRequest,
  { mayGuess }: EvaluationPolicy,
): (view: WindowView, series: Series) => SeriesResult {
  const { call, wantsTime } = request;
  if (!call) return (view, { histogram }) => latestSample(view, histogram.markers, wantsTime);
  const row = windowFunction(call.name);
  const context = contextOf(request);
  return (view, series) => {
    if (row.needs === 'samples' && !view.isRaw && !mayGuess)
      throw pastRawSamples(row.name, series, view.span);
    try {
      return applyToView(row, view, context);
    } catch (error) {
      return missIfNoSketch(error);
    }
  };
}

export function missIfNoSketch(error: unknown): never {
  if (!(error instanceof MissingSketchError)) throw error;
  throw new Miss('no_sketch', error.message, {
    fix: `add ${error.sketch} to the selector's sketches`,
  });
}

function isWide({ results }: SeriesResult, maxError: number): boolean {
  return results.some(({ estimate }) => relativeError(estimate) > maxError);
}

function pastRawSamples(what: string, { histogram }: Series, { start }: Span): Miss {
  const since = histogram.view({ start, end: histogram.newestTime }).count.high;
  const needed = Math.ceil(RAW_HEADROOM * since);
  return new Miss('unsupported', `${what} reaches past the raw samples`, {
    fix: needed <= MAX_RAW_SAMPLES ? `raise cache.raw_samples to ${needed}` : undefined,
  });
}

export function checkComplete(series: Series, window: Span, policy: EvaluationPolicy): void {
  if (series.hasUncacheable(window)) throw new Miss('native_histogram', UNCACHEABLE);
  if (series.hasExpiredSamples(window)) policy.onDropped();
}
