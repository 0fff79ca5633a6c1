import { MINUTE } from '../model/duration.ts';
import { quote } from '../model/errors.ts';
import { type Labels, labelsJson, labelValue, METRIC_NAME } from '../model/labels.ts';
import type { Span } from '../model/samples.ts';
import { MAX_TIME } from '../window/histogram.ts';
import type { SeriesKey } from '../wire/series-key.ts';
import type { BatchSeries, WriteBatch } from '../wire/write-batch.ts';
import type { Series } from './series.ts';
import { type LabelLimits, readLabels } from './series-labels.ts';
import type { SeriesStore } from './store.ts';

/** Prometheus's own receiver draws the line here too. */
export const MAX_CLOCK_SKEW = 10 * MINUTE;

const MOST_UNMATCHED_KEY_BYTES = 128 * 2 ** 20;
const UNMATCHED_ENTRY_BYTES = 64;

/** What became of a batch's samples. */
export class IngestReport {
  readonly samples = {
    stored: 0,
    duplicate: 0,
    too_old: 0,
    unmatched: 0,
    ignored_nan: 0,
    invalid: 0,
    over_limit: 0,
  };
  newSeries = 0;
  /** The first thing that was wrong. The rest of the batch is stored all the same. */
  fault: string | undefined;
}

/** How the backend stores what a sender sends. */
export interface StorageRules {
  /** Added by the sender, and absent from the backend. */
  readonly externalLabels: Labels;
  /** VictoriaMetrics discards NaN samples. */
  readonly keepsNaN: boolean;
}

/** Routes each sample of a batch to its series. */
export class Ingester {
  #rules: StorageRules;
  /** Most of what a sender sends may match no selector. Knowing that saves decoding its labels. */
  readonly #unmatched = new Set<SeriesKey>();
  #unmatchedBytes = 0;

  constructor(
    private readonly store: SeriesStore,
    private readonly limits: LabelLimits,
    externalLabels: Labels,
  ) {
    this.#rules = { externalLabels, keepsNaN: true };
  }

  /** New rules empty the cache, because what it holds no longer agrees with the backend. */
  follow(rules: StorageRules): void {
    const sameLabels = labelsJson(rules.externalLabels) === labelsJson(this.#rules.externalLabels);
    if (sameLabels && rules.keepsNaN === this.#rules.keepsNaN) return;
    this.#rules = rules;
    this.#forgetUnmatched();
    this.store.clear();
  }

  ingest(batch: WriteBatch, now: number): IngestReport {
    const report = new IngestReport();
    const sizeBefore = this.store.size;
    for (const entry of batch.series) {
      if (entry.from === entry.to && !entry.histograms) continue;
      const series = this.store.byKey(entry.key) ?? this.#admit(entry, batch, report);
      if (series) this.#append(series, entry, batch, now, report);
    }
    report.newSeries = this.store.size - sizeBefore;
    return report;
  }

  #admit(entry: BatchSeries, batch: WriteBatch, report: IngestReport): Series | undefined {
    const sampleCount = entry.to - entry.from;
    if (this.#unmatched.has(entry.key)) {
      report.samples.unmatched += sampleCount;
      return undefined;
    }
    const { labels, fault } = readLabels(entry.key, this.#rules.externalLabels, this.limits);
    const selectors = this.store.selectors.filter((selector) => selector.selects(labels));
    if (fault) {
      report.samples.invalid += sampleCount;
      report.fault ??= fault;
      for (const { refused } of selectors) refused.add(timesOf(entry, batch));
      return undefined;
    }
    if (selectors.length === 0) {
      report.samples.unmatched += sampleCount;
      this.#rememberUnmatched(entry.key);
      return undefined;
    }
    const series = this.store.obtain(entry.key, labels, selectors);
    if (!series) {
      report.samples.over_limit += sampleCount;
      report.fault ??= `${nameOf(labels)} is new, and the cache has reached ${this.store.limitReached}`;
      for (const { dropped } of selectors) dropped.add(timesOf(entry, batch));
    }
    return series;
  }

  #append(
    series: Series,
    entry: BatchSeries,
    batch: WriteBatch,
    now: number,
    report: IngestReport,
  ): void {
    const { times, values, stale } = batch;
    const { histogram } = series;
    const { keepsNaN } = this.#rules;
    const counts = report.samples;
    const bytesBefore = histogram.byteLength;
    for (let i = entry.from; i < entry.to; i++) {
      const time = times[i];
      if (time > now + MAX_CLOCK_SKEW || time < -MAX_TIME) refuseTime(series, time, report);
      else if (!keepsNaN && !stale[i] && Number.isNaN(values[i])) counts.ignored_nan++;
      else counts[series.append(time, values[i], stale[i] === 1)]++;
    }
    if (entry.histograms) series.noteNativeHistograms(entry.histograms);
    this.store.bytes += histogram.byteLength - bytesBefore;

    series.writtenAt = now;
    for (const selector of series.selectors) {
      selector.receivingSince = Math.min(selector.receivingSince, now);
      selector.newestTime = Math.max(selector.newestTime, Math.min(histogram.newestTime, now));
    }
  }

  #rememberUnmatched(key: SeriesKey): void {
    if (this.#unmatchedBytes > MOST_UNMATCHED_KEY_BYTES) this.#forgetUnmatched();
    this.#unmatched.add(key);
    this.#unmatchedBytes += UNMATCHED_ENTRY_BYTES + key.length;
  }

  #forgetUnmatched(): void {
    this.#unmatched.clear();
    this.#unmatchedBytes = 0;
  }
}

function refuseTime(series: Series, time: number, report: IngestReport): void {
  const cause = time > 0 ? `over ${MAX_CLOCK_SKEW / MINUTE} minutes in the future` : 'out of range';
  report.samples.invalid++;
  report.fault ??= `${nameOf(series.labels)} has a timestamp, ${time} ms, that is ${cause}`;
  for (const { refused } of series.selectors) refused.add({ start: time, end: time });
}

function nameOf(labels: Labels): string {
  return `series ${quote(labelValue(labels, METRIC_NAME))}`;
}

function timesOf({ from, to, histograms }: BatchSeries, { times }: WriteBatch): Span {
  let { start, end } = histograms ?? { start: Infinity, end: -Infinity };
  for (let i = from; i < to; i++) {
    start = Math.min(start, times[i]);
    end = Math.max(end, times[i]);
  }
  return { start, end };
}
