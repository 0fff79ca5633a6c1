import { compareLabels, type Labels, labelsJson } from '../model/labels.ts';
import type { Matcher } from '../promql/matcher.ts';
import {
  createSketch,
  SKETCH_NAMES,
  type SketchName,
  type SketchSizes,
} from '../sketch/catalog.ts';
import type { Sketch } from '../sketch/sketch.ts';
import { ExponentialHistogram, type HistogramSizes } from '../window/histogram.ts';
import type { SeriesKey } from '../wire/series-key.ts';
import { LabelIndex } from './label-index.ts';
import { CachedSelector, type SelectorRule } from './selector.ts';
import { Series } from './series.ts';

export interface StoreOptions {
  readonly rules: readonly SelectorRule[];
  readonly histogram: HistogramSizes;
  readonly sketchSizes: SketchSizes;
  readonly memoryLimit: number;
  readonly maxSeries: number;
}

// What V8 spends on objects and index entries, measured on Node 20.
const SERIES_BYTES = 2000;
const LABEL_BYTES = 120;
const SKETCH_BYTES = 150;
const KEY_BYTES = 200;

/** Senders may order labels in any way, and each order is a key. */
const MOST_KEYS_PER_SERIES = 4;

/** Owns the cached series, finds them, and counts their memory. */
export class SeriesStore {
  #selectors: readonly CachedSelector[];
  #index = new LabelIndex<Series>();
  readonly #byLabels = new Map<string, Series>();
  readonly #byKey = new Map<SeriesKey, Series>();
  readonly #sketches: Readonly<Record<SketchName, Sketch>>;
  /** Whoever changes a series' histogram adds the difference. */
  bytes = 0;

  constructor(private readonly options: StoreOptions) {
    this.#selectors = options.rules.map((rule) => new CachedSelector(rule));
    const sketches = SKETCH_NAMES.map((name) => [name, createSketch(name, options.sketchSizes)]);
    this.#sketches = Object.fromEntries(sketches);
  }

  get selectors(): readonly CachedSelector[] {
    return this.#selectors;
  }

  get size(): number {
    return this.#byLabels.size;
  }

  /** The limit that keeps out new series, if one is reached. */
  get limitReached(): string | undefined {
    const { maxSeries, memoryLimit } = this.options;
    if (this.size >= maxSeries) return `limits.series (${maxSeries})`;
    return this.bytes >= memoryLimit ? `cache.memory_limit (${memoryLimit} bytes)` : undefined;
  }

  byKey(key: SeriesKey): Series | undefined {
    return this.#byKey.get(key);
  }

  /** Finds or creates a series, and remembers the key. Undefined if there is no room for it. */
  obtain(key: SeriesKey, labels: Labels, selectors: readonly CachedSelector[]): Series | undefined {
    const identity = labelsJson(labels);
    const series = this.#byLabels.get(identity) ?? this.#create(identity, labels, selectors);
    if (series && series.keys.length < MOST_KEYS_PER_SERIES) {
      series.keys.push(key);
      this.#byKey.set(key, series);
      this.bytes += keyBytes(key);
    }
    return series;
  }

  /** Sorted by labels. */
  select(matchers: readonly Matcher[], dotMatchesNewline: boolean): Series[] {
    return this.#index
      .select(matchers, dotMatchesNewline)
      .sort((a, b) => compareLabels(a.labels, b.labels));
  }

  /** Lets go of series that have had no write for as long as their retention. */
  removeIdle(now: number): void {
    for (const [identity, series] of this.#byLabels) {
      const { selectors, keys, histogram } = series;
      if (now - series.writtenAt <= retentionOf(selectors)) continue;
      for (const selector of selectors) selector.dropped.add(series.lifetime);
      for (const key of keys) this.#byKey.delete(key);
      this.#byLabels.delete(identity);
      this.#index.delete(series);
      this.bytes -= keys.reduce(
        (bytes, key) => bytes + keyBytes(key),
        fixedBytes(identity, series) + histogram.byteLength,
      );
    }
  }

  /** Starts again, as if nothing had ever been received. */
  clear(): void {
    this.#selectors = this.options.rules.map((rule) => new CachedSelector(rule));
    this.#index = new LabelIndex();
    this.#byLabels.clear();
    this.#byKey.clear();
    this.bytes = 0;
  }

  #create(
    identity: string,
    labels: Labels,
    selectors: readonly CachedSelector[],
  ): Series | undefined {
    if (this.limitReached) return undefined;
    const names = new Set(selectors.flatMap(({ rule }) => rule.sketches));
    const histogram = new ExponentialHistogram({
      ...this.options.histogram,
      retention: retentionOf(selectors),
      sketches: [...names].map((name) => this.#sketches[name]),
    });
    const series = new Series(labels, selectors, histogram);
    this.#byLabels.set(identity, series);
    this.#index.add(series);
    this.bytes += fixedBytes(identity, series) + histogram.byteLength;
    return series;
  }
}

function retentionOf(selectors: readonly CachedSelector[]): number {
  return Math.max(...selectors.map(({ retention }) => retention));
}

/** The labels' text is held twice: in the labels, and in the identity. */
function fixedBytes(identity: string, { labels, histogram }: Series): number {
  const sketches = histogram.buckets.sketches.length;
  return SERIES_BYTES + SKETCH_BYTES * sketches + LABEL_BYTES * labels.length + 2 * identity.length;
}

function keyBytes(key: SeriesKey): number {
  return KEY_BYTES + key.length;
}
