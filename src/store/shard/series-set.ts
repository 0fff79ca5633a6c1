import type { Labels } from '../../base/labels.ts';
import type { Work } from '../../base/work.ts';
import { lenientTest, type Matcher, strictTest } from '../../promql/matcher.ts';
import type { Arenas } from '../../series/flat/arenas.ts';
import { FlatHistogram } from '../../series/flat/flat-histogram.ts';
import type { Selection } from '../request/window-request.ts';
import { LabelIndex } from './label-index.ts';
import type { RunningCalls } from './running-calls.ts';
import { Series, type SeriesOwner } from './series.ts';
import type { SeriesOptions, SeriesSpec } from './series-options.ts';
import { UncheckedPushes } from './unchecked-pushes.ts';

/** What a shard knows about a selector. */
export interface SeriesSetSpec extends SeriesSpec {
  readonly id: number;
  readonly matchers: readonly Matcher[];
  /** The series that these selectors match are stored in their sets instead. */
  readonly except: readonly (readonly Matcher[])[];
  readonly takesPushes: boolean;
  /** Whether the set holds rules' results, which count before the backend has them. */
  readonly isRecorded: boolean;
}

export interface Usage {
  readonly series: number;
  readonly bytes: number;
  /** Like `bytes`, but counts each growing series at its expected final size. */
  readonly reservedBytes: number;
}

/** What a set needs of its shard. */
interface SetOwner {
  readonly options: { readonly maxLag: number };
  readonly arenas: Arenas;
  readonly calls: RunningCalls;
}

/** One shard's share of one selector's series. */
export class SeriesSet implements SeriesOwner {
  /** Totals over the series, maintained by `Series.updateUsage`. */
  bytes = 0;
  reservedBytes = 0;
  /** With a backend: the few series whose pushes wait for a read. */
  readonly unchecked = new Map<Series, UncheckedPushes>();
  selects: (labels: Labels) => boolean;
  /** By identity. */
  readonly #series = new Map<string, Series>();
  readonly #index = new LabelIndex<Series>();

  constructor(
    public spec: SeriesSetSpec,
    readonly seriesOptions: SeriesOptions,
    private readonly shard: SetOwner,
  ) {
    this.selects = testOf(spec);
  }

  /** Takes a new spec for the same series options, and releases the series that it leaves out. */
  update(spec: SeriesSetSpec): void {
    const hasChanged = JSON.stringify(spec.except) !== JSON.stringify(this.spec.except);
    this.spec = spec;
    if (!hasChanged) return;
    this.selects = testOf(spec);
    this.release([...this.#series.values()].filter(({ labels }) => !this.selects(labels)));
  }

  get series(): ReadonlyMap<string, Series> {
    return this.#series;
  }

  get usage(): Usage {
    const shared = this.#index.byteLength;
    return {
      series: this.#series.size,
      bytes: this.bytes + shared,
      reservedBytes: this.reservedBytes + shared,
    };
  }

  create(identity: string, labels: Labels, seriesOptions: SeriesOptions, now: number): Series {
    const histogram = new FlatHistogram(seriesOptions, this.shard.arenas);
    const series = new Series(identity, this.#index.share(labels), histogram, now);
    this.#add(series, seriesOptions);
    return series;
  }

  /** Takes over a series from a set that is no longer used. */
  adopt(series: Series, seriesOptions: SeriesOptions): void {
    series.histogram.reconfigure(seriesOptions);
    this.#add(series, seriesOptions);
  }

  release(unwanted: Iterable<Series>): void {
    const removed = new Set(unwanted);
    this.#index.deleteAll(removed);
    for (const series of removed) {
      this.#series.delete(series.identity);
      this.unchecked.delete(series);
      series.isReleased = true;
      series.updateUsage();
    }
    this.shard.calls.defer(() => this.#free(removed));
  }

  /** Frees a set that is no longer used. A query that is running on it still sees all of it. */
  discard(): void {
    this.shard.calls.defer(() => this.#free(this.#series.values()));
  }

  uncheckedPushesOf(series: Series): UncheckedPushes {
    const pushes = this.unchecked.get(series) ?? new UncheckedPushes(this.shard.options.maxLag);
    this.unchecked.set(series, pushes);
    return pushes;
  }

  /** The matching series, sorted by labels. */
  select({ matchers, dialect }: Pick<Selection, 'matchers' | 'dialect'>): Work<readonly Series[]> {
    return this.#index.selecting(matchers, dialect.dotMatchesNewline);
  }

  #free(all: Iterable<Series>): void {
    for (const series of all) {
      if (series.owner !== this) continue;
      series.isReleased = true;
      series.stopDirectAppends();
      series.histogram.free();
    }
  }

  #add(series: Series, seriesOptions: SeriesOptions): void {
    this.#series.set(series.identity, series);
    this.#index.add(series);
    series.attach(this, seriesOptions.expectedBytes);
  }
}

function testOf({ matchers, except }: SeriesSetSpec): (labels: Labels) => boolean {
  const [matches, isLeftOut] = [lenientTest(matchers), strictTest(except)];
  return except.length === 0 ? matches : (labels) => matches(labels) && !isLeftOut(labels);
}
