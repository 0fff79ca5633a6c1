import type { Logger } from 'pino';
import { BackendClient } from '../backend/client.ts';
import { BackendMonitor } from '../backend/monitor.ts';
import { Cache } from '../cache/cache.ts';
import type { BackendTerms } from '../cache/coverage.ts';
import { Ingester } from '../cache/ingester.ts';
import type { SelectorRule } from '../cache/selector.ts';
import { SeriesStore } from '../cache/store.ts';
import type { Config } from '../config/schema.ts';
import { DAY, MINUTE } from '../model/duration.ts';
import { Dialect } from '../promql/dialect.ts';
import { type BackendLink, QueryEngine } from '../query/engine.ts';
import { createMetrics, type Metrics } from './metrics.ts';

const EVERYTHING: SelectorRule = { matchers: [], window: DAY, sketches: ['udd', 'theta'] };
const SWEEP_INTERVAL = MINUTE;

/** The parts behind the routes, wired together. */
export class Service {
  readonly ingester: Ingester;
  readonly engine: QueryEngine;
  readonly metrics: Metrics;
  readonly backend: BackendLink | undefined;
  readonly #store: SeriesStore;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(
    readonly config: Config,
    readonly logger: Logger,
    promqlVersion: string | undefined,
  ) {
    const { cache, limits, ingest } = config;
    const rules = rulesOf(config);
    this.#store = new SeriesStore({
      rules,
      histogram: { rawSamples: cache.rawSamples, bucketsPerSize: cache.bucketsPerSize },
      sketchSizes: cache.sketchSizes,
      memoryLimit: cache.memoryLimit,
      maxSeries: limits.series,
    });
    this.metrics = createMetrics(this.#store);
    this.ingester = new Ingester(this.#store, limits, ingest.externalLabels ?? []);
    this.backend = config.backend.url && this.#link(config.backend.url, rules, promqlVersion);

    const monitor = this.backend?.monitor;
    const terms: BackendTerms | undefined = monitor && {
      maxLag: cache.maxLag,
      distrust: (rule) => monitor.facts?.ambiguous.get(rule.matchers),
    };
    this.engine = new QueryEngine({
      cache: new Cache(this.#store, terms),
      backend: this.backend,
      dialect: new Dialect({ version: promqlVersion }),
      maxError: cache.maxError,
      limits: { ...limits, series: limits.querySeries, points: limits.queryPoints },
    });
  }

  async start(): Promise<void> {
    this.#sweeper = setInterval(() => this.#store.removeIdle(Date.now()), SWEEP_INTERVAL).unref();
    await this.backend?.monitor.identify();
  }

  async stop(): Promise<void> {
    clearInterval(this.#sweeper);
    this.backend?.monitor.stop();
    await this.backend?.client.close();
  }

  #link(url: URL, rules: readonly SelectorRule[], version: string | undefined): BackendLink {
    const client = new BackendClient(url);
    const monitor = new BackendMonitor(client, {
      version,
      externalLabels: this.config.ingest.externalLabels,
      selectors: rules.map(({ matchers }) => matchers),
      interval: this.config.cache.reconcileInterval,
      logger: this.logger,
      onFacts: ({ externalLabels, dialect }) =>
        this.ingester.follow({ externalLabels, keepsNaN: !dialect.victoriaMetrics }),
    });
    return { client, monitor };
  }
}

function rulesOf({ backend, cache }: Config): SelectorRule[] {
  if (cache.series.length === 0 && !backend.url) return [EVERYTHING];
  return cache.series.map(({ match = [], window, sketches }) => ({
    matchers: match,
    window,
    sketches,
  }));
}
