// What the cache asks of a backend, and the results. BackendReader implements it.

import { SECOND } from '../../base/duration.ts';
import { ApiError } from '../../base/errors.ts';
import { type Labels, labelsJson } from '../../base/labels.ts';
import { parseValue } from '../../base/number-text.ts';
import { joinSamples, type RawSeries, type Samples, type Span } from '../../base/samples.ts';
import type { Matcher } from '../../promql/matcher.ts';
import type { SubquerySpec } from '../../promql/subquery.ts';
import type { Point } from './query-api.ts';

export type ReadPurpose =
  'backfill' | 'reconcile' | 'recheck' | 'verify' | 'horizon' | 'edge' | 'restore';

export interface ReadRequest {
  /** An 'edge' read skips the completeness check: its caller knows how many samples to expect. */
  readonly purpose: ReadPurpose;
  readonly matchers: readonly Matcher[];
  /** If set, the samples are this expression's results, and the matchers are not used. */
  readonly subquerySpec?: SubquerySpec;
  /** In time order, and not overlapping. */
  readonly spans: readonly Span[];
  readonly maxSamples: number;
  /** Whether a series may have an external label as its own, which remote read cannot show. */
  readonly isAmbiguous?: boolean;
  /** Count the samples before fetching any, for a span that may hold far too many. */
  readonly countsFirst?: boolean;
  /** Returns true if the caller can tell that a result is complete, which saves a count query. */
  isComplete?(result: ReadResult): boolean;
  readonly signal: AbortSignal;
}

export interface ReadSeries extends RawSeries {
  readonly staleTimes: readonly number[];
  /** Spans with samples that the cache cannot hold: native histograms, or duplicate timestamps. */
  readonly uncacheable: readonly Span[];
}

/** All that the backend has of some series, in some spans. */
export interface ReadResult {
  /** Keyed by `labelsJson`. */
  readonly series: ReadonlyMap<string, ReadSeries>;
  readonly sampleCount: number;
  /** Whether stale markers are included. The query API hides them. */
  readonly showsStaleness: boolean;
}

export interface SpanRequest {
  readonly matchers: readonly Matcher[];
  readonly span: Span;
  readonly signal: AbortSignal;
}

export interface SeriesTotals {
  /** Native histograms count too. */
  readonly count: number;
  readonly sum: number | undefined;
}

/** Each method rejects if the backend fails, or if its reply may be incomplete. */
export interface SampleReader {
  read(request: ReadRequest): Promise<ReadResult>;
  /** May count series that ended a little earlier. Past `enough`, it may count too few. */
  countSeries(
    matchers: readonly Matcher[],
    span: Span,
    enough: number,
    signal: AbortSignal,
  ): Promise<number>;
  /** May list series that have no sample in the span. */
  listSeries(request: SpanRequest): Promise<Labels[]>;
  countSamples(request: SpanRequest): Promise<number>;
  /** Keyed by `totalsKey`. */
  totalsBySeries(request: SpanRequest, withSums: boolean): Promise<Map<string, SeriesTotals>>;
  /** Whether any of these series holds an external label as its own. */
  isAmbiguous(request: SpanRequest): Promise<boolean>;
}

export class TooManySamples extends ApiError {
  constructor(limit: number) {
    super('execution', `the backend has more than ${limit} samples to read`);
  }
}

/** Some samples of one series, as a backend sent them. `stale` is 1 for a stale marker. */
type Run = Readonly<Record<'times' | 'values' | 'stale', ArrayLike<number>>>;

/** One series while its samples are being added. */
class SeriesBuilder {
  readonly runs: Samples[] = [];
  readonly staleTimes: number[] = [];
  readonly uncacheable: Span[] = [];
  newest = -Infinity;

  constructor(readonly labels: Labels) {}
}

/** Collects a reply's pieces into a ReadResult. Each series' samples must come in time order. */
export class ReadResultBuilder {
  readonly #series = new Map<string, SeriesBuilder>();
  #sampleCount = 0;

  constructor(
    private readonly maxSamples: number,
    /** How many more samples the builders of one reply may take between them. */
    private readonly shared = { left: Infinity },
  ) {}

  /** Throws if `count` more samples are too many. */
  checkRoom(count: number): void {
    if (this.#sampleCount + count > this.maxSamples || count > this.shared.left)
      throw new TooManySamples(this.maxSamples);
  }

  /** Copies a run's samples. Those outside the span are left out. */
  addRun(labels: Labels, { start, end }: Span, run: Run): void {
    const count = run.times.length;
    this.checkRoom(count);
    const series = this.#obtain(labels);
    const [times, values] = [new Float64Array(run.times), new Float64Array(run.values)];
    const { stale } = run;
    let { newest } = series;
    let length = 0;
    for (let i = 0; i < count; i++) {
      const time = times[i];
      if (!(start <= time && time <= end)) continue;
      if (time < newest) throw new Error('its samples are out of order');
      if (time === newest) series.uncacheable.push({ start: time, end: time });
      else if (stale[i]) series.staleTimes.push(time);
      else {
        times[length] = time;
        values[length++] = values[i];
      }
      newest = time;
    }
    series.newest = newest;
    series.runs.push({ times: times.subarray(0, length), values: values.subarray(0, length) });
    this.#sampleCount += length;
    this.shared.left -= length;
  }

  /** Adds points from the query API. VictoriaMetrics shows a stale marker there as NaN. */
  addPoints(labels: Labels, span: Span, points: readonly Point[], isNaNStale: boolean): void {
    this.addRun(labels, span, {
      times: points.map(([seconds]) => Math.round(seconds * SECOND)),
      values: points.map(([, text]) => parseValue(text)),
      stale: points.map(([, text]) => Number(isNaNStale && text === 'NaN')),
    });
  }

  addUncacheable(labels: Labels, span: Span): void {
    this.#obtain(labels).uncacheable.push(span);
  }

  finish(showsStaleness: boolean): ReadResult {
    const series = new Map<string, ReadSeries>();
    for (const [identity, { labels, runs, staleTimes, uncacheable, newest }] of this.#series) {
      if (newest === -Infinity && uncacheable.length === 0) continue;
      const samples = runs.length === 1 ? runs[0] : joinSamples(runs);
      series.set(identity, { labels, ...samples, staleTimes, uncacheable });
    }
    return { series, sampleCount: this.#sampleCount, showsStaleness };
  }

  #obtain(labels: Labels): SeriesBuilder {
    const identity = labelsJson(labels);
    const series = this.#series.get(identity) ?? new SeriesBuilder(labels);
    this.#series.set(identity, series);
    return series;
  }
}

/** Time of a series' newest sample or stale marker, or -Infinity. */
export function newestOf(series: ReadSeries | undefined): number {
  return Math.max(series?.times.at(-1) ?? -Infinity, series?.staleTimes.at(-1) ?? -Infinity);
}
