import type { Logger } from 'pino';
import { SliceQueue } from '../base/time-slice.ts';
import type { ClusterConfig } from '../cluster/discovery.ts';
import { mergeReload } from '../config/reload.ts';
import type { Config } from '../config/schema.ts';
import type { OpenedStorage } from '../disk/open.ts';
import { Ingester } from '../ingest/push/ingester.ts';
import { MetadataStore } from '../ingest/push/metadata.ts';
import { Dialect } from '../promql/dialect.ts';
import { type Matcher, mayOverlap } from '../promql/matcher.ts';
import { type BackendLink, QueryEngine } from '../query/engine.ts';
import { ResultCache } from '../query/results/result-cache.ts';
import { BackendSource } from '../query/sources/backend-source.ts';
import { StandaloneCache } from '../query/sources/standalone-cache.ts';
import { SyncedCache } from '../query/synced-cache.ts';
import { BackendClient } from '../remote/backend/client.ts';
import { BackendMonitor } from '../remote/backend/monitor.ts';
import type { SampleReader } from '../remote/backend/read-result.ts';
import type { EncodedWrite, WriteBatch } from '../remote/wire/write-batch.ts';
import { RuleManager } from '../rules/manager.ts';
import { Recorder } from '../rules/recorder.ts';
import { findRuleFiles, type GroupDefinition, loadRuleFiles } from '../rules/rule-files.ts';
import type { SeriesSource } from '../store/request/window-request.ts';
import type { IngestReport } from '../store/shard/pushed-samples.ts';
import { SeriesStore } from '../store/store.ts';
import { SWEEP_INTERVAL, sweep } from '../store/sweep.ts';
import { ignoreLoss } from '../store/threads/link.ts';
import { startShards } from '../store/threads/shards.ts';
import { ClusterNode } from './cluster-node.ts';
import { Disk } from './disk.ts';
import { MeteredReader, Metrics } from './metrics.ts';
import { QueryStats } from './query-stats.ts';
import { wantedSelectors } from './wanted-selectors.ts';

export interface ServiceOptions {
  readonly config: Config;
  readonly logger: Logger;
  readonly promqlVersion?: string;
  readonly workers: number;
  readonly opened?: OpenedStorage;
  /** With tenancy: whose service it is. */
  readonly tenant?: string;
  /** Whether it is the default tenant's, which other members reach without naming it. */
  readonly isDefault?: boolean;
  /** With no backend: answers queries from the store, in place of a StandaloneCache. */
  cacheOver?(store: SeriesStore): SeriesSource;
  /** The server's own URL. Empty until it listens. */
  ownUrl(): string;
}

/** The `tenant` of the service for requests that no tenant's cache serves. */
export const NO_TENANT = '';

/** One query's edge reads may take an eighth of the memory limit, at 16 bytes a sample. */
const BYTES_PER_EDGE_SAMPLE = 8 * 16;

/** Builds every part behind one tenant's routes, and wires, starts, reloads and stops them. */
export class Service {
  config: Config;
  readonly tenant: string | undefined;
  readonly logger: Logger;
  readonly store: SeriesStore;
  readonly metadata = new MetadataStore();
  readonly ingester: Ingester;
  readonly recorder: Recorder;
  readonly engine: QueryEngine;
  readonly rules: RuleManager;
  readonly metrics: Metrics;
  readonly backend: BackendLink | undefined;
  readonly syncedCache: SyncedCache | undefined;
  readonly results: ResultCache | undefined;
  readonly disk: Disk | undefined;
  readonly node: ClusterNode | undefined;
  readonly queryStats = new QueryStats();
  /** With tenancy: where its queries wait for the main thread, so that tenants share that evenly. */
  readonly slices: SliceQueue | undefined;
  #groups: readonly GroupDefinition[];
  #sweeper: NodeJS.Timeout | undefined;

  /** Throws a ConfigError if a rule file is wrong. */
  constructor(private readonly options: ServiceOptions) {
    const { config, promqlVersion, tenant } = options;
    const { backend, cache, limits, ingest } = config;
    const logger = tenant ? options.logger.child({ tenant }) : options.logger;
    const metrics = new Metrics(tenant);
    this.config = config;
    this.tenant = tenant;
    this.slices = tenant === undefined ? undefined : new SliceQueue();
    this.logger = logger;
    this.metrics = metrics;
    this.#groups = this.#readRules(config);
    this.store = new SeriesStore({
      isBacked: backend.url !== undefined,
      histogram: { rawSamples: cache.rawSamples, bucketsPerSize: cache.bucketsPerSize },
      sketchSizes: options.opened?.provenance.sketchSizes ?? cache.sketchSizes,
      limits: {
        bytes: cache.memoryLimit,
        series: limits.series,
        selectorSeries: limits.selectorSeries,
      },
      timing: cache,
      logger,
      startShards: (shardOptions, onReplaced) =>
        startShards(options.workers, shardOptions, onReplaced),
      now: Date.now,
      undeliveredSince: () => this.recorder.undeliveredSince,
      onRebuild: () => this.disk?.storage.discardSnapshots(),
      onLoss: () => this.disk?.storage.reload() !== undefined,
    });
    this.ingester = new Ingester(this.store, limits, {
      externalLabels: ingest.externalLabels ?? [],
      replicaLabel: ingest.replicaLabel,
    });
    this.disk = options.opened && new Disk(options.opened, config, this.store, this.ingester);
    this.recorder = new Recorder((batch) => this.#writeRuleResults(batch));
    this.backend = backend.url && this.#connectBackend(backend.url);
    const reader =
      this.backend && new MeteredReader(metrics, this.backend.client, this.backend.monitor, logger);
    this.syncedCache = this.backend && reader && this.#newSyncedCache(this.backend, reader);
    if (this.backend && reader && cache.results.enabled)
      this.results = this.#newResultCache(this.backend, reader);
    const localCache =
      this.syncedCache?.source ??
      options.cacheOver?.(this.store) ??
      new StandaloneCache(this.store);
    this.node = config.cluster?.self && this.#newClusterNode(localCache);
    this.engine = new QueryEngine({
      cache: this.node?.cache ?? localCache,
      isCluster: this.node !== undefined,
      backend: this.backend,
      results: this.results,
      recorder: this.recorder,
      dialect: new Dialect({ version: promqlVersion }),
      maxError: () => this.config.cache.maxError,
      limits: {
        series: limits.querySeries,
        points: limits.queryPoints,
        queryBytes: limits.queryBytes,
        backendSamples: limits.backendSamples,
      },
      mayBeCached: (matchers) =>
        this.store.selectors.some(({ spec }) => mayOverlap(spec.matchers, matchers)),
      wouldLearn: (windowRequest) => this.syncedCache?.wouldLearn(windowRequest) ?? false,
      onSaving: (seconds) => {
        this.queryStats.savedSeconds += seconds;
      },
      onCrossedBounds: (message, query) => {
        metrics.crossedBounds.inc();
        logger.error({ query }, `${message}; please report it`);
      },
    });
    this.rules = new RuleManager(config, {
      engine: this.engine,
      recorder: this.recorder,
      reader,
      logger,
      dialect: () => this.engine.knownDialect,
      senderLag: () => this.ingester.senderLag,
      monitor: this.backend?.monitor,
      tenant,
      ownUrl: options.ownUrl,
      leads: (key) => this.node?.cluster.leads(key) ?? true,
    });
    metrics.collectCache(this.store, this.syncedCache);
    metrics.collectQueries(this.queryStats);
    if (this.results) metrics.collectResults(this.results);
    metrics.collectRules(this.rules, this.recorder);
    if (this.backend) metrics.collectBackend(this.backend.monitor);
    if (this.disk) metrics.collectStorage(this.disk.storage);
    if (this.node) metrics.collectCluster(this.node);
  }

  /** Whether it takes the requests of many tenants, and so must keep and show nothing of theirs. */
  get isUncached(): boolean {
    return this.tenant === NO_TENANT;
  }

  async start(): Promise<void> {
    this.#sweeper = setInterval(() => sweep(this.store).catch(ignoreLoss), SWEEP_INTERVAL).unref();
    const { disk, node, rules, backend } = this;
    const history = await disk?.history.load();
    await node?.cluster.place(history);
    // Standalone, stored series load into today's selectors. With a backend, they bring their own.
    if (!backend) this.#updateSelectors();
    await disk?.storage.start();
    if (!history) node?.cluster.claimSeries();
    this.#updateSelectors();
    await backend?.monitor.identify();
    if (backend) await disk?.persistBackendReport(backend.monitor);
    if (disk) await rules.restore(await disk.loadRules());
    rules.configure(this.config, this.#groups);
    await disk?.startSaving(node?.cluster);
  }

  /**
   * Appends a batch on this node. A standalone cache with storage logs it first, as the only copy.
   * The batch must not change until the promise settles.
   */
  append(batch: WriteBatch, isRecorded: boolean, sent?: EncodedWrite): Promise<IngestReport> {
    return this.disk && !this.backend
      ? this.disk.storage.write(batch, sent)
      : this.ingester.ingest(batch, { isRecorded });
  }

  /** Drops all that may depend on the selected series. Returns the cached selectors among that. */
  invalidate(selectors: readonly (readonly Matcher[])[]): string[] {
    this.results?.invalidate(selectors);
    return this.store.invalidate(selectors);
  }

  /** Reads the rule files, and returns a function that applies the reload. Throws a ConfigError. */
  prepareReload(next: Config): () => void {
    const { config, ignored } = mergeReload(this.config, next);
    const groups = this.#readRules(config);
    return () => {
      [this.config, this.#groups] = [config, groups];
      if (ignored.length > 0) this.logger.warn(`a change to ${ignored.join(', ')} takes a restart`);
      this.rules.configure(config, groups);
      this.#updateSelectors();
      // A new selector cannot read from the backend the results that are still queued.
      if (this.backend) this.recorder.cacheQueued(this.recorder.queue?.results.inOrder() ?? []);
    };
  }

  async stop(): Promise<void> {
    clearInterval(this.#sweeper);
    this.syncedCache?.stop();
    this.results?.stop();
    this.backend?.monitor.stop();
    await this.rules.stop();
    await this.backend?.client.close();
    await this.node?.cluster.stop();
    await this.disk?.stop();
    await this.store.shards.stop();
  }

  /** Rule results are forwarded and appended as in `applyWrite`, but have no request. */
  #writeRuleResults(batch: WriteBatch): Promise<IngestReport> {
    const append = () => this.append(batch, true);
    return this.node ? this.node.forwarder.write(batch, true, append) : append();
  }

  #readRules({ ruleFiles }: Config): GroupDefinition[] {
    const { files, unmatched } = findRuleFiles(ruleFiles);
    for (const pattern of unmatched) this.logger.warn({ pattern }, 'no rule file matches');
    return loadRuleFiles(files);
  }

  #updateSelectors(): void {
    const dialect = this.backend ? this.backend.monitor.info?.dialect : this.engine.knownDialect;
    const wanted = wantedSelectors(this.config, this.#groups, dialect);
    this.store.setWanted(wanted, dialect !== undefined);
  }

  #connectBackend(url: URL): BackendLink {
    const client = new BackendClient(url, this.config.backend);
    let lastDialect = '';
    const monitor = new BackendMonitor(client, {
      kind: this.config.backend.kind,
      version: this.options.promqlVersion,
      externalLabels: this.config.ingest.externalLabels,
      windows: () =>
        this.store.selectors
          .filter(({ origin, spec }) => origin !== 'learned' && !spec.keepPastRetention)
          .map(({ text, spec }) => ({ text, window: spec.window })),
      interval: this.config.cache.reconcileInterval,
      logger: this.logger,
      onInfo: ({ effectiveExternalLabels, dialect }) => {
        this.ingester.setRules({
          externalLabels: effectiveExternalLabels,
          keepsNaN: !dialect.victoriaMetrics,
        });
        if (JSON.stringify(dialect) !== lastDialect) {
          this.#updateSelectors();
          this.results?.invalidate([[]]);
        }
        lastDialect = JSON.stringify(dialect);
        this.syncedCache?.start();
      },
    });
    return { client, monitor, tenancy: client.tenancy };
  }

  #newClusterNode(localCache: SeriesSource): ClusterNode {
    return new ClusterNode(this.ingester, localCache, {
      store: this.store,
      logger: this.logger,
      tenant: this.options.isDefault ? undefined : this.tenant,
      config: () => this.config.cluster as ClusterConfig,
      onLearned: ({ spec, usedAt }) => this.syncedCache?.adopt(spec, usedAt),
    });
  }

  #newResultCache({ client }: BackendLink, reader: SampleReader): ResultCache {
    const { audits, retainedFrom } = this.syncedCache as SyncedCache;
    const { cache } = this.config;
    return new ResultCache({
      client,
      reader,
      audits,
      retainedFrom,
      timing: cache,
      logger: this.logger,
      memoryLimit: cache.memoryLimit,
      seriesBytes: () => this.store.bytes,
      now: Date.now,
    });
  }

  #newSyncedCache({ client, monitor }: BackendLink, reader: SampleReader): SyncedCache {
    const { cache, limits } = this.config;
    return new SyncedCache({
      store: this.store,
      reader,
      backfillShare: cache.backfillShare,
      learnedSelectors: cache.learn ? limits.learnedSelectors : 0,
      edgeSamples: Math.min(limits.backendSamples, cache.memoryLimit / BYTES_PER_EDGE_SAMPLE),
      recorder: this.recorder,
      audit: {
        ...cache.audit,
        backend: new BackendSource(client, { maxSamples: limits.backendSamples }),
        onAudit: (outcome, errors) => {
          for (const error of errors) this.metrics.auditErrors.observe(error);
          this.queryStats.recordAudit(outcome, errors);
        },
      },
      retention: () => monitor.info?.retention,
    });
  }
}
