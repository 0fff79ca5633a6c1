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
    const series = new Series(labels, new ExponentialHistogram(shape), now);
    this.#hold(identity, series, shape);
    return series;
  }

  /** Takes a series that another holding has released. */
  adopt(identity: string, series: Series, shape: SeriesShape): void {
    series.histogram.reshape(shape);
    this.#hold(identity, series, shape);
  }

  release(identity: string, series: Series): void {
    this.#series.delete(identity);
    this.#index.delete(series);
    series.isReleased = true;
    series.recount();
  }

  #hold(identity: string, series: Series, shape: SeriesShape): void {
    const fixed = fixedBytes(identity, series.labels, shape);
    this.#series.set(identity, series);
    this.#index.add(series);
    series.settleIn(this, { fixed, fullGrown: fixed + grownBytes(shape) });
  }

  /** Sorted by labels. */
  select(matchers: readonly Matcher[], dotMatchesNewline: boolean): Series[] {
    return this.#index
      .select(matchers, dotMatchesNewline)
      .sort((a, b) => compareLabels(a.labels, b.labels));
  }
}
