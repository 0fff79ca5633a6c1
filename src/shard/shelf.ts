import type { Labels } from '../model/labels.ts';
import { SpanSet } from '../model/span-set.ts';
import { lenientTest, type Matcher } from '../promql/matcher.ts';
import type { Selection } from '../question/question.ts';
import { ExponentialHistogram } from '../window/histogram.ts';
import { LabelIndex } from './label-index.ts';
import { RecentPushes } from './recent-pushes.ts';
import { Series } from './series.ts';
import type { Keeping, SeriesShape } from './series-shape.ts';

/** What a shard is told of a selector. */
export interface ShelfPlan extends Keeping {
  readonly id: number;
  readonly matchers: readonly Matcher[];
  readonly takesPushes: boolean;
}

export interface Usage {
  readonly series: number;
  readonly bytes: number;
  /** The same, with each series that is still growing at its full-grown size. */
  readonly claimed: number;
}

/** One shard's share of one selector's series. */
export class Shelf {
  /** The series' own sums, which each keeps up to date. */
  bytes = 0;
  claimed = 0;
  /** Standalone: times at which it had series that the cache had no room for, or has let go. */
  readonly dropped = new SpanSet();
  readonly recentPushes: RecentPushes;
  readonly selects: (labels: Labels) => boolean;
  /** By `labelsJson`. */
  readonly #series = new Map<string, Series>();
  readonly #index = new LabelIndex<Series>();

  constructor(
    public plan: ShelfPlan,
    readonly shape: SeriesShape,
    maxLag: number,
  ) {
    this.recentPushes = new RecentPushes(maxLag);
    this.selects = lenientTest(plan.matchers);
  }

  get series(): ReadonlyMap<string, Series> {
    return this.#series;
  }

  get usage(): Usage {
    const shared = this.#index.byteLength;
    return {
      series: this.#series.size,
      bytes: this.bytes + shared,
      claimed: this.claimed + shared,
    };
  }

  create(identity: string, labels: Labels, shape: SeriesShape, now: number): Series {
    const series = new Series(
      identity,
      this.#index.share(labels),
      new ExponentialHistogram(shape),
      now,
    );
    this.#hold(series, shape);
    return series;
  }

  /** Takes a series from a shelf that is no longer used. */
  adopt(series: Series, shape: SeriesShape): void {
    series.histogram.reshape(shape);
    this.#hold(series, shape);
  }

  release(doomed: ReadonlySet<Series>): void {
    this.#index.deleteAll(doomed);
    for (const series of doomed) {
      this.#series.delete(series.identity);
      series.isReleased = true;
      series.recount();
    }
  }

  /** Sorted by labels. */
  select({ matchers, dialect }: Pick<Selection, 'matchers' | 'dialect'>): readonly Series[] {
    return this.#index.select(matchers, dialect.dotMatchesNewline);
  }

  #hold(series: Series, shape: SeriesShape): void {
    this.#series.set(series.identity, series);
    this.#index.add(series);
    series.settleIn(this, shape.grownBytes);
  }
}
