import type { Logger } from 'pino';
import { BackendClient } from '../backend/client.ts';
import { BackendMonitor } from '../backend/monitor.ts';
import { BackendReader } from '../backend/reader.ts';
import { Tenancy } from '../backend/tenancy.ts';
import { StandaloneCache } from '../cache/standalone-cache.ts';
import type { Config } from '../config/schema.ts';
import { DAY } from '../model/duration.ts';
import { Dialect } from '../promql/dialect.ts';
import { BackendSource } from '../query/backend-source.ts';
import { demandsOf } from '../query/demands.ts';
import { type BackendLink, QueryEngine } from '../query/engine.ts';
import { Ingester } from '../store/ingester.ts';
import { MetadataStore } from '../store/metadata.ts';
import type { SelectorRule } from '../store/selector.ts';
import { SeriesStore } from '../store/store.ts';
import { SWEEP_INTERVAL, sweep } from '../store/sweep.ts';
import { Upkeep } from '../upkeep/upkeep.ts';
import { createMetrics, type Metrics } from './metrics.ts';

const EVERYTHING: SelectorRule = { matchers: [], window: DAY, sketches: ['udd', 'theta'] };
/** One query's edges may take an eighth of the memory, at 16 bytes for each sample. */
const BYTES_PER_EDGE_SAMPLE = 8 * 16;

/** The parts behind the routes, wired together. */
export class Service {
  readonly store: SeriesStore;
  readonly metadata = new MetadataStore();
  readonly ingester: Ingester;
  readonly engine: QueryEngine;
  readonly metrics: Metrics;
  readonly backend: BackendLink | undefined;
  readonly upkeep: Upkeep | undefined;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(
    readonly config: Config,
    readonly logger: Logger,
    promqlVersion: string | undefined,
  ) {
    const { backend, cache, limits, ingest } = config;
    this.store = new SeriesStore({
      rules: rulesOf(config, new Dialect({ version: promqlVersion }), backend.url === undefined),
      isBacked: backend.url !== undefined,
      histogram: { rawSamples: cache.rawSamples, bucketsPerSize: cache.bucketsPerSize },
      sketchSizes: cache.sketchSizes,
      limits: {
        bytes: cache.memoryLimit,
        series: limits.series,
        selectorSeries: limits.selectorSeries,
      },
      timing: cache,
      logger,
      now: Date.now,
    });
    this.metrics = createMetrics(this.store, () => this.upkeep?.counts.repairs ?? 0);
    this.ingester = new Ingester(this.store, limits, {
      externalLabels: ingest.externalLabels ?? [],
      replicaLabel: ingest.replicaLabel,
    });
    this.backend = backend.url && this.#link(backend.url, promqlVersion);
    this.upkeep = this.backend && this.#upkeepFor(this.backend);
    this.engine = new QueryEngine({
      cache: this.upkeep?.cache ?? new StandaloneCache(this.store),
      backend: this.backend,
      dialect: new Dialect({ version: promqlVersion }),
      maxError: cache.maxError,
      limits: { ...limits, series: limits.querySeries, points: limits.queryPoints },
      wouldLearn: (question) => this.upkeep?.wouldLearn(question) ?? false,
    });
  }

  async start(): Promise<void> {
    this.#sweeper = setInterval(() => sweep(this.store), SWEEP_INTERVAL).unref();
    await this.backend?.monitor.identify();
  }

  async stop(): Promise<void> {
    clearInterval(this.#sweeper);
    this.upkeep?.stop();
    this.backend?.monitor.stop();
    await this.backend?.client.close();
  }

  #link(url: URL, version: string | undefined): BackendLink {
    const client = new BackendClient(url, this.config.backend.headers);
    const monitor = new BackendMonitor(client, {
      version,
      externalLabels: this.config.ingest.externalLabels,
      windows: this.store.selectors.map(({ text, rule }) => ({ text, window: rule.window })),
      interval: this.config.cache.reconcileInterval,
      logger: this.logger,
      onFacts: ({ strippedLabels, dialect }) => {
        this.ingester.follow({
          externalLabels: strippedLabels,
          keepsNaN: !dialect.victoriaMetrics,
        });
        this.store.setRules('config', rulesOf(this.config, dialect, true));
        this.upkeep?.start();
      },
    });
    return { client, monitor, tenancy: new Tenancy(client.headers) };
  }

  #upkeepFor({ client, monitor }: BackendLink): Upkeep {
    const { cache, limits } = this.config;
    return new Upkeep({
      store: this.store,
      reader: this.metrics.metered(new BackendReader(client, monitor, this.logger)),
      backfillShare: cache.backfillShare,
      learnedSelectors: cache.learn ? limits.learnedSelectors : 0,
      edgeSamples: Math.min(limits.backendSamples, cache.memoryLimit / BYTES_PER_EDGE_SAMPLE),
      audit: {
        ...cache.audit,
        backend: new BackendSource(client, { maxSamples: limits.backendSamples }),
        onAudit: this.metrics.noteAudit,
      },
      retention: () => monitor.facts?.retention,
    });
  }
}

/** What a query needs depends on the dialect, so with a backend that waits until it is known. */
function rulesOf(
  { backend, cache }: Config,
  dialect: Dialect,
  isDialectKnown: boolean,
): SelectorRule[] {
  const listed = cache.series.map(({ match = [], ...rule }) => ({ matchers: match, ...rule }));
  return [
    ...(listed.length === 0 && !backend.url ? [EVERYTHING] : listed),
    ...(isDialectKnown ? demandsOf(cache.queries, dialect, backend.url !== undefined) : []),
  ];
}
