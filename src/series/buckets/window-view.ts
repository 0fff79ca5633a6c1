import { addEstimates, type Estimate, exactly } from '../../base/estimate.ts';
import {
  joinSamples,
  NO_SAMPLES,
  overlapOf,
  type Samples,
  type Span,
  samplesWithin,
} from '../../base/samples.ts';
import { type Distribution, ranksFor } from '../../sketch/common/distribution.ts';
import {
  bestFor,
  type EdgePart,
  type Family,
  type Parts,
  type Purpose,
  type QuantileSketch,
  type Sketch,
  type SketchOf,
} from '../../sketch/sketch.ts';
import { BucketMerger, type HistogramData, type Interior } from './bucket-merger.ts';
import type { Buckets } from './buckets.ts';
import { Edge } from './edge.ts';
import { SlidingMerger } from './sliding-merger.ts';
import { Totals } from './totals.ts';

/** Limits `approximateSamples`, which cannot pause, while a window may hold millions of samples. */
const MAX_SYNTHETIC_SAMPLES = 100_000;

const NO_TIME: Span = { start: 0, end: -1 };

export interface ViewOptions {
  /** Trades speed for tighter bounds: uses cached edge samples, and no folded summaries. */
  readonly isThorough?: boolean;
  /** Defaults to the histogram's MergedWindowCache. A range query passes a SlidingMerger. */
  readonly merger?: BucketMerger;
}

/**
 * What a histogram knows about one span: whole buckets, up to two edges, and raw samples. A view
 * borrows the histogram's memory, and is valid only until the next write.
 */
export class WindowView {
  /** The buckets that the span cuts, oldest first. */
  readonly edges: Edge[] = [];
  readonly #buckets: Buckets;
  readonly #interior: Interior;
  /** The span's samples in the buckets that its start and end cut, if EdgeSamples has them. */
  readonly #before = NO_SAMPLES;
  readonly #after = NO_SAMPLES;
  #raw: Samples | undefined;
  #inside: Totals | undefined;
  #count: Estimate | undefined;
  /** Whether `widenTo` may have made an edge of part of a bucket. */
  #hasPartialEdge = false;

  constructor(
    readonly span: Span,
    private readonly data: HistogramData,
    private readonly merger: BucketMerger,
    private readonly isThorough: boolean,
  ) {
    const { buckets } = data;
    this.#buckets = buckets;
    const from = buckets.startingBefore(span.start);
    const to = Math.max(from, buckets.endingBefore(span.end + 1));
    this.#interior = { from, to, span };
    if (span.start > span.end) return;
    if (from > 0 && buckets.lastTime(from - 1) >= span.start) this.#before = this.#cut(from - 1);
    if (to < buckets.length && buckets.firstTime(to) <= span.end) this.#after = this.#cut(to);
  }

  /** Whether all of the span's samples are available raw. */
  get isRaw(): boolean {
    return this.#interior.from === this.#interior.to && this.edges.length === 0;
  }

  get count(): Estimate {
    if (!this.#count) {
      this.#count = exactly(this.isRaw ? this.raw.times.length : this.inside.count);
      for (const edge of this.edges) this.#count = addEstimates(this.#count, edge.count);
    }
    return this.#count;
  }

  /** The raw samples that follow the buckets. */
  get raw(): Samples {
    if (!this.#raw) {
      // If the span's end cuts a bucket, the span has none of the head's samples.
      const later = this.#after === NO_SAMPLES ? this.merger.raw(this.span) : this.#after;
      this.#raw =
        this.isRaw && this.#before !== NO_SAMPLES ? joinSamples([this.#before, later]) : later;
    }
    return this.#raw;
  }

  /** A suffix of `raw` with at least two samples, if there are that many. Cheaper than `raw`. */
  get newestRaw(): Samples {
    if (this.merger instanceof SlidingMerger) return this.raw;
    const newest = this.data.head.newestWithin(this.span);
    return newest.times.length >= 2 ? newest : this.raw;
  }

  /** The totals of the whole buckets and the raw samples. */
  get inside(): Totals {
    if (!this.#inside) {
      const totals = this.merger.totals(this.#interior);
      this.#inside = this.#hasEdgeSamples
        ? this.merger.suffix(this.#before).append(totals).append(Totals.of(this.#after))
        : totals;
    }
    return this.#inside;
  }

  sketch<F extends Family>(purpose: Purpose<F>): SketchOf<F> | undefined {
    return bestFor(purpose, this.#buckets.sketches) as SketchOf<F> | undefined;
  }

  sketchedFrom(purpose: Purpose): number {
    return this.#buckets.sketchedFrom(purpose);
  }

  /** A view of part of the span, whose merge is not kept. */
  within(span: Span): WindowView {
    const { data, isThorough } = this;
    return new WindowView(overlapOf(span, this.span), data, new BucketMerger(data), isThorough);
  }

  parts(sketch: Sketch): Parts {
    const { inside, raw } = this.#sketchMerger.parts(sketch, this.#interior);
    const edges: EdgePart[] = [];
    for (const { summaries, share } of this.edges)
      for (const summary of summaries(sketch)) edges.push({ summary, share });
    if (!this.#hasEdgeSamples) return { inside, raw, edges };
    // `raw` omits nothing of the head here, because a thorough view uses no folds.
    const unmerged = joinSamples([this.#before, this.#after, this.merger.raw(this.span)]);
    return { inside, raw: unmerged.values, edges };
  }

  /** The distribution of the values. With `phis`, it serves only for those quantiles. */
  distribution(sketch: QuantileSketch, phis?: readonly number[]): Distribution {
    if (this.#hasPartialEdge) return sketch.distribution(this.parts(sketch));
    const { edges, isThorough } = this;
    const edgeCount = edges.reduce((count, { totals }) => count + totals.count, 0);
    const fast = this.merger.distribution?.(sketch, {
      interior: this.#interior,
      edges,
      edgeSamples: this.#hasEdgeSamples ? [this.#before, this.#after] : [],
      isThorough,
      ranks: phis && ranksFor(phis, this.inside.count, edgeCount),
    });
    return fast ?? sketch.distribution(this.parts(sketch));
  }

  /** Adds the rest of a longer view as edges, so sketch bounds hold for every window between. */
  widenTo(outer: WindowView): this {
    const buckets = this.#buckets;
    const { count } = this;
    const [own, all] = [buckets.overlapping(this.span), buckets.overlapping(outer.span)];
    const addBuckets = (from: number, to: number) => {
      const summaries = (sketch: Sketch) =>
        this.#sketchMerger.parts(sketch, { from, to, span: NO_TIME }).inside;
      if (from !== to) this.edges.push(new Edge(buckets.totals(from, to), this.span, summaries));
    };
    addBuckets(all.from, own.from);
    addBuckets(own.to, all.to);
    const sides = [
      { start: outer.span.start, end: this.span.start - 1 },
      { start: this.span.end + 1, end: outer.span.end },
    ];
    for (const unmerged of [
      this.merger.raw(outer.span),
      ...buckets.cutByEnds(this.span).map((index) => this.#edgeSamplesAt(index) ?? NO_SAMPLES),
    ]) {
      for (const samples of sides.map((side) => samplesWithin(unmerged, side))) {
        if (samples.times.length === 0) continue;
        this.edges.push(
          new Edge(Totals.of(samples), this.span, (sketch) => [sketch.summarize(samples)]),
        );
      }
    }
    this.#hasPartialEdge = this.#hasEdgeSamples;
    this.#count = { ...count, high: outer.count.high };
    return this;
  }

  /**
   * Synthesizes samples with each bucket's count and mean, and its trend if it only rises or falls.
   * Above MAX_SYNTHETIC_SAMPLES, each represents several.
   */
  approximateSamples(): Samples {
    const { from, to } = this.#buckets.overlapping(this.span);
    const thinning = Math.max(this.count.value / MAX_SYNTHETIC_SAMPLES, 1);
    const runs: Samples[] = [];
    for (let index = from; index < to; index++) {
      const { count, mean, first, last, firstTime, lastTime, resets, changes } =
        this.#buckets.totals(index, index + 1);
      const rise = resets === 0 || resets === changes ? last - first : 0;
      const length = Math.ceil(count / thinning);
      const run = { times: new Float64Array(length), values: new Float64Array(length) };
      for (let i = 0; i < length; i++) {
        const progress = i / Math.max(length - 1, 1);
        run.times[i] = firstTime + progress * (lastTime - firstTime);
        run.values[i] = mean + (progress - 0.5) * rise;
      }
      runs.push(run);
    }
    const unsealed = { start: (this.#buckets.newestTime ?? -Infinity) + 1, end: Infinity };
    return samplesWithin(joinSamples([...runs, samplesWithin(this.raw, unsealed)]), this.span);
  }

  get #hasEdgeSamples(): boolean {
    return this.#before !== NO_SAMPLES || this.#after !== NO_SAMPLES;
  }

  get #sketchMerger(): BucketMerger {
    return this.isThorough ? new BucketMerger(this.data) : this.merger;
  }

  #edgeSamplesAt(index: number): Samples | undefined {
    return this.isThorough
      ? this.#buckets.edgeSamples.get(this.#buckets.firstTime(index))
      : undefined;
  }

  /** Returns the span's samples in a bucket that it cuts, or else adds the bucket as an edge. */
  #cut(index: number): Samples {
    const edgeSamples = this.#edgeSamplesAt(index);
    if (edgeSamples) return samplesWithin(edgeSamples, this.span);
    const edge = new Edge(this.merger.edge(index), this.span, (sketch) =>
      this.#buckets.summaries(sketch, index, index + 1),
    );
    if (edge.count.high > 0) this.edges.push(edge);
    return NO_SAMPLES;
  }
}
