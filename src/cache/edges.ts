import type { Reading } from '../backend/reading.ts';
import { labelsJson } from '../model/labels.ts';
import {
  countBefore,
  lengthOf,
  NO_SAMPLES,
  type Samples,
  type Span,
  samplesWithin,
} from '../model/samples.ts';
import { SpanSet } from '../model/span-set.ts';

import type { Series } from '../store/series.ts';
import { bucketAgrees } from '../window/agreement.ts';

/** The buckets at windows' edges whose raw samples a question needs. */
export class WantedEdges {
  /** For each series, by first time. */
  readonly #buckets = new Map<Series, Map<number, Span>>();
  readonly #spans = new SpanSet();
  sampleCount = 0;

  get spans(): readonly Span[] {
    return this.#spans.spans;
  }

  /** The time that a read would span, gaps left out. */
  get length(): number {
    return this.#spans.spans.reduce((sum, span) => sum + lengthOf(span), 0);
  }

  add(series: Series, window: Span): void {
    const { buckets } = series.histogram;
    const wanted = this.#buckets.get(series) ?? new Map<number, Span>();
    this.#buckets.set(series, wanted);
    for (const index of buckets.cutByEnds(window)) {
      const span = buckets.spanOf(index);
      if (wanted.has(span.start) || buckets.kept.get(span.start)) continue;
      wanted.set(span.start, span);
      this.#spans.add(span);
      this.sampleCount += buckets.counts[index];
    }
  }

  /** Keeps each bucket's samples. Gives the span of a bucket that they contradict, if there is one. */
  keep(reading: Reading): Span | undefined {
    for (const [series, wanted] of this.#buckets) {
      const theirs = reading.series.get(labelsJson(series.labels)) ?? NO_SAMPLES;
      for (const span of wanted.values()) {
        if (!keepBucket(series, span, samplesWithin(theirs, span))) return span;
      }
      series.recount();
    }
    return undefined;
  }
}

function keepBucket({ histogram, holding }: Series, span: Span, samples: Samples): boolean {
  const { buckets } = histogram;
  const index = countBefore(buckets.firstTimes, span.start);
  // It merged during the read.
  if (buckets.firstTimes[index] !== span.start || buckets.lastTimes[index] !== span.end)
    return true;
  if (bucketAgrees(buckets, index, samples)) {
    buckets.kept.add(samples);
    return true;
  }
  // The backend's retention may have taken the start of a series' oldest bucket.
  const { times } = samples;
  if (span.start >= holding.coverage.horizon || times.at(-1) !== span.end) return false;
  const { low, high } = histogram.view({ start: times[0], end: span.end }).count;
  if (times.length < low || times.length > high) return false;
  histogram.replace(span, samples);
  return true;
}
