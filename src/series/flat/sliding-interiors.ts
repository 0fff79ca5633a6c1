import type { Span } from '../../base/samples.ts';
import type { Distribution } from '../../sketch/common/distribution.ts';
import type { QuantileSketch } from '../../sketch/sketch.ts';
import { UddSketch } from '../../sketch/udd/udd.ts';
import type { DistributionRequest, HistogramData, Interior } from '../buckets/bucket-merger.ts';
import { MergedWindowCache } from '../buckets/merged-window-cache.ts';
import type { Totals } from '../buckets/totals.ts';
import { BINS, interiorFor, TOTALS, visitInteriors } from './interiors.ts';
import type { Address } from './kernels.ts';
import * as at from './layout.ts';
import type { SeriesMemory } from './series-memory.ts';

/** Kept totals omit this many newest samples, so that a window that ends a bit earlier fits. */
const OMITTED_SAMPLES = 8;
/** Kept totals start up to this share of the window late, and last until the window gets there. */
const MAX_HEAD_START = 1 / 12;
/** Bins that have slid by between this share of the window and twice that are merged afresh. */
const MIN_SLIDE = 1 / 8;
/** Kept bins are stored again once a window differs from them by more samples than this. */
const MAX_UNSTORED = 16;
/** Kept bins collapse to this many times what a bucket has, as far as the relative error allows. */
const KEPT_BINS_SCALE = 32;
const UNLIMITED = 2 ** 30;
const GOLDEN_RATIO = 0x9e3779b1;

/**
 * Keeps the merge of a window's totals and `udd` bins in the arena, and moves it along with the
 * window. Bins can be subtracted, so they follow both of its ends. Totals cannot, so they start a
 * few buckets into it. Other sketches' folds are left to MergedWindowCache.
 */
export class SlidingInteriors extends MergedWindowCache {
  constructor(
    data: HistogramData,
    private readonly memory: SeriesMemory,
  ) {
    super(data);
  }

  override totals(interior: Interior): Totals {
    const { arena, address } = this.memory;
    const { kernels } = arena;
    const { start, end } = interior.span;
    const columns = this.data.buckets.sketches.length;
    const kept = interior.from < interior.to ? this.#keptTotals(interior) : 0;
    const totals = kernels.newTotals();
    if (kept === 0) kernels.appendSpan(totals, address, start, end, columns);
    else {
      kernels.appendSpan(
        totals,
        address,
        start,
        arena.float(kept + at.INTERIOR_START) - 1,
        columns,
      );
      kernels.appendTotals(totals, kept + at.INTERIOR_MERGE);
      kernels.appendSpan(totals, address, arena.float(kept + at.INTERIOR_END) + 1, end, columns);
    }
    return arena.totalsAt(totals);
  }

  override distribution(
    sketch: QuantileSketch,
    { interior, edges, edgeSamples, isThorough, ranks }: DistributionRequest,
  ): Distribution | undefined {
    if (!(sketch instanceof UddSketch)) return undefined;
    const { arena, address } = this.memory;
    const { kernels } = arena;
    const { from, to, span } = interior;
    const column = this.data.buckets.sketches.indexOf(sketch);
    arena.useLogBins(sketch.logBins);
    if (isThorough || from === to) {
      kernels.loadBins(0);
      kernels.addSpanBins(address, span.start, span.end, column, 1, UNLIMITED);
    } else this.#slideBins(interior, sketch);
    for (const samples of edgeSamples) {
      arena.stage(samples);
      kernels.addSampleBins();
    }
    for (let side = 0; side < edges.length; side++) {
      const { firstTime, lastTime } = edges[side].totals;
      kernels.addEdgeBins(side, address, firstTime, lastTime, column);
    }
    const level = kernels.alignBins();
    if (ranks) kernels.joinBinsOutside(ranks.low, ranks.high);
    const columns = kernels.poolBins(edges[0]?.share ?? 0, edges[1]?.share ?? 0);
    const pool = {
      values: arena.column(columns, 0),
      inside: arena.column(columns, 1),
      outer: arena.column(columns, 2),
      expected: arena.column(columns, 3),
    };
    return sketch.distributionOf(pool, level);
  }

  /** Extends the interiors that end in the span to its end, and drops those that start in it. */
  override beforeJoin(span: Span): void {
    super.beforeJoin(span);
    const { arena } = this.memory;
    visitInteriors(this.memory, (interior, slot) => {
      const start = arena.float(interior + at.INTERIOR_START);
      const end = arena.float(interior + at.INTERIOR_END);
      if (span.start < start && start <= span.end) return false;
      if (end < span.start || end >= span.end) return true;
      if (arena.integer(interior + at.INTERIOR_KIND) === TOTALS)
        this.#extendTotals(interior, span.end);
      else this.#extendBins(slot, span.end);
      return true;
    });
  }

  override forget(span: Span): void {
    super.forget(span);
    const { arena } = this.memory;
    visitInteriors(
      this.memory,
      (interior) =>
        arena.float(interior + at.INTERIOR_END) < span.start ||
        arena.float(interior + at.INTERIOR_START) > span.end,
    );
  }

  override evictIdle(maxIdle: number): void {
    super.evictIdle(maxIdle);
    const { arena } = this.memory;
    visitInteriors(this.memory, (interior) => {
      const idle = arena.integer(interior + at.INTERIOR_IDLE) + 1;
      arena.setInteger(interior + at.INTERIOR_IDLE, idle);
      return idle <= maxIdle;
    });
  }

  /** A number from 0 to 1 that differs between series, so that they do not all go cold at once. */
  get #stagger(): number {
    return (Math.imul(this.memory.address, GOLDEN_RATIO) >>> 0) / 2 ** 32;
  }

  /** The span of an interior with buckets, which cuts none and which no new sample will enter. */
  #spanOf({ from, to, span }: Interior, omitted: number): Span {
    const { buckets, head } = this.data;
    const lastRaw = to < buckets.length ? -Infinity : head.timeBeforeNewest(omitted);
    const end = Math.max(Math.min(span.end, lastRaw), buckets.lastTime(to - 1));
    return { start: buckets.firstTime(from), end };
  }

  /** The address of an interior of totals that lies inside the window, and is most of it. */
  #keptTotals(interior: Interior): Address {
    const { memory } = this;
    const { arena } = memory;
    const span = this.#spanOf(interior, OMITTED_SAMPLES);
    const kept = arena.blockIn(interiorFor(memory, TOTALS, interior.span));
    const isValid =
      span.start <= arena.float(kept + at.INTERIOR_VALID_UNTIL) &&
      arena.float(kept + at.INTERIOR_END) <= interior.span.end;
    if (!isValid) {
      const { buckets } = this.data;
      const later = span.start + this.#stagger * MAX_HEAD_START * (span.end - span.start);
      const start = buckets.firstTime(Math.min(buckets.startingBefore(later), interior.to - 1));
      arena.setFloat(kept + at.INTERIOR_START, start);
      arena.setFloat(kept + at.INTERIOR_VALID_UNTIL, start);
      arena.setFloat(kept + at.INTERIOR_END, start - 1);
      arena.kernels.clearTotals(kept + at.INTERIOR_MERGE);
    }
    this.#extendTotals(kept, span.end);
    return kept;
  }

  #extendTotals(interior: Address, until: number): void {
    const { arena, address } = this.memory;
    const end = arena.float(interior + at.INTERIOR_END);
    if (end >= until) return;
    const columns = this.data.buckets.sketches.length;
    arena.kernels.appendSpan(interior + at.INTERIOR_MERGE, address, end + 1, until, columns);
    arena.setFloat(interior + at.INTERIOR_END, until);
  }

  /** Makes the kernels' bins those of a window's interior, from the kept ones, which follow it. */
  #slideBins(interior: Interior, sketch: UddSketch): void {
    const { memory } = this;
    const { arena } = memory;
    const span = this.#spanOf(interior, 0);
    const slot = interiorFor(memory, BINS, interior.span);
    const kept = arena.blockIn(slot);
    // Bins never get finer as they slide, so they are renewed now and then.
    const isValid = span.start <= arena.float(kept + at.INTERIOR_VALID_UNTIL);
    const start = isValid ? arena.float(kept + at.INTERIOR_START) : span.start;
    const end = isValid ? arena.float(kept + at.INTERIOR_END) : span.start - 1;
    if (!isValid) {
      const slide = (1 + this.#stagger) * MIN_SLIDE * (span.end - span.start);
      arena.setFloat(kept + at.INTERIOR_VALID_UNTIL, span.start + slide);
    }
    arena.kernels.loadBins(isValid ? kept : 0);
    const moved =
      this.#changeBins(end + 1, span.end, 1, sketch) +
      this.#changeBins(span.start, start - 1, 1, sketch) +
      this.#changeBins(span.end + 1, end, -1, sketch) +
      this.#changeBins(start, span.start - 1, -1, sketch);
    if (!isValid || moved > MAX_UNSTORED) this.#storeBins(slot, span);
  }

  #extendBins(slot: Address, end: number): void {
    const { arena } = this.memory;
    const sketch = this.data.buckets.sketches.find((one) => one instanceof UddSketch) as UddSketch;
    const kept = arena.blockIn(slot);
    arena.useLogBins(sketch.logBins);
    arena.kernels.loadBins(kept);
    this.#changeBins(arena.float(kept + at.INTERIOR_END) + 1, end, 1, sketch);
    this.#storeBins(slot, { start: arena.float(kept + at.INTERIOR_START), end });
  }

  /** Adds the samples from `start` to `end`, if any, or takes them out. Returns their number. */
  #changeBins(start: number, end: number, sign: 1 | -1, sketch: UddSketch): number {
    if (start > end) return 0;
    const { arena, address } = this.memory;
    const column = this.data.buckets.sketches.indexOf(sketch);
    const maxBins = KEPT_BINS_SCALE * Math.max(sketch.sizes.exactValues, sketch.sizes.bins);
    return arena.kernels.addSpanBins(address, start, end, column, sign, maxBins);
  }

  #storeBins(slot: Address, { start, end }: Span): void {
    const { arena, address } = this.memory;
    const kept = arena.kernels.storeBins(address, slot);
    arena.setFloat(kept + at.INTERIOR_START, start);
    arena.setFloat(kept + at.INTERIOR_END, end);
  }
}
