// The messages between the ingester and a shard for one write. All of them can cross threads.

import type { Labels } from '../../base/labels.ts';
import { EMPTY_SPAN, type Span } from '../../base/samples.ts';

/** The replica whose external labels are the backend's, or that has no replica label. */
export const PRIMARY = '';

/** Introduces a series to its shard. Later writes refer to it by id alone. */
export interface NewSeriesRef {
  readonly id: number;
  /** The labels as the backend stores them. */
  readonly labels: Labels;
  /** Which replica of an HA pair sent the series. */
  readonly replica: string;
  /** Standalone: the limit that rejects the series, unless the shard already has it. */
  readonly limit: string | undefined;
}

/** A shard's part of a write. An entry is the samples of one ref. */
export interface PushedSamples {
  readonly now: number;
  /** VictoriaMetrics discards NaN samples. */
  readonly keepsNaN: boolean;
  /** Whether the samples are results of this service's own rules. */
  readonly isRecorded: boolean;
  readonly newRefs: readonly NewSeriesRef[];
  /** By entry: its ref id, the end of its samples, and the time span of its native histograms. */
  readonly refs: Int32Array;
  readonly ends: Int32Array;
  readonly histograms: ReadonlyMap<number, Span>;
  readonly times: Float64Array;
  readonly values: Float64Array;
  readonly stale: Uint8Array;
}

/** What happened to the samples of a write. */
export interface IngestReport {
  readonly samples: ReturnType<typeof emptyReport>['samples'];
  newSeries: number;
  /** The first error. The valid samples are stored regardless. */
  fault: string | undefined;
  /** Standalone: the batch indexes of the entries that a limit rejected. */
  readonly refused: number[];
  /** In a cluster: the samples that their other owners did not keep. */
  droppedElsewhere?: number;
  /** Standalone with storage: settles once the write would survive a power loss. */
  synced?: Promise<void>;
}

/** A shard's report. Its `refused` are indexes into the shard's own PushedSamples. */
export interface AppendResult extends IngestReport {
  /** Ids of the refs that have no series, and must be introduced again. */
  readonly idleRefs: number[];
  /** By series set id: when the sender's next sample is due. */
  readonly pushedUntil: Map<number, number>;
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
  return { samples, newSeries: 0, fault: undefined as string | undefined, refused: [] as number[] };
}

export function addReport(sum: IngestReport, part: IngestReport): void {
  for (const outcome of Object.keys(sum.samples) as (keyof typeof sum.samples)[])
    sum.samples[outcome] += part.samples[outcome];
  sum.newSeries += part.newSeries;
  sum.fault ??= part.fault;
}

/** The time span of `times[from..to)` and of the native histograms. */
export function timesOf(
  times: Float64Array,
  from: number,
  to: number,
  histograms: Span | undefined,
): Span {
  let { start, end } = histograms ?? EMPTY_SPAN;
  for (let i = from; i < to; i++) {
    start = Math.min(start, times[i]);
    end = Math.max(end, times[i]);
  }
  return { start, end };
}

/** How many samples were not stored, whether by design or because of an error. */
export function droppedCount({ samples, droppedElsewhere = 0 }: IngestReport): number {
  const all = Object.values(samples).reduce((sum, count) => sum + count, droppedElsewhere);
  return all - samples.stored - samples.duplicate - samples.other_node;
}
