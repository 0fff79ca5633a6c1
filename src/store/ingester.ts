import { MINUTE } from '../model/duration.ts';
import { quote } from '../model/errors.ts';
import { type Labels, labelsJson, labelValue, METRIC_NAME } from '../model/labels.ts';
import type { Span } from '../model/samples.ts';
import { MAX_TIME } from '../window/histogram.ts';
import type { BatchSeries, WriteBatch } from '../wire/write-batch.ts';
import type { Coverage } from './coverage.ts';
import { enforceLimits, limitOnNewSeries } from './memory.ts';
import { NOWHERE, type Route } from './routes.ts';
import type { CachedSelector } from './selector.ts';
import { SenderLag } from './sender-lag.ts';
import type { Series } from './series.ts';
import {
  type LabelLimits,
  PRIMARY,
  readLabels,
  type SenderLabels,
  type SentLabels,
} from './series-labels.ts';
import type { SeriesStore } from './store.ts';

/** Prometheus's own receiver draws the line here too. */
export const MAX_CLOCK_SKEW = 10 * MINUTE;

/** Senders may order labels in any way, and each order is a route. */
const MOST_ROUTES_PER_SERIES = 4;

/** What became of a batch's samples. */
export class IngestReport {
  readonly samples = {
    stored: 0,
    duplicate: 0,
    too_old: 0,
    unmatched: 0,
    other_tenant: 0,
    standby: 0,
    not_in_backend: 0,
    ignored_nan: 0,
    invalid: 0,
    over_limit: 0,
  };
  newSeries = 0;
  /** The first thing that was wrong. The rest of the batch is stored all the same. */
  fault: string | undefined;

  static ofOtherTenant(batch: WriteBatch): IngestReport {
    const report = new IngestReport();
    report.samples.other_tenant = batch.sampleCount;
    return report;
  }
}

/** How the backend stores what a sender sends. */
export interface StorageRules extends SenderLabels {
  /** VictoriaMetrics discards NaN samples. */
  readonly keepsNaN: boolean;
}

/** Takes the counts for a sample's second and further copies. */
const UNCOUNTED = new IngestReport();

/** Routes each sample of a batch to its series. */
export class Ingester {
  #rules: StorageRules;
  readonly #lag: SenderLag;

  constructor(
    private readonly store: SeriesStore,
    private readonly limits: LabelLimits,
    senderLabels: SenderLabels,
  ) {
    this.#rules = { ...senderLabels, keepsNaN: true };
    this.#lag = new SenderLag(store.options.timing.maxLag);
  }

  /** How long to wait for the samples of a moment. */
  get senderLag(): number {
    return this.#lag.at(this.store.options.now());
  }

  /** New rules empty the cache, because what it holds may no longer agree with the backend. */
  follow(changes: Omit<StorageRules, 'replicaLabel'>): void {
    const { store } = this;
    const sameLabels =
      labelsJson(changes.externalLabels) === labelsJson(this.#rules.externalLabels);
    if (sameLabels && changes.keepsNaN === this.#rules.keepsNaN) return;
    this.#rules = { ...this.#rules, ...changes };
    for (const selector of store.selectors) {
      selector.isAmbiguous = false;
      store.empty(selector);
    }
  }

  ingest(batch: WriteBatch): IngestReport {
    // A sender's batch starts with the sample that waited longest.
    if (batch.sampleCount > 0) this.#lag.note(batch.times[0], this.store.options.now());
    return this.ingestOwn(batch);
  }

  /** For samples that were made here. */
  ingestOwn(batch: WriteBatch): IngestReport {
    const { store } = this;
    const now = store.options.now();
    const report = new IngestReport();
    for (const entry of batch.series) {
      if (entry.from === entry.to && !entry.histograms) continue;
      const route = store.routes.get(entry.key) ?? this.#findRoute(entry, batch, now, report);
      if (!route) continue;
      if (route.series.length === 0) report.samples.unmatched += entry.to - entry.from;
      for (const { holding } of route.dependents)
        doubtFrom(holding.coverage, timesOf(entry, batch).start, now);
      for (let i = 0; i < route.series.length; i++) {
        this.#push(route.series[i], route.replica, entry, batch, now, i === 0 ? report : UNCOUNTED);
      }
    }
    enforceLimits(store);
    return report;
  }

  /** Undefined if the series is refused. */
  #findRoute(
    entry: BatchSeries,
    batch: WriteBatch,
    now: number,
    report: IngestReport,
  ): Route | undefined {
    const { store } = this;
    const sent = readLabels(entry.key, this.#rules, this.limits);
    if (sent.fault) {
      report.samples.invalid += entry.to - entry.from;
      report.fault ??= sent.fault;
      return undefined;
    }
    enforceLimits(store);
    const selectors = store.selectors.filter(
      (selector) => selector.takesPushes && selector.selects(sent.labels),
    );
    const sizeBefore = store.size;
    const dependents = store.selectors.filter((selector) => selector.isDerivedFrom(sent.labels));
    let route = dependents.length > 0 ? { ...NOWHERE, dependents } : NOWHERE;
    if (selectors.length > 0) {
      const series = store.options.isBacked
        ? copiesOf(sent, selectors, now)
        : this.#onlyCopyOf(sent, selectors, now);
      if (typeof series === 'string') {
        report.samples.over_limit += entry.to - entry.from;
        report.fault ??= `${nameOf(sent.labels)} is new, and the cache has reached ${series}`;
        store.noteDropped(sent.labels, timesOf(entry, batch));
        return undefined;
      }
      route = { series, dependents, replica: sent.replica };
    }
    report.newSeries += store.size - sizeBefore;
    if (store.routes.size > MOST_ROUTES_PER_SERIES * store.size) store.routes.clear();
    store.routes.set(entry.key, route);
    return route;
  }

  /** Standalone, the first selector holds a series for all of them. Else, the limit that it met. */
  #onlyCopyOf(
    { labels }: SentLabels,
    selectors: readonly CachedSelector[],
    now: number,
  ): Series[] | string {
    const [{ holding }] = selectors;
    const identity = labelsJson(labels);
    const known = holding.series.get(identity);
    if (known) return [known];
    const shape = this.store.shapeOf(selectors.map(({ rule }) => rule));
    return limitOnNewSeries(this.store, shape) ?? [holding.create(identity, labels, shape, now)];
  }

  #push(
    series: Series,
    replica: string,
    entry: BatchSeries,
    batch: WriteBatch,
    now: number,
    report: IngestReport,
  ): void {
    const counts = report.samples;
    const { isBacked, timing } = this.store.options;
    if (series.isMuted || !series.follows(replica, now, timing.maxLag)) {
      counts[series.isMuted ? 'not_in_backend' : 'standby'] += entry.to - entry.from;
      if (series.isMuted) series.writtenAt = now;
      return;
    }
    const { times, values, stale } = batch;
    const { histogram, firstTime, takesAfter } = series;
    const { newestTime } = histogram;
    const { keepsNaN } = this.#rules;
    const tooOldBefore = counts.too_old;
    let [start, end] = [Infinity, -Infinity];
    for (let i = entry.from; i < entry.to; i++) {
      const time = times[i];
      if (time > now + MAX_CLOCK_SKEW || time < -MAX_TIME) refuseTime(series, time, report);
      else if (time <= takesAfter) counts.standby++;
      else if (!keepsNaN && !stale[i] && Number.isNaN(values[i])) counts.ignored_nan++;
      else {
        const outcome = series.append(time, values[i], stale[i] === 1);
        counts[outcome]++;
        if (outcome === 'duplicate') continue;
        start = Math.min(start, time);
        end = Math.max(end, time);
      }
    }
    if (entry.histograms) series.noteUncacheable(entry.histograms);
    series.writtenAt = now;
    series.recount();
    if (!isBacked) return;

    const { coverage } = series.holding;
    coverage.notePush(start, Math.min(histogram.newestTime, now) + histogram.interval, now);
    if (start > coverage.checkedUntil - timing.reconcileOverlap) {
      if (counts.too_old > tooOldBefore) coverage.doubtSoon({ start, end }, now);
      return;
    }
    // The batches before and after it may have been lost.
    coverage.doubtSoon(
      {
        start: newestTime > -Infinity ? Math.min(start, newestTime) : start,
        end: coverage.checkedUntil,
      },
      now,
    );
    // An import: the backend may have been given more of it than we have.
    if (start < firstTime && start >= now - histogram.retention) coverage.retreat(start);
  }
}

/** With a backend, each selector has its own copy, so that any one can be evicted or rebuilt. */
function copiesOf(
  { labels, replica, isForeign }: SentLabels,
  selectors: readonly CachedSelector[],
  now: number,
): Series[] {
  const identity = labelsJson(labels);
  return selectors.map(({ holding, shape }) => {
    const known = holding.series.get(identity);
    if (known) return known;
    const series = holding.create(identity, labels, shape, now);
    // Only the backend can say whether it has a series that some other sender sent first.
    series.isMuted = isForeign || replica !== PRIMARY;
    if (series.isMuted) holding.coverage.pushesCountFrom = now;
    return series;
  });
}

/** A subquery's points from a late sample on may have changed. */
function doubtFrom(coverage: Coverage, time: number, now: number): void {
  if (time <= coverage.final.end)
    coverage.doubtSoon({ start: time, end: coverage.checkedUntil }, now);
}

function refuseTime(series: Series, time: number, report: IngestReport): void {
  const cause = time > 0 ? `over ${MAX_CLOCK_SKEW / MINUTE} minutes in the future` : 'out of range';
  report.samples.invalid++;
  report.fault ??= `${nameOf(series.labels)} has a timestamp, ${time} ms, that is ${cause}`;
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
