import { MINUTE, SECOND } from '../model/duration.ts';
import type { Span } from '../model/samples.ts';
import { SpanSet } from '../model/span-set.ts';
import type { News } from '../shard/news.ts';
import type { Deadline } from '../shard/survey.ts';

/** The settings that say how soon the cache must agree with the backend. */
export interface Timing {
  readonly maxLag: number;
  readonly reconcileInterval: number;
  /** How far back each reconciliation looks for late samples. */
  readonly reconcileOverlap: number;
}

/** What a snapshot keeps. */
export interface SavedCoverage
  extends Pick<Coverage, 'from' | 'checkedUntil' | 'horizon' | 'showsStaleness'> {
  readonly doubted: readonly Span[];
  readonly disputed: readonly Span[];
}

/** A recheck waits this long after a late write, in case more follow. */
const QUIET_TIME = SECOND;
/** How long the backend is given, at the least, to show an import that was pushed here first. */
const SHORTEST_DISPUTE = MINUTE;

/**
 * How much of one selector has been compared with the backend.
 *
 *     ----- from ======== checkedUntil ~~~~ readUntil ....... now
 *       unknown   the backend's    what it had so far   pushes alone
 */
export class Coverage {
  from = Infinity;
  checkedUntil = -Infinity;
  readUntil = -Infinity;
  /** The backend's retention has taken all that is older than this. */
  horizon = -Infinity;
  /** Coverage may not go back past this. */
  floor = -Infinity;
  /** When the sender's next sample is due. */
  pushedUntil = -Infinity;
  /** Pushes may have been passed over up to this time, so only a later read vouches for them. */
  pushesCountFrom: number;
  /** Whether every read has shown stale markers. */
  showsStaleness = true;
  /** Why the last read failed. */
  problem: string | undefined;
  /** Counts retreats, so that a read from before one does not undo it. */
  revision = 0;
  /** Checked spans that are being read again. */
  readonly rechecking = new SpanSet();
  /** Those that wait their turn. */
  #doubted = new SpanSet();
  /** Those that will be read a second time, in case the backend was still taking them in. */
  #doubtedTwice = new SpanSet();
  /** Where pushed history was erased because the backend lacked it. No query may rely on these. */
  readonly disputed = new SpanSet();
  #disputedUntil = -Infinity;
  #recheckAt = Infinity;
  #recheckDeadline = Infinity;

  constructor(
    private readonly timing: Timing,
    now: number,
    /** For recorded series: from this time on, the cache may have what the backend has yet to get. */
    readonly aheadFrom: () => number = () => Infinity,
  ) {
    this.pushesCountFrom = now;
  }

  /** The part that no reconciliation will read again. */
  get final(): Span {
    return { start: this.from, end: this.checkedUntil - this.timing.reconcileOverlap };
  }

  save(): SavedCoverage {
    const { from, checkedUntil, horizon, showsStaleness } = this;
    const doubted = [this.#doubted, this.#doubtedTwice, this.rechecking].flatMap(
      ({ spans }) => spans,
    );
    return {
      from,
      checkedUntil,
      horizon,
      showsStaleness,
      doubted,
      disputed: [...this.disputed.spans],
    };
  }

  /** It must be new. Pushes vouch for nothing until the time since has been read. */
  load({ doubted, disputed, ...saved }: SavedCoverage, now: number): void {
    Object.assign(this, saved);
    this.readUntil = this.checkedUntil;
    for (const span of doubted) this.doubtSoon(span, now);
    for (const span of disputed) this.dispute(span, now);
  }

  /** Samples up to this time should have arrived by now. */
  dueAt(now: number): number {
    return now - this.timing.maxLag;
  }

  /** Whether lost samples up to `end` may have gone unrepaired past their deadline. */
  isOverdue(end: number, now: number): boolean {
    return this.checkedUntil < Math.min(end, this.dueAt(now) - 2 * this.timing.reconcileInterval);
  }

  isInDoubt(span: Span): boolean {
    return (
      span.end >= this.aheadFrom() ||
      this.#doubted.overlaps(span) ||
      this.rechecking.overlaps(span) ||
      this.disputed.overlaps(span)
    );
  }

  /** The backend should have had all samples up to this time by now. */
  expectedAt(now: number): number {
    return Math.min(this.dueAt(now), this.aheadFrom() - 1);
  }

  /** Whether it has all samples up to `due`, or else the deadline by which each series must be judged. */
  freshness(due: number): boolean | Deadline {
    if (this.readUntil >= due) return true;
    if (this.pushedUntil < due || this.readUntil < this.pushesCountFrom) return false;
    return { due, checkedUntil: this.checkedUntil };
  }

  hear(news: News, now: number): void {
    this.pushedUntil = Math.max(this.pushedUntil, news.pushedUntil);
    if (news.hasMuted) this.pushesCountFrom = now;
    if (news.retreatTo !== undefined) this.retreat(news.retreatTo);
    for (const { start, end } of news.doubtedSoon)
      this.doubtSoon({ start, end: end === Infinity ? this.checkedUntil : end }, now);
    for (const span of news.doubtedLater) this.doubtLater(span, now);
    for (const span of news.resolved) this.disputed.remove(span);
    for (const span of news.disputed) this.dispute(span, now);
  }

  /** For a subquery, whose points from a late sample on may have changed. */
  doubtFrom(time: number, now: number): void {
    if (time <= this.final.end) this.doubtSoon({ start: time, end: this.checkedUntil }, now);
  }

  /** A read of the newest stretch, which began at `readAt`, is done. */
  advance({ start, end }: Span, readAt: number): void {
    if (this.readUntil === -Infinity) this.from = start;
    this.readUntil = Math.max(this.readUntil, end);
    this.checkedUntil = Math.max(this.checkedUntil, Math.min(end, this.dueAt(readAt)));
  }

  /** The backend may have gained history before this time. */
  retreat(time: number): void {
    this.from = Math.max(this.from, time);
    this.horizon = -Infinity;
    this.revision++;
  }

  /** Has a span read again as soon as such news stops coming. */
  doubtSoon(span: Span, now: number): void {
    this.doubtLater(span, now);
    this.#doubtedTwice.add(span);
    this.#recheckAt = now + QUIET_TIME;
  }

  dispute(span: Span, now: number): void {
    this.disputed.add(span);
    this.#disputedUntil = now + Math.max(SHORTEST_DISPUTE, 2 * this.timing.reconcileInterval);
    this.doubtLater(span, now);
  }

  /** The same, within a reconcile_interval. */
  doubtLater(span: Span, now: number): void {
    this.#doubted.add(span);
    this.#recheckDeadline = Math.min(this.#recheckDeadline, now + this.timing.reconcileInterval);
  }

  /** The newest span to read again, if one is due. */
  nextRecheck(now: number): Span | undefined {
    const { rechecking } = this;
    if (rechecking.spans.length === 0 && now >= Math.min(this.#recheckAt, this.#recheckDeadline)) {
      for (const span of this.#doubted.spans) rechecking.add(span);
      this.#doubted = new SpanSet();
      this.#recheckAt = this.#recheckDeadline = Infinity;
      for (const span of [...this.#doubtedTwice.spans, ...this.disputed.spans])
        this.doubtLater(span, now);
      this.#doubtedTwice = new SpanSet();
      if (now > this.#disputedUntil) this.disputed.remove(this.disputed.hull);
    }
    // Back-fill and reconciliation see to the rest.
    rechecking.remove({ start: -Infinity, end: this.from - 1 });
    rechecking.remove({ start: this.checkedUntil + 1, end: Infinity });
    return rechecking.spans.at(-1);
  }
}
