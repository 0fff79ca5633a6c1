// A service's metrics. Each name gets the prefix `promsketch_`, and a counter's gets `_total`.

import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import { SECOND } from '../base/duration.ts';
import type { Storage } from '../disk/storage.ts';
import type { ResultCache } from '../query/results/result-cache.ts';
import type { SyncedCache } from '../query/synced-cache.ts';
import type { BackendMonitor } from '../remote/backend/monitor.ts';
import type { ReadRequest, ReadResult } from '../remote/backend/read-result.ts';
import { BackendReader } from '../remote/backend/reader.ts';
import type { RuleManager } from '../rules/manager.ts';
import type { Recorder } from '../rules/recorder.ts';
import { total } from '../sketch/common/value-counts.ts';
import type { CachedSelector } from '../store/selectors/selector.ts';
import { emptyReport } from '../store/shard/pushed-samples.ts';
import type { SeriesStore } from '../store/store.ts';
import type { ClusterNode } from './cluster-node.ts';
import type { QueryStats } from './query-stats.ts';

/** Reads a metric at each scrape: one value, or a value for each label set. */
type Read = () => number | (readonly [labels: Record<string, string>, value: number])[];

/** The fields are updated by their users. The `collect` methods export counts that a part keeps. */
export class Metrics {
  readonly #registry = new Registry();

  readonly misses = this.#counter(
    'query_misses',
    'Queries that went to the backend, by why.',
    'reason',
  );
  readonly queryErrors = this.#counter(
    'query_errors',
    'Queries that failed here, by error type.',
    'type',
  );
  readonly crossedBounds = this.#counter(
    'crossed_bounds',
    'Answers whose bounds crossed, which is a bug.',
  );
  readonly querySeconds = new Histogram({
    ...this.#options('query_duration_seconds', 'Time until a reply began.', ['source']),
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60],
  });
  readonly auditErrors = new Histogram({
    ...this.#options('audit_relative_error', "Audited values' distance from the backend's."),
    buckets: [1e-6, 1e-4, 0.001, 0.005, 0.01, 0.025, 0.05, 0.1],
  });
  readonly reads = this.#counter('backend_reads', 'Reads of raw samples.', 'purpose', 'outcome');
  readonly readSamples = this.#counter(
    'backend_read_samples',
    'Samples read from the backend.',
    'purpose',
  );
  readonly readSeconds = this.#counter(
    'backend_read_seconds',
    'Time spent reading raw samples from the backend.',
    'purpose',
  );
  readonly writes = this.#counter(
    'write_requests',
    'Remote write requests, by status code.',
    'code',
  );
  readonly samples = this.#counter(
    'samples',
    'Float samples received, by what became of them.',
    'outcome',
  );
  readonly skipped = this.#counter(
    'skipped',
    'Native histograms and exemplars, which are not kept.',
    'kind',
  );
  readonly limitRefusals = this.#counter(
    'write_limit_refusals',
    'Writes that were refused, in whole or in part, by the limit that they met.',
    'limit',
  );

  constructor(tenant?: string) {
    if (tenant !== undefined) this.#registry.setDefaultLabels({ tenant });
    // increase() misses what a counter had before it was first scraped.
    for (const outcome in emptyReport().samples) this.samples.inc({ outcome }, 0);
    for (const kind of ['histogram', 'exemplar']) this.skipped.inc({ kind }, 0);
  }

  text(): Promise<string> {
    return this.#registry.metrics();
  }

  collectQueries(stats: QueryStats): void {
    const { queries, audits } = stats;
    const bySource: Read = () => Object.entries(queries).map(([source, n]) => [{ source }, n]);
    this.#collect('queries_total', 'Queries, by where they were answered.', bySource, 'source');
    this.#collect(
      'saved_seconds_total',
      "An estimate of the backend's time that hits have saved.",
      () => stats.savedSeconds,
    );
    const outcomes = ['passed', 'violated', 'failed'] as const;
    const read: Read = () => outcomes.map((outcome) => [{ outcome }, audits[outcome]]);
    this.#collect(
      'audits_total',
      'Cache hits that were checked against the backend, by outcome.',
      read,
      'outcome',
    );
  }

  collectBackend(monitor: BackendMonitor): void {
    this.#collect('backend_up', 'Whether the backend answered when it was last probed.', () =>
      Number(monitor.isUp),
    );
  }

  collectCache(store: SeriesStore, syncedCache: SyncedCache | undefined): void {
    const { limits, isBacked, now } = store.options;
    this.#collect('cache_series', 'Series in the cache.', () => store.size);
    this.#collect(
      'cache_bytes',
      'Bytes that the cached series hold, labels and index included.',
      () => store.bytes,
    );
    this.#collect('cache_limit_bytes', 'The value of cache.memory_limit.', () => limits.bytes);
    this.#collectCounts(() => store.counts, {
      refusals: ['selector_refusals', 'Selectors that were refused or evicted.'],
      rebuilds: ['selector_rebuilds', 'Selectors that were emptied, to be read afresh.'],
      droppedBuckets: [
        'dropped_buckets',
        'Buckets that were dropped early, to stay within the memory limit.',
      ],
      workerDeaths: ['worker_deaths', 'Worker threads that died, and were replaced.'],
    });
    this.#collectCounts(() => syncedCache?.counts, {
      repairs: ['repairs', 'Times that a series differed from the backend, and was repaired.'],
    });

    const bySelector = (name: string, help: string, value: (one: CachedSelector) => number) => {
      const read: Read = () =>
        store.selectors.map((one) => [{ selector: one.text, origin: one.origin }, value(one)]);
      this.#collect(name, help, read, 'selector', 'origin');
    };
    bySelector('selector_series', 'Series that a selector holds.', (one) => one.state.usage.series);
    bySelector('selector_bytes', 'Bytes that a selector holds.', (one) => one.state.usage.bytes);
    if (!isBacked) return;
    bySelector(
      'selector_backfill_ratio',
      "The share of a selector's history that is covered.",
      (one) => one.progress(now()),
    );
    bySelector(
      'selector_checked_timestamp_seconds',
      'The time up to which a selector agrees with the backend.',
      (one) => Math.max(one.coverage.checkedUntil / SECOND, 0),
    );
  }

  collectResults(results: ResultCache): void {
    this.#collect('results_graphs', 'Graphs whose results are kept.', () => results.graphCount);
    this.#collect('results_bytes', 'Bytes that the kept results hold.', () => results.bytes);
  }

  collectRules(rules: RuleManager, recorder: Recorder): void {
    this.#collectCounts(() => rules.counts, {
      evaluations: ['rule_evaluations', 'Evaluations of rules.'],
      failures: ['rule_evaluation_failures', 'Evaluations of rules that failed.'],
      iterationsMissed: [
        'rule_group_overruns',
        'Evaluations of a group that were skipped, as the one before ran long.',
      ],
      abandoned: ['rule_evaluations_abandoned', 'Evaluations that waited an hour for the backend.'],
    });
    const queued = () => recorder.queue?.size ?? 0;
    this.#collect('recorded_queue_samples', 'Recorded samples that wait to be written.', queued);
    this.#collect(
      'recorded_queue_age_seconds',
      'The age of the oldest recorded sample that waits to be written.',
      () => Math.max(Date.now() - (recorder.queue?.results.oldestTime ?? Infinity), 0) / SECOND,
    );
    this.#collectCounts(() => recorder.queue?.counts, {
      sent: ['recorded_samples_sent', 'Recorded samples that the backend took.'],
      refused: ['recorded_samples_refused', 'Recorded samples that the backend refused.'],
      overflowed: ['recorded_samples_overflowed', 'Recorded samples dropped from a full queue.'],
    });
    const notifierCounts = () => {
      const all = [...rules.notifiers.values()];
      return {
        sent: total(all.map(({ counts }) => counts.sent)),
        dropped: total(all.map(({ counts }) => counts.dropped)),
        failures: total(all.map(({ failures }) => failures)),
      };
    };
    this.#collectCounts(notifierCounts, {
      sent: ['notifications_sent', 'Alerts that an Alertmanager took.'],
      dropped: ['notifications_dropped', 'Alerts refused by an Alertmanager, or by a full queue.'],
      failures: ['notification_failures', 'Requests to an Alertmanager that failed.'],
    });
  }

  collectStorage(storage: Storage): void {
    this.#collect(
      'storage_snapshot_bytes',
      'The size of the latest snapshot.',
      () => storage.snapshotBytes,
    );
    this.#collect(
      'storage_log_bytes',
      'The size of the write-ahead log since the latest snapshot.',
      () => storage.logBytes,
    );
    this.#collectCounts(() => storage.counts, {
      snapshots: ['storage_snapshots', 'Snapshots that were written.'],
      snapshotFailures: ['storage_snapshot_failures', 'Snapshots that could not be written.'],
      refusedWrites: ['storage_refused_writes', 'Writes that the log could not take.'],
      damagedFiles: ['storage_damaged_files', 'Files that failed their checksums.'],
    });
  }

  collectCluster({ cluster, forwarder, cache }: ClusterNode): void {
    const up: Read = () =>
      cluster.status.members.map(({ name, problem }) => [{ member: name }, Number(!problem)]);
    const series: Read = () =>
      cluster.status.members.map(({ name, series }) => [{ member: name }, series]);
    this.#collect(
      'cluster_member_up',
      'Whether a member answers, and sees the same members.',
      up,
      'member',
    );
    this.#collect('cluster_member_series', 'Series that a member holds.', series, 'member');
    this.#collectCounts(() => forwarder.counts, {
      samples: ['cluster_forwarded_samples', 'Samples that other owners took.'],
      failures: ['cluster_forward_failures', 'Parts of writes that an owner did not take.'],
    });
    this.#collectCounts(() => cache.counts, {
      retries: ['cluster_retries', 'Requests that were retried without a failed member.'],
    });
    const traffic = () => ({ sent: cluster.bytes('sent'), received: cluster.bytes('received') });
    this.#collectCounts(traffic, {
      sent: ['cluster_sent_bytes', 'Body bytes of requests to other members.'],
      received: ['cluster_received_bytes', 'Body bytes of replies from other members.'],
    });
  }

  #options(name: string, help: string, labelNames: string[] = []) {
    return { name: `promsketch_${name}`, help, labelNames, registers: [this.#registry] };
  }

  #counter<Label extends string>(name: string, help: string, ...labelNames: Label[]) {
    return new Counter({ ...this.#options(`${name}_total`, help), labelNames });
  }

  /** Declares a metric that is read at each scrape: a counter if its name ends in `_total`. */
  #collect(name: string, help: string, read: Read, ...labelNames: string[]): void {
    const metric: Counter | Gauge = new (name.endsWith('_total') ? Counter : Gauge)({
      ...this.#options(name, help, labelNames),
      collect() {
        const values = read();
        metric.reset();
        for (const [labels, value] of typeof values === 'number' ? [[{}, values] as const] : values)
          if (metric instanceof Gauge) metric.set(labels, value);
          else metric.inc(labels, value);
      },
    });
  }

  /** Declares a counter for each of a part's counts. They are 0 while the part does not exist. */
  #collectCounts<Key extends string>(
    read: () => Readonly<Record<NoInfer<Key>, number>> | undefined,
    counters: Record<Key, [name: string, help: string]>,
  ): void {
    for (const key in counters)
      this.#collect(`${counters[key][0]}_total`, counters[key][1], () => read()?.[key] ?? 0);
  }
}

/** A BackendReader that counts its reads of raw samples. */
export class MeteredReader extends BackendReader {
  constructor(
    private readonly metrics: Metrics,
    ...args: ConstructorParameters<typeof BackendReader>
  ) {
    super(...args);
  }

  override async read(request: ReadRequest): Promise<ReadResult> {
    const { purpose } = request;
    const started = performance.now();
    let outcome = 'failed';
    try {
      const result = await super.read(request);
      this.metrics.readSamples.inc({ purpose }, result.sampleCount);
      outcome = 'done';
      return result;
    } finally {
      this.metrics.reads.inc({ purpose, outcome });
      this.metrics.readSeconds.inc({ purpose }, (performance.now() - started) / SECOND);
    }
  }
}
