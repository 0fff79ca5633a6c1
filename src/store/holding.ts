import { compareLabels, type Labels } from '../model/labels.ts';
import type { Matcher } from '../promql/matcher.ts';
import { ExponentialHistogram } from '../window/histogram.ts';
import type { Coverage } from './coverage.ts';
import { LabelIndex } from './label-index.ts';
import { Series } from './series.ts';
import { fixedBytes, grownBytes, type SeriesShape } from './series-shape.ts';

/**
 * One selector's series, and how far they can be trusted. To evict or rebuild a selector is to give
 * it a new holding, so a query that is still at work on the old one sees all of it.
 */
export class Holding {
  bytes = 0;
  /** The same, with each series that is still growing at its full-grown size. */
  claimed = 0;
  /** By `labelsJson`. */
  readonly #series = new Map<string, Series>();
  readonly #index = new LabelIndex<Series>();

  constructor(readonly coverage: Coverage) {}

  get series(): ReadonlyMap<string, Series> {
    return this.#series;
  }

  create(identity: string, labels: Labels, shape: SeriesShape, now: number): Series {
    const fixed = fixedBytes(identity, labels, shape);
    const size = { fixed, fullGrown: fixed + grownBytes(shape) };
    const series = new Series(labels, new ExponentialHistogram(shape), this, size, now);
    this.#series.set(identity, series);
    this.#index.add(series);
    series.recount(true);
    return series;
  }

  release(identity: string, series: Series): void {
    this.#series.delete(identity);
    this.#index.delete(series);
    series.isReleased = true;
    series.recount();
  }

  /** Sorted by labels. */
  select(matchers: readonly Matcher[], dotMatchesNewline: boolean): Series[] {
    return this.#index
      .select(matchers, dotMatchesNewline)
      .sort((a, b) => compareLabels(a.labels, b.labels));
  }
}
