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
  /** Whether a backend holds all that the store does. */
  readonly isBacked: boolean;
  readonly histogram: HistogramSizes;
  readonly sketchSizes: SketchSizes;
  readonly limits: StoreLimits;
  readonly timing: Timing;
  readonly logger: Logger;
  /** The wall clock. */
  now(): number;
  /** The time of the oldest recorded sample that has yet to reach the backend. */
  undeliveredSince(): number;
}

/** A selector that the config or a rule asks for. */
export interface Pin {
  readonly rule: SelectorRule;
  readonly origin: Origin;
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
      this.#newHolding(rule),
      this.options.now(),
    );
    this.#selectors = [...this.#selectors, selector];
    this.routes.clear();
    return selector;
  }

  /** Makes these all the selectors that are not learned. One whose rule stays keeps its series. */
  pin(pins: readonly Pin[]): void {
    const before = this.#selectors;
    const wanted = new Map(pins.map((pin) => [JSON.stringify([pin.origin, pin.rule]), pin]));
    const dropped = before.filter(
      ({ origin, rule }) => origin !== 'learned' && !wanted.delete(JSON.stringify([origin, rule])),
    );
    this.#selectors = before.filter((selector) => !dropped.includes(selector));
    for (const { rule, origin } of wanted.values()) this.add(rule, origin);
    if (!this.options.isBacked && dropped.length + wanted.size > 0) this.#regroup(before);
    for (const selector of dropped) this.empty(selector);
  }

  remove(selector: CachedSelector): void {
    this.#selectors = this.#selectors.filter((other) => other !== selector);
    this.empty(selector);
  }

  /** Forgets all of a selector's series and coverage, so that they are read afresh. */
  empty(selector: CachedSelector): void {
    selector.holding = this.#newHolding(selector.rule);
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

  /** Standalone there is nowhere to read a series from again, so it moves to the selectors that now match it. */
  #regroup(before: readonly CachedSelector[]): void {
    for (const { holding, dropped } of before) {
      for (const [identity, series] of [...holding.series]) {
        const matching = this.#selectors.filter((selector) => selector.selects(series.labels));
        holding.release(identity, series);
        if (matching.length === 0) continue;
        matching[0].holding.adopt(identity, series, this.shapeOf(matching.map(({ rule }) => rule)));
        for (const span of dropped.spans) matching[0].dropped.add(span);
      }
    }
    this.routes.clear();
  }

  #newHolding({ isRecorded }: SelectorRule): Holding {
    const { timing, now, undeliveredSince } = this.options;
    return new Holding(new Coverage(timing, now(), isRecorded ? undeliveredSince : undefined));
  }
}
