import type { Labels } from '../../base/labels.ts';
import { isOwn, type Placement } from '../../base/placement.ts';
import type { Span } from '../../base/samples.ts';
import type { Matcher } from '../../promql/matcher.ts';
import type { HistogramSizes } from '../../series/buckets/bucket-sizes.ts';
import { Arenas } from '../../series/flat/arenas.ts';
import type { SketchSizes } from '../../sketch/table.ts';
import { Miss } from '../request/miss.ts';
import { DirectAppends } from './direct-appends.ts';
import { type Cause, Losses } from './losses.ts';
import type { NewSeriesRef } from './pushed-samples.ts';
import { RunningCalls } from './running-calls.ts';
import { isReleased, type Series } from './series.ts';
import { type SeriesOptions, SeriesOptionsFactory } from './series-options.ts';
import { SeriesSet, type SeriesSetSpec, type Usage } from './series-set.ts';

export interface ShardOptions {
  /** Whether a backend holds all that the cache does. */
  readonly isBacked: boolean;
  readonly histogram: HistogramSizes;
  readonly sketchSizes: SketchSizes;
  readonly maxLag: number;
}

/** Memory use by series set id. A set that is gone has none. */
export type UsageChanges = readonly (readonly [id: number, usage: Usage | undefined])[];

export function applyUsageChanges(usage: Map<number, Usage>, changes: UsageChanges): void {
  for (const [id, changed] of changes) {
    if (changed) usage.set(id, changed);
    else usage.delete(id);
  }
}

/** Which series sets a query looks in, and from what time their samples count. */
export interface Scope {
  readonly setIds: readonly number[];
  readonly backendMinTime: number;
  /** Leaves out the series that these match, which another part of the answer has. */
  readonly except?: readonly (readonly Matcher[])[];
}

export interface ResolvedRef extends NewSeriesRef {
  /** The series' copy in each set that takes it. Empty if it was refused, or the ref is stale. */
  readonly series: readonly Series[];
  /** Whether one of its series was released, so that it must be resolved again. */
  readonly isStale: boolean;
}

/**
 * One thread's share of every selector's series. A shard knows nothing of coverage, the backend or
 * the clock. methods.ts lists what can be done with it.
 */
export class Shard {
  /** One for each selector, in the selectors' order. */
  sets: readonly SeriesSet[] = [];
  /** Indexed by ref id. */
  refs: ResolvedRef[] = [];
  directAppends = new DirectAppends();
  readonly arenas = new Arenas();
  readonly calls = new RunningCalls();
  /** The remaining pieces of the snapshot that is being written. */
  saving: Iterator<Uint8Array> | undefined;
  /** Set in a cluster. */
  placement: Placement | undefined;
  /** Standalone: what this shard's series have lost. */
  readonly losses = new Losses();
  readonly optionsFactory: SeriesOptionsFactory;
  readonly #reportedUsage = new Map<number, Usage>();
  readonly #combinedOptions = new Map<string, SeriesOptions>();

  constructor(readonly options: ShardOptions) {
    this.optionsFactory = new SeriesOptionsFactory(options.histogram, options.sketchSizes);
  }

  /** The changes since the last call. Each reply carries them, so they must be few. */
  takeUsageChanges(): UsageChanges {
    const changes: [number, Usage | undefined][] = [];
    for (const { spec, usage } of this.sets) {
      const old = this.#reportedUsage.get(spec.id);
      const isSame =
        usage.series === old?.series &&
        usage.bytes === old.bytes &&
        usage.reservedBytes === old.reservedBytes;
      if (!isSame) changes.push([spec.id, usage]);
    }
    applyUsageChanges(this.#reportedUsage, changes);
    if (this.#reportedUsage.size === this.sets.length) return changes;
    for (const id of this.#reportedUsage.keys()) if (!this.find(id)) changes.push([id, undefined]);
    applyUsageChanges(this.#reportedUsage, changes);
    return changes;
  }

  find(id: number): SeriesSet | undefined {
    return this.sets.find(({ spec }) => spec.id === id);
  }

  /** Like `find`, but throws a Miss if the set is gone. */
  get(id: number): SeriesSet {
    const set = this.find(id);
    if (!set) throw new Miss('not_covered', 'the selector is being read afresh');
    return set;
  }

  /** With a backend: whether other nodes own a series, as when a write began before a resize. */
  isOwnedElsewhere(identity: string): boolean {
    return this.options.isBacked && !isOwn(this.placement, identity);
  }

  /** The series of one set: those with the given identities, or else all. */
  seriesOf(id: number, identities?: readonly string[]): Iterable<Series> {
    const series = this.find(id)?.series;
    return identities?.flatMap((identity) => series?.get(identity) ?? []) ?? series?.values() ?? [];
  }

  /** Clears the refs to released series, so that their memory is freed. Returns the refs' ids. */
  releaseRefs(): number[] {
    const stale = this.refs.filter(({ series }) => series.some(isReleased));
    for (const ref of stale) this.refs[ref.id] = { ...ref, series: [], isStale: true };
    return stale.map(({ id }) => id);
  }

  *allSeries(): Generator<Series> {
    for (const set of this.sets) yield* set.series.values();
  }

  /** Replaces the series sets. */
  setSpecs(specs: readonly SeriesSetSpec[]): void {
    const { isBacked } = this.options;
    const before = this.sets;
    this.#combinedOptions.clear();
    this.sets = specs.map((spec) => {
      const known = isBacked ? this.find(spec.id) : undefined;
      if (known && isSameStorage(known.spec, spec)) {
        known.update(spec);
        return known;
      }
      const set = new SeriesSet(spec, this.optionsFactory.of([spec]), this);
      for (const series of known?.series.values() ?? []) set.adopt(series, set.seriesOptions);
      return set;
    });
    if (!isBacked) this.#moveSeries(before);
    for (const set of before) if (!this.sets.includes(set)) set.discard();
  }

  /** The options for a series that belongs to all of `sets`. */
  optionsFor(sets: readonly SeriesSet[]): SeriesOptions {
    const key = sets.map(({ spec }) => spec.id).join();
    const options =
      this.#combinedOptions.get(key) ?? this.optionsFactory.of(sets.map(({ spec }) => spec));
    this.#combinedOptions.set(key, options);
    return options;
  }

  /** Standalone: records lost samples of one series, so that queries that need them warn. */
  recordLoss(cause: Cause, labels: Labels, span: Span): void {
    // Keeps other selectors free of warnings after `Losses` has widened this entry.
    const except = this.sets
      .filter(({ selects }) => !selects(labels))
      .map(({ spec }) => spec.matchers);
    this.losses.add({ cause, labels, isOneSeries: true, except }, span);
  }

  /** Standalone: moves series to the sets that now match them, since they cannot be read again. */
  #moveSeries(before: readonly SeriesSet[]): void {
    for (const set of before) {
      for (const series of set.series.values()) {
        const matching = this.sets.filter(({ selects }) => selects(series.labels));
        if (matching.length > 0) matching[0].adopt(series, this.optionsFor(matching));
        else this.recordLoss('removed', series.labels, series.lifetime);
      }
    }
  }
}

function isSameStorage(a: SeriesSetSpec, b: SeriesSetSpec): boolean {
  return (
    a.window === b.window &&
    a.maxBucketWidth === b.maxBucketWidth &&
    a.sketches.join() === b.sketches.join()
  );
}
