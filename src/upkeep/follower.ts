import type { Retention } from '../backend/probe.ts';
import {
  type Reading,
  type ReadPurpose,
  type SampleReader,
  TooManySamples,
} from '../backend/reading.ts';
import { MINUTE } from '../model/duration.ts';
import { messageOf } from '../model/errors.ts';
import { labelsJson } from '../model/labels.ts';
import { hullOf, lengthOf, type Span } from '../model/samples.ts';
import type { Matcher } from '../promql/matcher.ts';
import { noChanges } from '../shard/mend.ts';
import type { Holding } from '../store/holding.ts';
import { admitSeriesCount } from '../store/memory.ts';
import type { CachedSelector } from '../store/selector.ts';

import type { SeriesStore } from '../store/store.ts';
import { type Mended, mend } from './mending.ts';
import { SLICE_LIMIT, Slicer } from './slicer.ts';

const READ_TIMEOUT = MINUTE;
const FEW_SAMPLES = 100_000;
const LONGEST_UNWATCHED_REACH = 15 * MINUTE;

export interface FollowerContext {
  readonly store: SeriesStore;
  readonly reader: SampleReader;
  readonly counts: { repairs: number };
  retention(): Retention | undefined;
}

/**
 * Keeps one holding equal to the backend. It has no timers: the scheduler says when.
 * Coverage grows only after a whole read has been applied, so a failure leaves nothing half done.
 */
export class Follower {
  readonly holding: Holding;
  readonly #headSlicer = new Slicer();
  readonly #historySlicer = new Slicer();
  #isAdmitted = false;
  #labelsCheckedAt = -Infinity;
  #horizonCheckedAt = -Infinity;
  #hasWarnedOfMuting = false;
  #reconciling: Promise<void> | undefined;

  constructor(
    readonly selector: CachedSelector,
    private readonly context: FollowerContext,
  ) {
    this.holding = selector.holding;
  }

  get isCurrent(): boolean {
    return this.selector.holding === this.holding;
  }

  /** Whether every series has all its samples up to this time, by reads or else by pushes. */
  async isFresh(due: number): Promise<boolean> {
    const freshness = this.holding.coverage.freshness(due);
    if (typeof freshness === 'boolean') return freshness;
    return !(await this.context.store.shards.all('isAnyLate', this.holding.id, freshness)).includes(
      true,
    );
  }

  /** Reads all that is new, and the last few minutes again. Callers at one time share a read. */
  reconcile(): Promise<void> {
    this.#reconciling ??= this.#noting(() => this.#reconcile()).finally(() => {
      this.#reconciling = undefined;
    });
    return this.#reconciling;
  }

  /** The next piece of work on older samples, if there is any. */
  nextHistoryStep(): (() => Promise<void>) | undefined {
    const { coverage } = this.holding;
    if (coverage.readUntil === -Infinity) return undefined;
    const now = this.#now;
    const doubted = coverage.nextRecheck(now);
    if (doubted) return () => this.#noting(() => this.#recheck(doubted));
    const missing = { start: this.#oldestWanted(now), end: coverage.from - 1 };
    if (missing.start <= missing.end) return () => this.#noting(() => this.#backfill(missing));
    if (now - this.#horizonCheckedAt < this.context.store.options.timing.reconcileInterval)
      return undefined;
    return () => this.#noting(() => this.#findHorizon());
  }

  get #now(): number {
    return this.context.store.options.now();
  }

  /** A subquery's point changes when retention takes its inputs, and only its vanishing would show. */
  #oldestWanted(now: number): number {
    const { rule, shape } = this.selector;
    const { coverage } = this.holding;
    const { outlivesSamples = false, reach = 0 } = rule.derivation ?? {};
    const retained = this.context.retention()?.time ?? Infinity;
    if (outlivesSamples || reach > LONGEST_UNWATCHED_REACH) coverage.floor = now - retained + reach;
    return Math.max(now - shape.retention, coverage.floor);
  }

  async #noting(work: () => Promise<void>): Promise<void> {
    const { coverage } = this.holding;
    try {
      await work();
      coverage.problem = undefined;
    } catch (error) {
      coverage.problem = messageOf(error);
      throw error;
    }
  }

  async #reconcile(): Promise<void> {
    await this.#admit();
    const { coverage } = this.holding;
    const { reconcileOverlap } = this.context.store.options.timing;
    const end = this.#now;
    const oldest = this.#oldestWanted(end);
    const checkedUntil =
      coverage.readUntil > -Infinity ? coverage.checkedUntil : coverage.dueAt(end);
    coverage.from = Math.max(coverage.from, oldest);
    // After an outage there may be much to read.
    for (
      let start = Math.max(checkedUntil + 1 - reconcileOverlap, oldest);
      start <= end && this.isCurrent;
    ) {
      const slice = this.#headSlicer.oldestOf({ start, end });
      const { newcomer } = await this.#readAndMend('reconcile', slice, this.#headSlicer);
      if (newcomer && (await this.#hasUnknownPast(newcomer, slice.start)))
        coverage.retreat(slice.start);
      coverage.advance(slice, end);
      start = slice.end + 1;
    }
  }

  /** An import brings many series, so asking after one will do. For a new series it costs nothing. */
  async #hasUnknownPast(
    { labels, firstTime }: NonNullable<Mended['newcomer']>,
    before: number,
  ): Promise<boolean> {
    const { selector, holding, context } = this;
    const span = { start: holding.coverage.from, end: Math.min(before, firstTime) - 1 };
    if (selector.rule.derivation || span.start > span.end) return false;
    const matchers = labels.map((label): Matcher => ({ ...label, operator: '=' }));
    const request = {
      purpose: 'recheck',
      matchers,
      spans: [span],
      isAmbiguous: selector.isAmbiguous,
    } as const;
    try {
      const { series } = await context.reader.read({
        ...request,
        maxSamples: FEW_SAMPLES,
        signal: AbortSignal.timeout(READ_TIMEOUT),
      });
      return series.has(labelsJson(labels));
    } catch {
      // Too many samples or no answer: either way the past is unknown.
      return true;
    }
  }

  /** Counts the series before the first read, and now and then looks for labels that mislead. */
  async #admit(): Promise<void> {
    const { selector } = this;
    if (selector.rule.derivation) return;
    const { store, reader } = this.context;
    const { limits, timing, logger } = store.options;
    const now = this.#now;
    const signal = AbortSignal.timeout(READ_TIMEOUT);
    const since = this.#isAdmitted ? this.holding.coverage.final.end : -Infinity;
    const span = { start: Math.max(since, now - selector.shape.retention), end: now };
    if (!this.#isAdmitted) {
      const count = await reader.countSeries(
        selector.matchers,
        span,
        limits.selectorSeries,
        signal,
      );
      if (!this.isCurrent || !admitSeriesCount(store, selector, count)) return;
    }
    if (!selector.isAmbiguous && now - this.#labelsCheckedAt >= timing.reconcileInterval) {
      if (await reader.isAmbiguous(selector.matchers, span, signal)) {
        logger.warn(
          { selector: selector.text },
          'some series hold an external label as their own, so remote write is passed over and the backend is read',
        );
        selector.isAmbiguous = true;
        store.empty(selector);
      }
      this.#labelsCheckedAt = now;
    }
    this.#isAdmitted = true;
  }

  async #backfill(missing: Span): Promise<void> {
    const { coverage } = this.holding;
    const { revision } = coverage;
    const slice = this.#historySlicer.newestOf(missing);
    await this.#readAndMend('backfill', slice, this.#historySlicer);
    if (coverage.revision !== revision || !this.isCurrent) return;
    coverage.from = Math.min(coverage.from, slice.start);
    if (slice.start > missing.start) return;
    const { text, origin } = this.selector;
    this.context.store.options.logger.info(
      { selector: text, origin, series: this.holding.usage.series },
      'back-filled',
    );
  }

  async #recheck(doubted: Span): Promise<void> {
    const { coverage } = this.holding;
    const slice = this.#historySlicer.newestOf(doubted);
    const { changed } = await this.#readAndMend('recheck', slice, this.#historySlicer);
    coverage.rechecking.remove(slice);
    // The backend's past is in motion, and may not have come to rest.
    if (changed > 0) coverage.doubtLater(slice, this.#now);
  }

  /** Retention takes all series up to one time, so look for the oldest sample that is left. */
  async #findHorizon(): Promise<void> {
    const { coverage, id } = this.holding;
    const { shards } = this.context.store;
    const { revision, final } = coverage;
    const now = this.#now;
    const oldest = Math.max(Math.min(...(await shards.all('oldestTime', id))), coverage.horizon);
    const { time = Infinity, maybeLess = true } = this.context.retention() ?? {};
    if (
      oldest < final.end &&
      (maybeLess || oldest < now - time) &&
      !coverage.isInDoubt({ start: oldest, end: oldest })
    ) {
      const first = await this.#firstSampleIn({ start: oldest, end: final.end });
      if (first > oldest && coverage.revision === revision) {
        coverage.horizon = first;
        await shards.all('forgetBefore', id, first);
      }
    }
    this.#horizonCheckedAt = now;
  }

  async #firstSampleIn({ start, end }: Span): Promise<number> {
    let slice = { start, end: start };
    while (slice.start <= end) {
      let first = Infinity;
      for (const { times } of (await this.#read('horizon', slice)).series.values())
        first = Math.min(first, times[0] ?? Infinity);
      if (first < Infinity) return first;
      const width = Math.max(4 * lengthOf(slice), MINUTE);
      slice = this.#historySlicer.oldestOf({
        start: slice.end + 1,
        end: Math.min(slice.end + width, end),
      });
    }
    return end + 1;
  }

  async #readAndMend(purpose: ReadPurpose, wanted: Span, slicer: Slicer): Promise<Mended> {
    const { selector, holding } = this;
    const { store, counts } = this.context;
    const readAt = this.#now;
    const needs = await store.shards.all('prepareRead', holding.id, wanted, readAt);
    const span = needs.reduce((hull, need) => hullOf(hull, need.span), wanted);
    const settled = Math.min(
      holding.coverage.expectedAt(readAt),
      ...needs.map(({ landed }) => landed),
    );
    const reading = await this.#read(purpose, span).catch((error) => {
      slicer.shrink();
      // No narrower slice would help, since a bucket is mended whole.
      const isStuck = error instanceof TooManySamples && lengthOf(span) > 4 * lengthOf(wanted);
      if (isStuck && this.isCurrent)
        store.rebuild(selector, 'its old buckets are too large to mend');
      throw error;
    });
    slicer.learn(span, reading, this.#now - readAt);
    if (!this.isCurrent) return noChanges();

    const report = await mend(store, selector, reading, {
      span,
      wanted,
      isHistory: purpose !== 'reconcile',
      readAt,
      settled: Math.min(settled, holding.coverage.expectedAt(this.#now)),
    });
    if (purpose !== 'backfill') counts.repairs += report.repaired;
    if (report.muted && !this.#hasWarnedOfMuting) {
      this.#hasWarnedOfMuting = true;
      store.options.logger.warn(
        { series: labelsJson(report.muted) },
        'dropping series that the backend does not have; if the sender adds labels, list them in ingest.external_labels',
      );
    }
    return report;
  }

  #read(purpose: ReadPurpose, span: Span): Promise<Reading> {
    const { matchers, isAmbiguous, rule } = this.selector;
    const signal = AbortSignal.timeout(READ_TIMEOUT);
    return this.context.reader.read({
      purpose,
      matchers,
      derivation: rule.derivation,
      isAmbiguous,
      spans: [span],
      maxSamples: SLICE_LIMIT,
      signal,
    });
  }
}
