import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { formatDuration } from '../model/duration.ts';
import { messageOf } from '../model/errors.ts';
import { type Labels, labelsJson } from '../model/labels.ts';
import { Dialect } from '../promql/dialect.ts';
import type { BackendClient } from './client.ts';
import { Probe, type Retention } from './probe.ts';

const PROBE_TIMEOUT = 10_000;
const RETRY_INTERVAL = 1000;
/** The least time between probes that new series set off. */
const RECHECK_INTERVAL = 5000;
/** How long a request waits to learn what the backend is. */
const LONGEST_WAIT = 500;

export interface BackendFacts {
  readonly dialect: Dialect;
  /** Whether it is Prometheus itself, and so has remote read. */
  readonly isPrometheus: boolean;
  /** Its own external labels. */
  readonly externalLabels: Labels;
  /** Those that senders add. The same, unless the config says otherwise. */
  readonly strippedLabels: Labels;
  readonly retention: Retention;
}

export interface MonitorOptions {
  /** These two override what the backend says. */
  readonly version: string | undefined;
  readonly externalLabels: Labels | undefined;
  /** The configured ones, to compare with the retention. */
  windows(): readonly { readonly text: string; readonly window: number }[];
  readonly interval: number;
  readonly logger: Logger;
  onFacts(facts: BackendFacts): void;
}

/** Keeps up with the backend's version, labels and retention. It remembers them through an outage. */
export class BackendMonitor {
  facts: BackendFacts | undefined;
  /** Why the last probe failed. */
  problem = 'it has not answered yet';
  #probing: Promise<void> | undefined;
  #probedAt = -Infinity;
  #timer: NodeJS.Timeout | undefined;
  #nextAt = Infinity;
  #lastReport = '';
  #isStopped = false;

  constructor(
    private readonly client: BackendClient,
    private readonly options: MonitorOptions,
  ) {}

  /** Probes now if nothing is known yet, and waits for that briefly. Never rejects. */
  async identify(): Promise<void> {
    if (!this.facts)
      await Promise.race([this.probe(), sleep(LONGEST_WAIT, undefined, { ref: false })]);
  }

  /** New series may mean that the sender's external labels have changed. */
  recheckSoon(): void {
    this.#schedule(this.#probedAt + RECHECK_INTERVAL);
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
  }

  #schedule(at: number): void {
    if (this.#isStopped || at >= this.#nextAt) return;
    clearTimeout(this.#timer);
    this.#nextAt = at;
    this.#timer = setTimeout(
      () => {
        this.#nextAt = Infinity;
        this.probe();
      },
      Math.max(at - performance.now(), 0),
    ).unref();
  }

  /** Never rejects. */
  probe(): Promise<void> {
    this.#probing ??= this.#learn()
      .then(
        (facts) => this.#adopt(facts),
        (error) => this.#fail(error),
      )
      .finally(() => {
        this.#probing = undefined;
        this.#probedAt = performance.now();
        this.#schedule(this.#probedAt + (this.facts ? this.options.interval : RETRY_INTERVAL));
      });
    return this.#probing;
  }

  async #learn(): Promise<BackendFacts & { isVersionKnown: boolean }> {
    const { options } = this;
    const probe = new Probe(this.client, AbortSignal.timeout(PROBE_TIMEOUT));
    const [reported, globals] = await Promise.all([probe.dialect(), probe.globals()]);
    const own = globals?.externalLabels;
    const version = options.version ?? reported.version;
    const dialect = new Dialect({
      ...reported,
      version,
      evaluationInterval: globals?.evaluationInterval ?? null,
    });
    return {
      dialect,
      isPrometheus: own !== undefined && reported.version !== undefined,
      externalLabels: own ?? [],
      strippedLabels: options.externalLabels ?? own ?? [],
      retention: await probe.retention(dialect.victoriaMetrics),
      isVersionKnown: version !== undefined,
    };
  }

  #adopt(facts: BackendFacts & { isVersionKnown: boolean }): void {
    if (this.#isStopped) return;
    this.facts = facts;
    this.options.onFacts(facts);
    const { dialect, strippedLabels, retention, isVersionKnown } = facts;
    const summary = {
      backend: this.client.name,
      promql: dialect.victoriaMetrics ? 'VictoriaMetrics' : dialect.version,
      externalLabels: labelsJson(strippedLabels),
      retention: retention.time && formatDuration(retention.time),
    };
    if (!this.#isNews(JSON.stringify(summary))) return;
    const { logger } = this.options;
    logger.info(summary, 'found the backend');
    if (!isVersionKnown)
      logger.warn('the backend gives no Prometheus version: set --promql.version');
    for (const { text, window } of this.options.windows()) {
      if (retention.time === undefined || window <= retention.time) continue;
      const [asked, kept] = [window, retention.time].map(formatDuration);
      logger.warn(
        { selector: text },
        `the window (${asked}) is longer than the backend's retention (${kept}): answers cover only what the backend still has`,
      );
    }
  }

  #fail(error: unknown): void {
    this.problem = messageOf(error);
    if (!this.#isStopped && this.#isNews(this.problem)) this.options.logger.warn(this.problem);
  }

  #isNews(report: string): boolean {
    const isNews = report !== this.#lastReport;
    this.#lastReport = report;
    return isNews;
  }
}
