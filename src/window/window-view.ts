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
import { Totals } from './totals.ts';

/**
 * What a histogram knows of one span: whole buckets, up to two edges, and raw samples.
 * It borrows the histogram's memory, so use it before the next write.
 */
export class WindowView {
  /** Oldest first. */
  readonly edges: readonly Edge[];
  readonly count: Estimate;
  /** The raw samples that follow the buckets. */
  readonly raw: Samples;
  /** Those that come before them, from a bucket whose samples are kept. */
  readonly #before: Samples;
  readonly #buckets: Buckets;
  /** The whole buckets, from `#from` up to but not including `#to`. */
  readonly #from: number;
  readonly #to: number;
  #inside: Totals | undefined;

  constructor(
    readonly span: Span,
    buckets: Buckets,
    tail: Samples,
    private readonly isThorough: boolean,
  ) {
    this.#buckets = buckets;
    this.#from = countBefore(buckets.firstTimes, span.start);
    this.#to = Math.max(this.#from, countBefore(buckets.lastTimes, span.end + 1));
    const edges: Edge[] = [];
    let [before, after] = [NO_SAMPLES, NO_SAMPLES];
    for (const index of buckets.cutByEnds(span)) {
      const kept = isThorough && buckets.kept.get(buckets.firstTimes[index]);
      if (!kept) edges.push(new Edge(index, buckets.totals(index, index + 1), span));
      else if (index < this.#from) before = samplesWithin(kept, span);
      else after = samplesWithin(kept, span);
    }
    this.edges = edges.filter((edge) => edge.count.high > 0);

    const { isRaw } = this;
    this.#before = isRaw ? NO_SAMPLES : before;
    this.raw = isThorough ? joinSamples([isRaw ? before : NO_SAMPLES, after, tail]) : tail;
    const loose = this.#before.times.length + this.raw.times.length;
    const whole = total(buckets.counts, this.#from, this.#to) + loose;
    this.count = this.edges.map((edge) => edge.count).reduce(addEstimates, exactly(whole));
  }

  /** Whether the raw samples are all that the span holds. */
  get isRaw(): boolean {
    return this.#from === this.#to && this.edges.length === 0;
  }

  /** The totals of the whole buckets and the raw samples. */
  get inside(): Totals {
    this.#inside ??= Totals.of(this.#before)
      .append(this.#buckets.totals(this.#from, this.#to))
      .append(Totals.of(this.raw));
    return this.#inside;
  }

  /** The first of the series' sketches that is of this family. */
  sketch<F extends Family>(family: F): SketchOf<F> | undefined {
    return this.#buckets.sketches.find((sketch): sketch is SketchOf<F> => sketch.family === family);
  }

  parts(sketch: Sketch): Parts {
    const inside = this.#buckets.summaries(sketch, this.#from, this.#to, !this.isThorough);
    const edges = this.edges.map(({ index, share }) => ({
      summary: this.#buckets.summaries(sketch, index, index + 1)[0],
      share,
    }));
    const loose = this.#before.times.length > 0 ? joinSamples([this.#before, this.raw]) : this.raw;
    return { inside, raw: loose.values, edges };
  }
}
