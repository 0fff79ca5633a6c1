import { addEstimates, type Estimate, exactly } from '../model/estimate.ts';
import { countBefore, type Samples, type Span } from '../model/samples.ts';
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
  readonly #buckets: Buckets;
  /** The whole buckets, from `#from` up to but not including `#to`. */
  readonly #from: number;
  readonly #to: number;
  #inside: Totals | undefined;

  constructor(
    readonly span: Span,
    buckets: Buckets,
    readonly raw: Samples,
  ) {
    this.#buckets = buckets;
    const firstTouched = countBefore(buckets.lastTimes, span.start);
    const pastTouched = countBefore(buckets.firstTimes, span.end + 1);
    this.#from = countBefore(buckets.firstTimes, span.start);
    this.#to = Math.max(this.#from, countBefore(buckets.lastTimes, span.end + 1));

    const cut = firstTouched < this.#from ? [firstTouched] : [];
    if (this.#to < pastTouched) cut.push(this.#to);
    this.edges = cut
      .map((index) => new Edge(index, buckets.totals(index, index + 1), span))
      .filter((edge) => edge.count.high > 0);
    const whole = total(buckets.counts, this.#from, this.#to) + raw.times.length;
    this.count = this.edges.map((edge) => edge.count).reduce(addEstimates, exactly(whole));
  }

  /** Whether the raw samples are all that the span holds. */
  get isRaw(): boolean {
    return this.#from === this.#to && this.edges.length === 0;
  }

  /** The totals of the whole buckets and the raw samples. */
  get inside(): Totals {
    this.#inside ??= this.#buckets.totals(this.#from, this.#to).append(Totals.of(this.raw));
    return this.#inside;
  }

  /** The first of the series' sketches that is of this family. */
  sketch<F extends Family>(family: F): SketchOf<F> | undefined {
    return this.#buckets.sketches.find((sketch): sketch is SketchOf<F> => sketch.family === family);
  }

  parts(sketch: Sketch): Parts {
    const inside = this.#buckets.summaries(sketch, this.#from, this.#to);
    const edges = this.edges.map(({ index, share }) => ({
      summary: this.#buckets.summaries(sketch, index, index + 1)[0],
      share,
    }));
    return { inside, raw: this.raw.values, edges };
  }
}
