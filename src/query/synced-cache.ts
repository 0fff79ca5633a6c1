import { HOUR, SECOND } from '../base/duration.ts';
import { Scheduler } from '../ingest/sync/scheduler.ts';
import type { Retention } from '../remote/backend/probe.ts';
import type { SampleReader } from '../remote/backend/read-result.ts';
import type { SeriesSource, WindowRequest } from '../store/request/window-request.ts';
import type { SelectorSpec } from '../store/selectors/selector.ts';
import { Auditor, type AuditorOptions } from './audit/auditor.ts';
import { AuditSampler, type SamplerOptions } from './audit/sampler.ts';
import { Learner } from './learn/learner.ts';
import { BackedCache, type BackedCacheOptions } from './sources/backed-cache.ts';

export interface SyncedCacheOptions extends Omit<BackedCacheOptions, 'catchUp' | 'onAnswer'> {
  readonly reader: SampleReader;
  readonly backfillShare: number;
  /** The most selectors to learn. */
  readonly learnedSelectors: number;
  readonly audit: Pick<
    AuditorOptions & SamplerOptions,
    'backend' | 'share' | 'interval' | 'onAudit'
  >;
  retention(): Retention | undefined;
}

const TIDY_INTERVAL = 5 * SECOND;

/** The cache in front of a backend, with its background work: syncing, learning and auditing. */
export class SyncedCache {
  readonly source: SeriesSource;
  readonly counts = { repairs: 0 };
  readonly audits: AuditSampler;
  /** The backend may be dropping samples that are older than this. */
  readonly retainedFrom: () => number;
  readonly #scheduler: Scheduler;
  readonly #learner: Learner | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(options: SyncedCacheOptions) {
    const { store, reader, retention, backfillShare, learnedSelectors } = options;
    const { now, logger } = store.options;
    const { counts } = this;
    this.#scheduler = new Scheduler({ store, reader, retention, counts }, backfillShare);
    const learner = learnedSelectors > 0 ? new Learner(store, reader, learnedSelectors) : undefined;
    this.#learner = learner;
    this.source = new BackedCache({
      ...options,
      catchUp: (selector, time, signal) => this.#scheduler.catchUp(selector, time, signal),
      onAnswer(selector, request, hit) {
        learner?.recordHit(selector, request, hit);
        selector.uses++;
        selector.usedAt = now();
        auditor.consider(selector, request);
      },
    });
    const { random } = Math;
    this.audits = new AuditSampler({ ...options.audit, logger, now, random });
    this.retainedFrom = () => now() - (retention()?.time ?? Infinity) + HOUR;
    const auditor = new Auditor({
      store,
      cache: this.source,
      backend: options.audit.backend,
      sampler: this.audits,
      random,
      retainedFrom: this.retainedFrom,
    });
  }

  /** Starts the background work. A second call has no effect. */
  start(): void {
    this.#scheduler.start();
    this.#timer ??= setInterval(() => this.#learner?.tidy(), TIDY_INTERVAL).unref();
  }

  stop(): void {
    this.#scheduler.stop();
    clearInterval(this.#timer);
  }

  recordMisses(requests: readonly WindowRequest[], milliseconds: number): void {
    this.#learner?.recordMisses(requests, milliseconds);
  }

  adopt(spec: SelectorSpec, usedAt: number): void {
    this.#learner?.adopt(spec, usedAt);
  }

  wouldLearn(request: WindowRequest): boolean {
    return this.#learner?.wouldLearn(request) ?? false;
  }
}
