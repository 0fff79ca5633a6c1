import { MINUTE } from '../base/duration.ts';

export const NEWEST_VERSION = '3.14';

export interface DialectOptions {
  /** The Prometheus version, such as `2.42`. */
  readonly version?: string;
  readonly victoriaMetrics?: boolean;
  /** The shortest window at which VictoriaMetrics's instant `avg_over_time` drops `__name__`. */
  readonly minNamelessAverage?: number;
  /** Whether the backend is a Thanos that may deduplicate several replicas into one series. */
  readonly joinsReplicas?: boolean;
  readonly lookbackDelta?: number;
  /** The default step of a subquery. `null` if it is unknown. */
  readonly evaluationInterval?: number | null;
  /** The backend's `--enable-feature` values. Without a list, every feature is on. */
  readonly features?: readonly string[];
}

/** The versions that have some syntax, and the feature flag that it needs until it is stable. */
export interface Availability {
  readonly since?: string;
  readonly until?: string;
  readonly feature?: string;
  readonly stableSince?: string;
}

export const EXPERIMENTAL_FUNCTIONS = 'promql-experimental-functions';
export const DELAYED_NAME_REMOVAL = 'promql-delayed-name-removal';
const START_TIMESTAMPS = 'use-start-timestamps';

/** The syntax and semantics of PromQL in one backend, by its kind, version and feature flags. */
export class Dialect {
  readonly version: string;
  readonly victoriaMetrics: boolean;
  readonly lookbackDelta: number;
  /** Whether a sample at exactly `t - range` is in the window. */
  readonly includesLeftEdge: boolean;
  readonly dotMatchesNewline: boolean;
  /** Whether `avg_over_time` divides a sum, or keeps a running mean. The last digit differs. */
  readonly averagesBySum: boolean;
  /** Whether `rate` caps extrapolation at a counter's zero after checking the gap at the start. */
  readonly capsRateLast: boolean;
  /** Whether `__name__` is only marked as dropped, until the query's end. */
  readonly dropsNamesLate: boolean;
  /** Whether `__type__` and `__unit__` are dropped together with `__name__`. */
  readonly dropsMetadataLabels: boolean;
  /** Whether series with equal labels after losing `__name__` are merged, if they share no step. */
  readonly joinsDisjointSeries: boolean;
  readonly evaluationInterval: number | undefined;

  constructor(readonly options: DialectOptions = {}) {
    this.version = options.version ?? NEWEST_VERSION;
    this.victoriaMetrics = options.victoriaMetrics ?? false;
    this.lookbackDelta = options.lookbackDelta ?? 5 * MINUTE;

    this.includesLeftEdge = !this.atLeast('3.0') && !this.victoriaMetrics;
    this.dotMatchesNewline = this.atLeast('3.0') || this.victoriaMetrics;
    this.averagesBySum = this.atLeast('3.0') || this.victoriaMetrics;
    this.capsRateLast = this.atLeast('2.51');
    this.dropsNamesLate = this.has({ since: '2.55', feature: DELAYED_NAME_REMOVAL });
    this.dropsMetadataLabels = this.atLeast('3.5');
    this.joinsDisjointSeries = this.atLeast('3.9');
    const { evaluationInterval = MINUTE } = options;
    this.evaluationInterval = evaluationInterval ?? undefined;
  }

  atLeast(version: string): boolean {
    return versionOrder(this.version) >= versionOrder(version);
  }

  has({ since, until, feature, stableSince }: Availability): boolean {
    if (since && !this.atLeast(since)) return false;
    if (until && this.atLeast(until)) return false;
    if (!feature || (stableSince && this.atLeast(stableSince))) return true;
    return this.options.features?.includes(feature) ?? true;
  }

  /**
   * Whether counter functions in the backend use more than the raw samples that it returns. Thanos
   * adjusts a counter where it switches replicas, and Prometheus can use start timestamps.
   */
  get adjustsCounters(): boolean {
    const { joinsReplicas, features = [] } = this.options;
    return joinsReplicas || features.includes(START_TIMESTAMPS);
  }

  /** The length of a window of `range` ms when both of its ends are included. */
  reach(range: number): number {
    return this.includesLeftEdge ? range : range - 1;
  }

  /** The inverse of `reach`. */
  range(reach: number): number {
    return this.includesLeftEdge ? reach : reach + 1;
  }
}

/** Returns `2.42` for `2.42.0+ds`, or undefined if the text is not a version from 2 on. */
export function parseVersion(text: string): string | undefined {
  const parts = /^v?([2-9])(?:\.(\d{1,3})(?:\.\d+\S*)?)?$/.exec(text);
  return parts ? `${parts[1]}.${parts[2] ?? 0}` : undefined;
}

function versionOrder(version: string): number {
  const dot = version.indexOf('.');
  return Number(version.slice(0, dot)) * 1000 + Number(version.slice(dot + 1));
}
