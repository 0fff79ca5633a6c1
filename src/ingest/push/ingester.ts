import { labelsFrom, labelsJson, labelValue, METRIC_NAME } from '../../base/labels.ts';
import { EMPTY_SPAN, enclosingSpan, type Span } from '../../base/samples.ts';
import { TimeSlice } from '../../base/time-slice.ts';
import { NOT_FOUND } from '../../remote/wire/layout.ts';
import type { WriteBatch } from '../../remote/wire/write-batch.ts';
import { enforceLimits, limitOnNewSeries, type Reservation } from '../../store/limits.ts';
import { NO_SHARD, OTHER_NODE, type Route } from '../../store/series-refs.ts';
import {
  addReport,
  emptyReport,
  type IngestReport,
  timesOf,
} from '../../store/shard/pushed-samples.ts';
import { fixedBytes } from '../../store/shard/series-options.ts';
import type { SeriesStore } from '../../store/store.ts';
import { LocalLink } from '../../store/threads/link.ts';
import { SenderLag } from './sender-lag.ts';
import {
  type LabelLimits,
  readLabels,
  type SenderLabels,
  type SentLabels,
} from './series-labels.ts';
import { ShardBatch } from './shard-batch.ts';

/** A large batch goes in rounds. Between them, limits are enforced and other work may run. */
const NEW_REFS_PER_ROUND = 256;
const ENTRIES_PER_ROUND = 16_384;

/** How the backend stores what a sender sends. */
export interface StorageRules extends SenderLabels {
  /** VictoriaMetrics discards NaN samples. */
  readonly keepsNaN: boolean;
}

export interface IngestOptions {
  readonly arrivedAt?: number;
  /** Whether the batch holds the results of this service's own recording rules. */
  readonly isRecorded?: boolean;
  /** On WAL replay: the indexes of the entries that a limit refused. No others are refused. */
  readonly refused?: ReadonlySet<number>;
}

/** The entries of a batch that are sent to the shards together. */
interface Round {
  readonly batch: WriteBatch;
  /** By shard. */
  readonly shardBatches: readonly ShardBatch[];
  readonly report: IngestReport;
  readonly promised: Reservation;
  readonly options: IngestOptions;
  newRefs: number;
  /** Standalone: the metrics of the series that match no selector, and their samples' span. */
  readonly unmatched: { readonly metrics: Set<string>; span: Span };
}

/** Routes each sample of a batch to the shard that holds its series. */
export class Ingester {
  #rules: StorageRules;
  readonly #lag: SenderLag;
  /** Standalone: room reserved for new series that are on their way to a shard. */
  readonly #promised: Reservation = { series: 0, bytes: 0 };

  constructor(
    private readonly store: SeriesStore,
    private readonly limits: LabelLimits,
    senderLabels: SenderLabels,
  ) {
    this.#rules = { ...senderLabels, keepsNaN: true };
    this.#lag = new SenderLag(store.options.timing.maxLag);
  }

  get rules(): StorageRules {
    return this.#rules;
  }

  /** How long a query should wait for pushed samples to arrive. */
  get senderLag(): number {
    return this.#lag.at(this.store.options.now());
  }

  /** Changed rules empty the cache, because its samples may no longer agree with the backend. */
  setRules(changes: Omit<StorageRules, 'replicaLabel'>): void {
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

  labelsOf(key: Buffer): SentLabels {
    return readLabels(key, this.#rules, this.limits);
  }

  /** Measures a sender's lag by the first sample of its batch, which has waited longest. */
  recordLag(batch: WriteBatch): void {
    if (batch.sampleCount > 0) this.#lag.observe(batch.times[0], this.store.options.now());
  }

  /** Appends a batch, which must not change until this resolves. Rejects if a worker dies. */
  async ingest(batch: WriteBatch, options: IngestOptions = {}): Promise<IngestReport> {
    const { store } = this;
    const report = emptyReport();
    const timeSlice = new TimeSlice();
    for (let next = 0; next < batch.seriesCount; ) {
      store.refs.clearIfWasteful(store.size);
      const room = Math.min(batch.seriesCount - next, ENTRIES_PER_ROUND);
      const round: Round = {
        batch,
        shardBatches: store.shards.links.map(() => new ShardBatch(batch, room)),
        report,
        options,
        promised: { series: 0, bytes: 0 },
        newRefs: 0,
        unmatched: { metrics: new Set(), span: EMPTY_SPAN },
      };
      next = this.#fill(round, next, next + room);
      this.#recordUnmatched(round);
      await this.#deliver(round);
      await enforceLimits(store);
      if (next < batch.seriesCount && timeSlice.isOver) await timeSlice.next();
    }
    return report;
  }

  /** Adds entries to a round, and returns the index of the first one left for the next. */
  #fill(round: Round, first: number, end: number): number {
    const { refs } = this.store;
    const { batch, shardBatches, report } = round;
    let entry = first;
    for (; entry < end && round.newRefs < NEW_REFS_PER_ROUND; entry++) {
      const samples = batch.sampleCountAt(entry);
      if (samples === 0 && !batch.histograms.has(entry)) continue;
      let ref = refs.get(batch, entry);
      let route = refs.routeOf(ref);
      if (!route) {
        const found = this.#findRef(round, entry, ref);
        if (found === 'later') break;
        if (found === 'refused') continue;
        ref = found;
        route = refs.routeOf(ref) as Route;
      }
      if (route.shard >= 0) shardBatches[route.shard].add(ref, entry);
      else report.samples[route.shard === NO_SHARD ? 'unmatched' : 'other_node'] += samples;
      if (route.metric !== undefined || route.dependents.length > 0)
        this.#recordTimes(round, entry, route);
    }
    return entry;
  }

  /** Notes an entry's time span for the subqueries that read it, or as a loss. */
  #recordTimes({ batch, unmatched }: Round, entry: number, { dependents, metric }: Route): void {
    const { times, sampleOffsets, histograms } = batch;
    const span = timesOf(
      times,
      sampleOffsets[entry],
      sampleOffsets[entry + 1],
      histograms.get(entry),
    );
    for (const { state } of dependents)
      state.coverage.recordLatePush(span.start, this.store.options.now());
    if (metric === undefined) return;
    unmatched.metrics.add(metric);
    unmatched.span = enclosingSpan(unmatched.span, span);
  }

  #recordUnmatched({ unmatched: { metrics, span } }: Round): void {
    if (metrics.size === 0) return;
    const { selectors, losses } = this.store;
    const except = selectors.map(({ spec }) => spec.matchers);
    for (const metric of metrics) {
      const labels = labelsFrom({ [METRIC_NAME]: metric });
      losses.add({ cause: 'unmatched', labels, except }, span);
    }
  }

  /** Looks up a new or idle series. 'later' puts the entry off until the next round. */
  #findRef(round: Round, entry: number, known: number): number | 'refused' | 'later' {
    const { store } = this;
    const { batch } = round;
    const { labels, replica, fault } = this.labelsOf(batch.keyAt(entry));
    round.newRefs++;
    if (fault) {
      round.report.samples.invalid += batch.sampleCountAt(entry);
      round.report.fault ??= fault;
      return 'refused';
    }
    const matching = store.selectors.filter((one) => one.takesPushes && one.selects(labels));
    const dependents = store.selectors.filter((selector) => selector.hasInput(labels));
    const refTo = (shard: number, metric?: string) =>
      known === NOT_FOUND
        ? store.refs.add(batch, entry, { shard, dependents, metric })
        : store.refs.reuse(known, { shard, dependents, metric });
    const { isBacked } = store.options;
    if (matching.length === 0 && isBacked) return refTo(NO_SHARD);

    const identity = labelsJson(labels);
    if (!store.owns(identity)) return refTo(OTHER_NODE);
    if (matching.length === 0) return refTo(NO_SHARD, labelValue(labels, METRIC_NAME));
    const { refused } = round.options;
    let limit = refused?.has(entry) ? 'a limit' : undefined;
    if (!isBacked && !refused) {
      const seriesOptions =
        matching.length === 1
          ? matching[0].seriesOptions
          : store.optionsFactory.of(matching.map(({ spec }) => spec));
      const bytes = fixedBytes(identity, labels) + seriesOptions.expectedBytes;
      limit = limitOnNewSeries(store, bytes, this.#promised);
      // Some reserved series may exist already, so try again once this round is applied.
      if (limit && round.promised.series > 0) return 'later';
      for (const promised of limit ? [] : [round.promised, this.#promised]) {
        promised.series++;
        promised.bytes += bytes;
      }
    }
    const shard = store.shards.ownerOf(identity);
    const id = refTo(shard);
    round.shardBatches[shard].newRefs.push({ id, labels, replica, limit });
    return id;
  }

  async #deliver({ shardBatches, report, promised, options }: Round): Promise<void> {
    const { selectors, shards, refs } = this.store;
    const { generation } = refs;
    const settings = {
      now: options.arrivedAt ?? this.store.options.now(),
      keepsNaN: this.#rules.keepsNaN,
      isRecorded: options.isRecorded ?? false,
    };
    const states = selectors.map(({ state }) => state);
    const appends = shardBatches.map(async (shardBatch, shard) => {
      if (shardBatch.isEmpty) return undefined;
      const link = shards.links[shard];
      const result = await link.call(
        'append',
        shardBatch.pack(settings, link instanceof LocalLink),
      );
      refs.markIdle(result.idleRefs, generation);
      for (const entry of result.refused) report.refused.push(shardBatch.indexes[entry]);
      for (const { id, coverage } of states) {
        const pushedUntil = result.pushedUntil.get(id) ?? -Infinity;
        coverage.pushedUntil = Math.max(coverage.pushedUntil, pushedUntil);
      }
      return result;
    });
    try {
      for (const result of await Promise.all(appends)) if (result) addReport(report, result);
    } finally {
      this.#promised.series -= promised.series;
      this.#promised.bytes -= promised.bytes;
    }
  }
}
