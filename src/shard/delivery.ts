// What passes between the ingester and a shard for one write. All of it can cross threads.

import type { Labels } from '../model/labels.ts';
import type { Span } from '../model/samples.ts';
import type { News } from './news.ts';

/** The sender whose external labels are the backend's, or that has no replica label. */
export const PRIMARY = '';

/** A sent series. The shard is told of it once, and knows it by its number from then on. */
export interface NewRoute {
  readonly id: number;
  /** As the backend stores them. */
  readonly labels: Labels;
  /** Which of an HA pair sent it. */
  readonly replica: string;
  /** It has another value for an external label: its own, or that of some other sender. */
  readonly isForeign: boolean;
  /** Standalone: the limit that keeps it out, unless it is held already. */
  readonly limit: string | undefined;
}

/** A shard's part of a write. An entry is one route's samples. */
export interface Delivery {
  readonly now: number;
  /** VictoriaMetrics discards NaN samples. */
  readonly keepsNaN: boolean;
  /** By shelf: the time up to which no reconciliation will read again. */
  readonly finalUntil: ReadonlyMap<number, number>;
  readonly newRoutes: readonly NewRoute[];
  /** By entry: its route, where its samples end, and when its native histograms are from. */
  readonly routes: Int32Array;
  readonly ends: Int32Array;
  readonly histograms: ReadonlyMap<number, Span>;
  readonly times: Float64Array;
  readonly values: Float64Array;
  readonly stale: Uint8Array;
}

/** What became of some samples. */
export interface IngestReport {
  readonly samples: ReturnType<typeof emptyReport>['samples'];
  newSeries: number;
  /** The first thing that was wrong. The rest is stored all the same. */
  fault: string | undefined;
}

export interface Receipt extends IngestReport {
  /** Routes that lead nowhere, and must be told again. */
  readonly idleRoutes: number[];
  /** By shelf. */
  readonly news: Map<number, News>;
}

export function emptyReport() {
  const samples = {
    stored: 0,
    duplicate: 0,
    too_old: 0,
    unmatched: 0,
    other_tenant: 0,
    other_node: 0,
    standby: 0,
    not_in_backend: 0,
    ignored_nan: 0,
    invalid: 0,
    over_limit: 0,
  };
  return { samples, newSeries: 0, fault: undefined as string | undefined };
}

export function addReport(sum: IngestReport, part: IngestReport): void {
  for (const outcome of Object.keys(sum.samples) as (keyof typeof sum.samples)[])
    sum.samples[outcome] += part.samples[outcome];
  sum.newSeries += part.newSeries;
  sum.fault ??= part.fault;
}
