import type { Logger } from 'pino';
import { DAY, MINUTE } from '../model/duration.ts';
import type { Labels } from '../model/labels.ts';
import type { Span } from '../model/samples.ts';
import {
  createSketch,
  SKETCH_NAMES,
  type SketchName,
  type SketchSizes,
} from '../sketch/catalog.ts';
import type { Sketch } from '../sketch/sketch.ts';
import type { HistogramSizes } from '../window/histogram.ts';
import { Coverage, type Timing } from './coverage.ts';
import { Holding } from './holding.ts';
import { Routes } from './routes.ts';
import {
  CachedSelector,
  type Origin,
  RETENTION_PER_WINDOW,
  type SelectorRule,
} from './selector.ts';
import type { Series } from './series.ts';
import type { SeriesShape } from './series-shape.ts';

export interface StoreLimits {
  readonly bytes: number;
  readonly series: number;
  /** With a backend, the series of one selector. */
  readonly selectorSeries: number;
}

export interface StoreOptions {
  readonly rules: readonly SelectorRule[];
  /** Whether a backend holds all that the store does. */
  readonly isBacked: boolean;
  readonly histogram: HistogramSizes;
  readonly sketchSizes: SketchSizes;
  readonly limits: StoreLimits;
  readonly timing: Timing;
  readonly logger: Logger;
  /** The wall clock. */
  now(): number;
}

const FIRST_REFUSAL = 10 * MINUTE;
const LONGEST_REFUSAL = DAY;

/** Owns the cached selectors, and through them the series. */
export class SeriesStore {
  readonly routes = new Routes();
  readonly counts = { refusals: 0, rebuilds: 0, droppedBuckets: 0 };
  #selectors: readonly CachedSelector[] = [];
  readonly #sketches: Readonly<Record<SketchName, Sketch>>;

  constructor(readonly options: StoreOptions) {
    const sketches = SKETCH_NAMES.map((name) => [name, createSketch(name, options.sketchSizes)]);
    this.#sketches = Object.fromEntries(sketches);
    for (const rule of options.rules) this.add(rule, 'config');
  }

  get selectors(): readonly CachedSelector[] {
    return this.#selectors;
  }

  get size(): number {
    return this.#selectors.reduce((size, { holding }) => size + holding.series.size, 0);
  }

  get bytes(): number {
    return this.#selectors.reduce((bytes, { holding }) => bytes + holding.bytes, this.routes.bytes);
  }

  *allSeries(): Generator<Series> {
    for (const { holding } of this.#selectors) yield* holding.series.values();
  }

  /** For a series that serves all of these rules. */
  shapeOf(rules: readonly SelectorRule[]): SeriesShape {
    const names = new Set(rules.flatMap(({ sketches }) => sketches));
    return {
      ...this.options.histogram,
      retention: Math.ceil(RETENTION_PER_WINDOW * Math.max(...rules.map(({ window }) => window))),
      maxBucketWidth: Math.min(...rules.map(({ maxBucketWidth = Infinity }) => maxBucketWidth)),
      sketches: [...names].map((name) => this.#sketches[name]),
    };
  }

  add(rule: SelectorRule, origin: Origin): CachedSelector {
    const selector = new CachedSelector(
      rule,
      origin,
      this.shapeOf([rule]),
      this.#newHolding(),
      this.options.now(),
    );
    this.#selectors = [...this.#selectors, selector];
    this.routes.clear();
    return selector;
  }

  /** Makes these the rules of one origin. A selector whose rule stays keeps its series. */
  setRules(origin: Origin, rules: readonly SelectorRule[]): void {
    const wanted = new Map(rules.map((rule) => [JSON.stringify(rule), rule]));
    for (const selector of this.#selectors) {
      if (selector.origin === origin && !wanted.delete(JSON.stringify(selector.rule)))
        this.remove(selector);
    }
    for (const rule of wanted.values()) this.add(rule, origin);
  }

  remove(selector: CachedSelector): void {
    this.#selectors = this.#selectors.filter((other) => other !== selector);
    this.empty(selector);
  }

  /** Forgets all of a selector's series and coverage, so that they are read afresh. */
  empty(selector: CachedSelector): void {
    selector.holding = this.#newHolding();
    this.routes.clear();
  }

  /** The same, for data that turned out wrong. */
  rebuild(selector: CachedSelector, reason: string): void {
    this.options.logger.warn({ selector: selector.text }, `rebuilding, because ${reason}`);
    this.counts.rebuilds++;
    this.empty(selector);
  }

  /** Empties a selector and keeps it so, for twice as long each time. */
  refuse(selector: CachedSelector, reason: string, fix: string): void {
    const { logger, now } = this.options;
    const pause = Math.min(FIRST_REFUSAL * 2 ** selector.refusalCount++, LONGEST_REFUSAL);
    selector.refusal = { reason, fix, until: now() + pause };
    logger.warn({ selector: selector.text, fix }, `not caching, because ${reason}`);
    this.counts.refusals++;
    this.empty(selector);
  }

  /** Standalone: samples of this series are lost, so queries that would have had them must warn. */
  noteDropped(labels: Labels, span: Span): void {
    for (const selector of this.#selectors)
      if (selector.selects(labels)) selector.dropped.add(span);
  }

  #newHolding(): Holding {
    return new Holding(new Coverage(this.options.timing, this.options.now()));
  }
}
