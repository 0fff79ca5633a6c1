import { addEstimates, type Estimate, exactly } from '../model/estimate.ts';
import {
  countBefore,
  joinSamples,
  NO_SAMPLES,
  type Samples,
  type Span,
  samplesWithin,
} from '../model/samples.ts';
import type { Family, Parts, Sketch, SketchOf } from '../sketch/sketch.ts';
import { total } from '../sketch/tally.ts';
import type { Buckets } from './buckets.ts';
import { Edge } from './edge.ts';
import { Slider } from './slider.ts';
import { Totals } from './totals.ts';

export interface ViewOptions {
  /** Slower and tighter: it uses an edge's kept samples, and no folded runs. */
  readonly isThorough?: boolean;
  /** Shared by the views of one graph. */
  readonly slider?: Slider;
}

/**
 * What a histogram knows of one span: whole buckets, up to two edges, and raw samples.
 * It borrows the histogram's memory, so use it before the next write.
 */
export class WindowView {
  /** Oldest first. */
  readonly edges: Edge[] = [];
  count: Estimate;
  /** The raw samples that follow the buckets. */
  readonly raw: Samples;
  /** Those that come before them, from a bucket whose samples are kept. */
  readonly #before: Samples;
  readonly #buckets: Buckets;
  readonly #slider: Slider;
  readonly #isThorough: boolean;
  /** The whole buckets, from `#from` up to but not including `#to`. */
  readonly #from: number;
  readonly #to: number;
  #inside: Totals | undefined;

  constructor(
    readonly span: Span,
    buckets: Buckets,
    tail: Samples,
    { isThorough = false, slider = new Slider(buckets) }: ViewOptions,
  ) {
    this.#buckets = buckets;
    this.#slider = slider;
    this.#isThorough = isThorough;
    this.#from = countBefore(buckets.firstTimes, span.start);
    this.#to = Math.max(this.#from, countBefore(buckets.lastTimes, span.end + 1));
    let [before, after] = [NO_SAMPLES, NO_SAMPLES];
    for (const index of buckets.cutByEnds(span)) {
      const kept = this.#keptAt(index);
      if (!kept) this.#addEdge(index);
      else if (index < this.#from) before = samplesWithin(kept, span);
      else after = samplesWithin(kept, span);
    }

    // No bucket that the end cuts is followed by any of the tail.
    const later = after === NO_SAMPLES ? tail : after;
    const isJoined = this.isRaw && before !== NO_SAMPLES;
    this.#before = isJoined ? NO_SAMPLES : before;
    this.raw = isJoined ? joinSamples([before, later]) : later;
    const loose = this.#before.times.length + this.raw.times.length;
    this.count = exactly(total(buckets.counts, this.#from, this.#to) + loose);
    for (const edge of this.edges) this.count = addEstimates(this.count, edge.count);
  }

  /** Whether the raw samples are all that the span holds. */
  get isRaw(): boolean {
    return this.#from === this.#to && this.edges.length === 0;
  }

  /** The totals of the whole buckets and the raw samples. */
  get inside(): Totals {
    const whole = this.#slider.whole(this.#from, this.#to);
    if (this.#before.times.length + this.raw.times.length === 0) return whole;
    this.#inside ??= this.#slider.suffix(this.#before).append(whole).append(Totals.of(this.raw));
    return this.#inside;
  }

  /** The first of the series' sketches that is of this family. */
  sketch<F extends Family>(family: F): SketchOf<F> | undefined {
    return this.#buckets.sketches.find((sketch): sketch is SketchOf<F> => sketch.family === family);
  }

  sketchedFrom(family: Family): number {
    return this.#buckets.sketchedFrom(family);
  }

  parts(sketch: Sketch): Parts {
    const inside = this.#buckets.summaries(sketch, this.#from, this.#to, !this.#isThorough);
    const edges = this.edges.flatMap(({ summaries, share }) =>
      summaries(sketch).map((summary) => ({ summary, share })),
    );
    const loose = this.#before.times.length > 0 ? joinSamples([this.#before, this.raw]) : this.raw;
    return { inside, raw: loose.values, edges };
  }

  /**
   * Takes all that a longer span adds as more edges. A sketch's bounds then hold for every window
   * between the two. `tail` is the longer span's raw samples.
   */
  widenTo(outer: WindowView, tail: Samples): this {
    const buckets = this.#buckets;
    const [own, all] = [buckets.overlapping(this.span), buckets.overlapping(outer.span)];
    for (const [from, to] of [
      [all.from, own.from],
      [own.to, all.to],
    ]) {
      if (from === to) continue;
      this.edges.push(
        new Edge(buckets.totals(from, to), this.span, (sketch) =>
          buckets.summaries(sketch, from, to, !this.#isThorough),
        ),
      );
    }
    const sides = [
      { start: outer.span.start, end: this.span.start - 1 },
      { start: this.span.end + 1, end: outer.span.end },
    ];
    for (const loose of [
      tail,
      ...buckets.cutByEnds(this.span).map((index) => this.#keptAt(index) ?? NO_SAMPLES),
    ]) {
      for (const samples of sides.map((side) => samplesWithin(loose, side))) {
        if (samples.times.length === 0) continue;
        this.edges.push(
          new Edge(Totals.of(samples), this.span, (sketch) => [sketch.summarize(samples)]),
        );
      }
    }
    this.count = { ...this.count, high: outer.count.high };
    return this;
  }

  /** Made-up samples with each bucket's count and mean, and its trend if it only rises or falls. */
  likeness(): Samples {
    const { from, to } = this.#buckets.overlapping(this.span);
    const runs: Samples[] = [];
    for (let index = from; index < to; index++) {
      const { count, mean, first, last, firstTime, lastTime, resets, changes } =
        this.#buckets.totals(index, index + 1);
      const rise = resets === 0 || resets === changes ? last - first : 0;
      const progress = new Float64Array(count).map((_, i) => i / Math.max(count - 1, 1));
      runs.push({
        times: progress.map((share) => firstTime + share * (lastTime - firstTime)),
        values: progress.map((share) => mean + (share - 0.5) * rise),
      });
    }
    const unsealed = { start: (this.#buckets.lastTimes.at(-1) ?? -Infinity) + 1, end: Infinity };
    return samplesWithin(joinSamples([...runs, samplesWithin(this.raw, unsealed)]), this.span);
  }

  #keptAt(index: number): Samples | undefined {
    return this.#isThorough ? this.#buckets.kept.get(this.#buckets.firstTimes[index]) : undefined;
  }

  #addEdge(index: number): void {
    const edge = new Edge(this.#slider.edge(index), this.span, (sketch) =>
      this.#buckets.summaries(sketch, index, index + 1),
    );
    if (edge.count.high > 0) this.edges.push(edge);
  }
}
