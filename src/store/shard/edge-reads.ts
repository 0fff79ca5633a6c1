import {
  NO_SAMPLES,
  type Samples,
  type Span,
  samplesWithin,
  spanCovers,
} from '../../base/samples.ts';
import { SpanSet } from '../../base/span-set.ts';
import { COMPARISON_COST, shouldYield, type Work } from '../../base/work.ts';
import { bucketAgrees } from '../../series/buckets/compare.ts';
import { windowAt } from '../request/columns.ts';
import type { WindowRequest } from '../request/window-request.ts';
import { visiblePart } from './evaluate-series.ts';
import type { Series } from './series.ts';

/** What must be read from the backend to make windows' edges exact. */
export interface EdgeNeed {
  readonly spans: readonly Span[];
  readonly sampleCount: number;
}

/** The buckets that a request's windows cut, and whose raw samples are not cached yet. */
export class WantedEdges {
  /** The buckets' spans, by series and then by start time. */
  readonly #buckets = new Map<Series, Map<number, Span>>();
  readonly #spans = new SpanSet();
  #sampleCount = 0;

  private constructor(private readonly backendMinTime: number) {}

  static *of(
    selected: readonly Series[],
    request: WindowRequest,
    backendMinTime: number,
  ): Work<WantedEdges> {
    const edges = new WantedEdges(backendMinTime);
    for (const series of selected) {
      for (let step = 0; step < request.steps.count; step++) {
        edges.#add(series, visiblePart(windowAt(request, step), backendMinTime));
        if (shouldYield(COMPARISON_COST)) yield;
      }
    }
    return edges;
  }

  get need(): EdgeNeed {
    return { spans: this.#spans.spans, sampleCount: this.#sampleCount };
  }

  /** Caches each bucket's samples from `found` (by identity). Returns a bucket they contradict. */
  keep(read: readonly Span[], found: ReadonlyMap<string, Samples>): Span | undefined {
    for (const [series, wanted] of this.#buckets) {
      const backendSamples = found.get(series.identity) ?? NO_SAMPLES;
      for (const span of wanted.values()) {
        // A bucket that merged during the read may reach past it.
        const wasRead = read.some((one) => spanCovers(one, span));
        if (wasRead && !this.#keepBucket(series, span, samplesWithin(backendSamples, span)))
          return span;
      }
      series.updateUsage();
    }
    return undefined;
  }

  #add(series: Series, window: Span): void {
    const { buckets } = series.histogram;
    const wanted = this.#buckets.get(series) ?? new Map<number, Span>();
    this.#buckets.set(series, wanted);
    for (const index of buckets.cutByEnds(window)) {
      const span = buckets.spanOf(index);
      if (wanted.has(span.start) || buckets.edgeSamples.get(span.start)) continue;
      wanted.set(span.start, span);
      this.#spans.add(span);
      this.#sampleCount += buckets.count(index);
    }
  }

  #keepBucket(series: Series, span: Span, samples: Samples): boolean {
    const { histogram } = series;
    const { buckets } = histogram;
    const index = buckets.startingBefore(span.start);
    // The bucket was merged when the one before it was replaced.
    if (
      index === buckets.length ||
      buckets.firstTime(index) !== span.start ||
      buckets.lastTime(index) !== span.end
    )
      return true;
    if (bucketAgrees(buckets, index, samples)) {
      buckets.edgeSamples.add(samples);
      return true;
    }
    // The backend's retention may have taken the start of a series' oldest bucket.
    const { times } = samples;
    if (span.start >= this.backendMinTime || times.at(-1) !== span.end) return false;
    const { low, high } = histogram.countIn({ start: times[0], end: span.end });
    if (times.length < low || times.length > high) return false;
    series.replace(span, samples);
    return true;
  }
}
