import type { Span } from '../../base/samples.ts';
import type { Distribution } from '../../sketch/common/distribution.ts';
import type { QuantileSketch } from '../../sketch/sketch.ts';
import { UddSketch } from '../../sketch/udd/udd.ts';
import type { DistributionRequest, HistogramData, Interior } from '../buckets/bucket-merger.ts';
import { MergedWindowCache } from '../buckets/merged-window-cache.ts';
import type { Totals } from '../buckets/totals.ts';
import { addInterior, BINS, findInterior, TOTALS, visitInteriors } from './interiors.ts';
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
/** Kept bins collapse to this many, as far as the sketch's relative error allows. */
const MAX_KEPT_BINS = 1024;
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
    } else this.#slideBins(this.#spanOf(interior, 0), column);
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
    const slot = findInterior(memory, TOTALS, span);
    const kept = arena.blockIn(slot || addInterior(memory, TOTALS));
    const isInside =
      slot !== 0 &&
      span.start <= arena.float(kept + at.INTERIOR_START) &&
      arena.float(kept + at.INTERIOR_END) <= interior.span.end;
    if (!isInside) {
      const { buckets } = this.data;
      const later = span.start + this.#stagger * MAX_HEAD_START * (span.end - span.start);
      const start = buckets.firstTime(Math.min(buckets.startingBefore(later), interior.to - 1));
      arena.setFloat(kept + at.INTERIOR_START, start);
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

  /** Makes the kernels' bins those of a span, from an interior, which follows it. */
  #slideBins(span: Span, column: number): void {
    const { memory } = this;
    const { arena } = memory;
    const found = findInterior(memory, BINS, span);
    const slot = found || addInterior(memory, BINS);
    const kept = arena.blockIn(slot);
    // Bins never get finer as they slide, so they are renewed now and then.
    const isValid = found !== 0 && span.start <= arena.float(kept + at.INTERIOR_VALID_UNTIL);
    const start = isValid ? arena.float(kept + at.INTERIOR_START) : span.start;
    const end = isValid ? arena.float(kept + at.INTERIOR_END) : span.start - 1;
    if (!isValid) {
      const slide = (1 + this.#stagger) * MIN_SLIDE * (span.end - span.start);
      arena.setFloat(kept + at.INTERIOR_VALID_UNTIL, span.start + slide);
    }
    arena.kernels.loadBins(isValid ? kept : 0);
    const moved =
      this.#moveEnd(end, span.end, 1, column) +
      this.#moveEnd(start - 1, span.start - 1, -1, column);
    if (!isValid || moved > MAX_UNSTORED) this.#storeBins(slot, span);
  }

  #extendBins(slot: Address, end: number): void {
    const { arena } = this.memory;
    const { sketches } = this.data.buckets;
    const column = sketches.findIndex((sketch) => sketch instanceof UddSketch);
    const kept = arena.blockIn(slot);
    arena.useLogBins((sketches[column] as UddSketch).logBins);
    arena.kernels.loadBins(kept);
    this.#moveEnd(arena.float(kept + at.INTERIOR_END), end, 1, column);
    this.#storeBins(slot, { start: arena.float(kept + at.INTERIOR_START), end });
  }

  /** Adds the samples after `from` and up to `to`, times `sign`; or, going back, takes them out. */
  #moveEnd(from: number, to: number, sign: 1 | -1, column: number): number {
    if (from === to) return 0;
    const { arena, address } = this.memory;
    return from < to
      ? arena.kernels.addSpanBins(address, from + 1, to, column, sign, MAX_KEPT_BINS)
      : this.#moveEnd(to, from, sign === 1 ? -1 : 1, column);
  }

  #storeBins(slot: Address, { start, end }: Span): void {
    const { arena, address } = this.memory;
    const kept = arena.kernels.storeBins(address, slot);
    arena.setFloat(kept + at.INTERIOR_START, start);
    arena.setFloat(kept + at.INTERIOR_END, end);
  }
}
