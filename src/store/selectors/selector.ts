import { formatDuration } from '../../base/duration.ts';
import { type Labels, METRIC_NAME } from '../../base/labels.ts';
import {
  formatSelector,
  implies,
  labelsTest,
  lenientTest,
  type Matcher,
  mayOverlap,
} from '../../promql/matcher.ts';
import { isSameSubquery, type SubquerySpec } from '../../promql/subquery.ts';
import { suits } from '../../sketch/sketch.ts';
import { type SketchName, sketchDescriptor } from '../../sketch/table.ts';
import type { SeriesOptions, SeriesSpec } from '../shard/series-options.ts';
import { AskedWindows } from './asked-windows.ts';
import type { Coverage } from './coverage.ts';
import type { SelectorState } from './selector-state.ts';

/** What to cache: an entry of `cache.series`, or one derived from rules or queries. */
export interface SelectorSpec extends SeriesSpec {
  /** An empty list selects every series. */
  readonly matchers: readonly Matcher[];
  /** If set, the series are this subquery's results. */
  readonly subquerySpec?: SubquerySpec;
  /** Whether the series are results of this service's own rules. */
  readonly isRecorded?: boolean;
  /** Whether samples stay when the backend's retention deletes them. */
  readonly keepPastRetention?: boolean;
}

/** Where a selector comes from, in order of eviction. */
export const ORIGINS = ['learned', 'rule', 'config'] as const;
export type Origin = (typeof ORIGINS)[number];

/** Why a selector is not being cached for now. */
export interface Refusal {
  readonly reason: string;
  /** The change of settings that would allow it. */
  readonly fix: string;
  readonly until: number;
}

/** Stands in for an empty selector: a backend requires a matcher that rejects the empty value. */
const EVERY_SERIES: Matcher = { name: METRIC_NAME, operator: '=~', value: '.+' };

/** A selector's spec, and the state of what is cached for it. */
export class CachedSelector {
  /** The matchers to send to the backend. */
  readonly matchers: readonly Matcher[];
  readonly text: string;
  /** The metric name, if the selector has just one. */
  readonly metric: string | undefined;
  refusal: Refusal | undefined;
  refusalCount = 0;
  /** Whether its series have an external label of their own, which makes pushes ambiguous. */
  isAmbiguous = false;
  /** How many queries it has served, halved periodically. */
  uses = 0;
  usedAt: number;
  /** The selectors that store those of its series that they match. See sharing.ts. */
  holders: readonly CachedSelector[] = [];
  /** Whether a holder matches all its series, so that it stores and reads nothing itself. */
  isImplied = false;
  /** With `keepPastRetention`: the backend's retention may have deleted samples up to this time. */
  keptUntil = -Infinity;
  readonly askedWindows = new AskedWindows();
  readonly selects: (labels: Labels) => boolean;
  readonly #inputTests: readonly ((labels: Labels) => boolean)[];

  constructor(
    readonly spec: SelectorSpec,
    readonly origin: Origin,
    readonly seriesOptions: SeriesOptions,
    public state: SelectorState,
    now: number,
  ) {
    this.matchers = spec.matchers.length > 0 ? spec.matchers : [EVERY_SERIES];
    this.metric = spec.matchers.find(
      (one) => one.name === METRIC_NAME && one.operator === '=',
    )?.value;
    const { subquerySpec } = spec;
    this.text = subquerySpec
      ? `(${subquerySpec.query})[:${formatDuration(subquerySpec.step)}]`
      : formatSelector(this.matchers);
    this.usedAt = now;
    this.#inputTests = subquerySpec?.selectors.map((matchers) => labelsTest(matchers, true)) ?? [];
    this.selects = lenientTest(spec.matchers);
  }

  /** Whether it reads the backend. */
  get isReading(): boolean {
    return !this.refusal && !this.isImplied;
  }

  /** Its own coverage, or that of the holder that reads for it. */
  get coverage(): Coverage {
    return this.isImplied ? this.holders[0].coverage : this.state.coverage;
  }

  /** Whether remote write feeds this selector. */
  get takesPushes(): boolean {
    return this.isReading && !this.isAmbiguous && !this.spec.subquerySpec;
  }

  /** The selectors that store its series, or those that `matchers` select. Holders come first. */
  parts(matchers = this.matchers): CachedSelector[] {
    const parts = new Set<CachedSelector>();
    const visit = (selector: CachedSelector) => {
      for (const holder of selector.holders)
        if (!parts.has(holder) && (selector.isImplied || mayOverlap(matchers, holder.matchers)))
          visit(holder);
      if (!selector.isImplied) parts.add(selector);
    };
    visit(this);
    return [...parts];
  }

  hasInput(labels: Labels): boolean {
    return this.#inputTests.some((test) => test(labels));
  }

  /** The share of the retention that is covered, from 0 to 1. */
  progress(now: number): number {
    const retention = this.seriesOptions.retention;
    const progressOf = ({ state, seriesOptions }: CachedSelector) => {
      const { from, floor, readUntil } = state.coverage;
      if (from <= floor) return 1;
      if (readUntil === -Infinity) return 0;
      return (now - from) / Math.min(retention, seriesOptions.retention);
    };
    return Math.min(...this.parts().map(progressOf), 1);
  }
}

/** Whether `spec` caches all that `wanted` needs. `slack` multiplies the window of `spec`. */
export function serves(spec: SelectorSpec, wanted: SelectorSpec, slack = 1): boolean {
  return (
    isSameSubquery(spec.subquerySpec, wanted.subquerySpec) &&
    slack * spec.window >= wanted.window &&
    hasSketchesLike(spec, wanted.sketches) &&
    [false, true].every((dotMatchesNewline) =>
      implies(wanted.matchers, spec.matchers, dotMatchesNewline),
    )
  );
}

/** Whether `spec` has a sketch for the purpose of each of these. */
export function hasSketchesLike(
  { sketches }: SelectorSpec,
  wanted: readonly SketchName[],
): boolean {
  const own = sketches.map(sketchDescriptor);
  return wanted.every((name) => suits(own, sketchDescriptor(name)));
}
