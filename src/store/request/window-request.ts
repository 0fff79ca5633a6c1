import { type Column, lastTimeOf, type Steps } from '../../base/column.ts';
import type { Labels } from '../../base/labels.ts';
import type { RawSeries, Span } from '../../base/samples.ts';
import type { Aggregation } from '../../promql/ast.ts';
import type { Dialect } from '../../promql/dialect.ts';
import type { Matcher } from '../../promql/matcher.ts';
import type { SubquerySpec } from '../../promql/subquery.ts';
import type { Arguments, CallContext } from '../../series/functions/window-function.ts';
import type { PooledSketch } from '../../sketch/common/pooled-sketch.ts';
import type { Reason } from './miss.ts';

export interface QueryLimits {
  readonly series: number;
  /** Series times steps. */
  readonly points: number;
}

/** Which series a query selects, and under what rules. */
export interface Selection {
  readonly matchers: readonly Matcher[];
  /** If set, the series are this subquery's results, and the matchers select among those. */
  readonly subquerySpec?: SubquerySpec;
  readonly dialect: Dialect;
  readonly limits: QueryLimits;
  /** Whether small reads from the backend may fill in what the cache lacks. */
  readonly mayRead: boolean;
  /** Whether even the newest samples must have been checked against the backend. */
  readonly isExact: boolean;
  /** A rule's due time. The rule needs all the backend had then, and earlier rules' results. */
  readonly ruleTime?: number;
  /** In a cluster: indexes of excluded members. A series' first remaining owner answers for it. */
  readonly without?: readonly number[];
}

export type MatcherSet = Pick<Selection, 'matchers' | 'dialect' | 'without'>;

export const PARTIAL_OPERATORS = ['sum', 'count', 'min', 'max'] as const;

/** An aggregation that each member of a cluster computes over its own series. */
export interface PartialAggregation extends Pick<Aggregation, 'grouping'> {
  readonly operator: (typeof PARTIAL_OPERATORS)[number];
  readonly dropsName: boolean;
}

/** Each level gives tighter bounds and takes longer. `edges` reads from the backend. */
export type Effort = 'quick' | 'thorough' | 'edges';

/** A request to evaluate one window function over one selector, at a run of steps. */
export interface WindowRequest extends Selection {
  /** The window function and its arguments. Without it, the request is for an instant selector. */
  readonly call?: Arguments & { readonly name: string };
  /** For an instant selector: return the sample's time in seconds instead of its value. */
  readonly wantsTime?: boolean;
  /** Each step's window is from `reach` ms before it up to it, both ends included. */
  readonly reach: number;
  readonly steps: Steps;
  readonly effort: Effort;
  /** The error that the whole query must meet. A response may be wider: the caller checks it. */
  readonly maxError: number;
  /** If set, each column is one member's partial result for a group. */
  readonly partial?: PartialAggregation;
}

export interface ResponseColumn extends Column {
  /** The labels of the series that the column was computed from. */
  readonly source: Labels;
}

/** The samples of the series that agree on some labels. A step with none has no sketch. */
export interface Pool {
  readonly labels: Labels;
  readonly steps: readonly (PooledSketch | undefined)[];
}

export interface WindowResponse {
  /** Each column has a value at one step or more. */
  readonly columns: readonly ResponseColumn[];
  /** A cache gives these instead of columns for a function that pools series. See pools.ts. */
  readonly pools?: readonly Pool[];
  /** Series that may have other results, or at other steps, than the columns show. */
  readonly inDoubt: readonly Labels[];
  /** Problems that the bounds do not show, such as dropped data. */
  readonly warnings: readonly string[];
  /** Why the backend was read for this response, if it was. */
  readonly reads?: readonly Reason[];
  /** The cached selector that answered. */
  readonly selector?: string;
  /** About how many samples the backend would have scanned. */
  readonly samplesSaved?: number;
}

export interface RawResponse {
  readonly series: readonly RawSeries[];
  readonly warnings: readonly string[];
}

/**
 * Where the evaluator gets its data. Requests are coarse and asynchronous, so that another thread
 * or node can serve them. Both methods may reject with a Miss.
 */
export interface SeriesSource {
  answer(request: WindowRequest, signal: AbortSignal): Promise<WindowResponse>;
  rawSamples(selection: Selection, span: Span, signal: AbortSignal): Promise<RawResponse>;
}

/** The span that all of a request's windows cover. */
export function spanOf({ steps, reach }: Pick<WindowRequest, 'steps' | 'reach'>): Span {
  return { start: steps.first - reach, end: lastTimeOf(steps) };
}

export function contextOf({ call, reach, dialect }: WindowRequest): CallContext {
  return {
    scalars: call?.scalars ?? [],
    strings: call?.strings ?? [],
    dialect,
    range: dialect.range(reach),
  };
}
