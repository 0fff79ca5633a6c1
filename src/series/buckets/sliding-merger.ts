import { clamp } from '../../base/estimate.ts';
import {
  lengthOf,
  type Samples,
  type Span,
  samplesWithin,
  sliceSamples,
  spanCovers,
} from '../../base/samples.ts';
import type { Distribution } from '../../sketch/common/distribution.ts';
import type { CertainParts, QuantileSketch, Sketch } from '../../sketch/sketch.ts';
import {
  BucketMerger,
  type DistributionRequest,
  type HistogramData,
  type Interior,
} from './bucket-merger.ts';
import { cellAround, middleOf } from './grid.ts';
import { Totals } from './totals.ts';

/** The totals of edge samples are cached in runs of this many. */
const RUN = 32;
/** Fewer buckets than this are faster to read than to fold. */
const MIN_FOLD_BUCKETS = 16;
/** Steps further apart than this share of the window share too little of a merge to slide it. */
const MAX_SLIDE = 1 / 8;
const NO_VALUES = new Float64Array(0);

/** What a SlidingMerger reuses between steps, while the series does not change. */
class StepCache {
  whole = { from: 0, to: 0, totals: new Totals() };
  /** The totals of the raw samples up to some time. */
  rawTotals = new Totals();
  edges: { index: number; totals: Totals }[] = [];
  /** The totals of the last RUN, 2 * RUN, ... samples of one bucket. */
  suffixes: Totals[] = [];
  raw: Samples | undefined;
  readonly folds = new Map<string, Uint8Array>();

  constructor(
    readonly version: number,
    readonly rawLength: number,
  ) {}
}

/** Merges the windows of one range query, where each step has nearly the same parts as the last. */
export class SlidingMerger extends BucketMerger {
  #cache = new StepCache(-1, 0);

  /** `reach` must cover all of the query's windows. `kept` slides their distributions, if it can. */
  constructor(
    data: HistogramData,
    private readonly reach: Span,
    private readonly step: number,
    private readonly kept: BucketMerger,
  ) {
    super(data);
  }

  override totals({ from, to, span }: Interior): Totals {
    const whole = this.#whole(from, to);
    const raw = this.raw(span);
    return raw.times.length > 0 ? new Totals().append(whole).append(this.#rawTotals(raw)) : whole;
  }

  override parts(sketch: Sketch, { from, to, span }: Interior): CertainParts {
    return { inside: this.#cover(sketch, from, to), raw: this.raw(span).values };
  }

  override distribution(
    sketch: QuantileSketch,
    request: DistributionRequest,
  ): Distribution | undefined {
    const overlaps = this.step <= MAX_SLIDE * lengthOf(request.interior.span);
    // A thorough merge keeps nothing, where each of these windows would otherwise be kept.
    return this.kept.distribution?.(sketch, overlaps ? request : { ...request, isThorough: true });
  }

  override raw(span: Span): Samples {
    if (!spanCovers(this.reach, span)) return super.raw(span);
    const cache = this.#current;
    cache.raw ??= super.raw(this.reach);
    return samplesWithin(cache.raw, span);
  }

  override edge(index: number): Totals {
    const cache = this.#current;
    const edge = cache.edges.find((known) => known.index === index) ?? {
      index,
      totals: super.edge(index),
    };
    if (cache.edges[0] !== edge) cache.edges = [edge, ...cache.edges.slice(0, 1)];
    return edge.totals;
  }

  override suffix(samples: Samples): Totals {
    const cache = this.#current;
    const { length } = samples.times;
    if (cache.suffixes[0]?.lastTime !== samples.times[length - 1]) cache.suffixes = [];
    const { suffixes } = cache;
    const runs = Math.floor(length / RUN);
    for (let end = length - RUN * suffixes.length; suffixes.length < runs; end -= RUN) {
      suffixes.push(
        Totals.of(sliceSamples(samples, end - RUN, end)).append(suffixes.at(-1) ?? new Totals()),
      );
    }
    const head = Totals.of(sliceSamples(samples, 0, length - RUN * runs));
    return runs > 0 ? head.append(suffixes[runs - 1]) : head;
  }

  /** The cache, reset if the series changed: a query pauses, so writes can come between steps. */
  get #current(): StepCache {
    const { version, head } = this.data;
    if (this.#cache.version !== version || this.#cache.rawLength !== head.length)
      this.#cache = new StepCache(version, head.length);
    return this.#cache;
  }

  #whole(from: number, to: number): Totals {
    const cache = this.#current;
    const known = cache.whole;
    if (known.from === from && known.to === to) return known.totals;
    const { buckets } = this.data;
    const totals =
      known.from === from && known.to < to
        ? buckets.totals(known.to, to, new Totals().append(known.totals))
        : buckets.totals(from, to);
    cache.whole = { from, to, totals };
    return totals;
  }

  #rawTotals(raw: Samples): Totals {
    const cache = this.#current;
    const { length } = raw.times;
    if (cache.rawTotals.firstTime !== raw.times[0] || cache.rawTotals.count > length)
      cache.rawTotals = new Totals();
    return cache.rawTotals.append(Totals.of(sliceSamples(raw, cache.rawTotals.count, length)));
  }

  /** Covers hundreds of buckets with a few dozen folds of grid cells, which steps share. */
  #cover(sketch: Sketch, from: number, to: number): Uint8Array[] {
    const { buckets } = this.data;
    if (!sketch.fold || to - from < MIN_FOLD_BUCKETS) return buckets.summaries(sketch, from, to);
    const cell = cellAround(buckets.firstTime(from), buckets.lastTime(to - 1));
    const inCell = cell && buckets.overlapping(cell);
    const isWholeCell = inCell?.from === from && inCell.to === to;
    if (isWholeCell) {
      const { folds } = this.#current;
      const key = `${from}:${to}:${sketch.family}`;
      const fold =
        folds.get(key) ??
        sketch.fold({ inside: buckets.summaries(sketch, from, to), raw: NO_VALUES });
      folds.set(key, fold);
      return [fold];
    }
    // After a `replace`, a bucket may lie across the middle.
    const middle = clamp(buckets.startingBefore(middleOf(cell)), from + 1, to - 1);
    return [...this.#cover(sketch, from, middle), ...this.#cover(sketch, middle, to)];
  }
}
