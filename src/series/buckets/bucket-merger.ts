import type { Bounds } from '../../base/estimate.ts';
import { NO_SAMPLES, type Samples, type Span } from '../../base/samples.ts';
import type { Distribution } from '../../sketch/common/distribution.ts';
import type { CertainParts, QuantileSketch, Sketch } from '../../sketch/sketch.ts';
import type { Buckets } from './buckets.ts';
import type { Edge } from './edge.ts';
import type { Head } from './head.ts';
import { Totals } from './totals.ts';

/** A window without its edges: the buckets [from, to), then the raw samples in `span`. */
export interface Interior {
  readonly from: number;
  readonly to: number;
  readonly span: Span;
}

/** A window's parts, as a WindowView has found them. */
export interface DistributionRequest {
  readonly interior: Interior;
  /** Each is whole buckets, or samples of the head. Any after the second have its share. */
  readonly edges: readonly Edge[];
  /** The window's samples in the buckets that it cuts, where those are at hand. */
  readonly edgeSamples: readonly Samples[];
  readonly isThorough: boolean;
  /** If set, cells are needed only for these ranks of the inside samples, and the rest may merge. */
  readonly ranks: Bounds | undefined;
}

/** The parts of a histogram that mergers and views read. */
export interface HistogramData {
  readonly buckets: Buckets;
  readonly head: Head;
  /** Increases with every change other than an append. */
  readonly version: number;
}

/**
 * Merges a window's interior, from scratch each time. Two subclasses reuse work: MergedWindowCache
 * between evaluations, and SlidingMerger between steps. Callers must not modify the results.
 */
export class BucketMerger {
  constructor(protected readonly data: HistogramData) {}

  totals(interior: Interior): Totals {
    return this.totalsAfter(new Totals(), interior);
  }

  parts(sketch: Sketch, { from, to, span }: Interior): CertainParts {
    return {
      inside: this.data.buckets.summaries(sketch, from, to),
      raw: this.raw(span).values,
    };
  }

  /** A window's distribution, if the merger has a faster way to it than through `parts`. */
  distribution?(sketch: QuantileSketch, request: DistributionRequest): Distribution | undefined;

  raw(span: Span): Samples {
    return span.start <= span.end ? this.data.head.within(span) : NO_SAMPLES;
  }

  /** The totals of a bucket that the window cuts. */
  edge(index: number): Totals {
    return this.data.buckets.totals(index, index + 1);
  }

  /** The totals of samples that run to the end of their bucket. The caller may modify these. */
  suffix(samples: Samples): Totals {
    return Totals.of(samples);
  }

  protected totalsAfter(earlier: Totals, { from, to, span }: Interior): Totals {
    const totals = this.data.buckets.totals(from, to, earlier);
    const raw = this.raw(span);
    return raw.times.length > 0 ? totals.append(Totals.of(raw)) : totals;
  }
}
