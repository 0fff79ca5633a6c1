import type { SampleReader } from '../backend/reading.ts';
import { formatDuration, HOUR } from '../model/duration.ts';
import { messageOf } from '../model/errors.ts';
import { lengthOf, type Span, spanCovers } from '../model/samples.ts';
import { isFresh } from '../store/freshness.ts';
import type { Holding } from '../store/holding.ts';
import { enforceLimits } from '../store/memory.ts';
import type { CachedSelector } from '../store/selector.ts';
import type { Series } from '../store/series.ts';
import type { SeriesStore } from '../store/store.ts';
import { gatherColumns, windowAt } from './columns.ts';
import { coveringSelector } from './covering.ts';
import { WantedEdges } from './edges.ts';
import { Miss, type Reason } from './miss.ts';
import { DROPPED, heldPart, outcomesFor, rawSeriesOf, type Terms } from './outcomes.ts';
import {
  type Answer,
  type Question,
  type RawAnswer,
  type Selection,
  type SeriesSource,
  spanOf,
} from './question.ts';

export interface BackedCacheOptions {
  readonly store: SeriesStore;
  readonly reader: SampleReader;
  /** The most samples to read for one question's edges. */
  readonly edgeSamples: number;
  /** Reads a selector's newest samples, until it has what the backend had at `time`. */
  catchUp(selector: CachedSelector, time: number, signal: AbortSignal): Promise<void>;
  onAnswer(selector: CachedSelector, question: Question): void;
}

/** A selector's holding as a query found it, and what the query has had to do so far. */
interface Visit {
  readonly selector: CachedSelector;
  readonly holding: Holding;
  readonly warnings: string[];
  readonly reads: Reason[];
}

/** Edges that are more of the window than this are not worth reading apart. */
const MOST_EDGE_SHARE = 0.5;
/** A window of no more samples than this is no work for the backend. */
const SHORT_WINDOW = 256;

/** Answers from a store that has a backend. What it cannot vouch for is a Miss. */
export class BackedCache implements SeriesSource {
  constructor(private readonly options: BackedCacheOptions) {}

  async answer(question: Question, signal: AbortSignal): Promise<Answer> {
    const span = spanOf(question);
    const visit = this.#visit(question, span);
    const { selector, holding, warnings, reads } = visit;
    if (!question.call && !holding.coverage.showsStaleness) {
      throw new Miss('unsupported', 'the backend does not show when a series went stale');
    }
    this.#checkRecency(visit, question);
    // The backend answers an instant selector for less than any read would cost.
    const mayRead = question.call ? question.mayRead : undefined;
    const selected = await this.#select(visit, question, span, mayRead, signal);
    if (question.effort === 'quick') checkBucketWidths(selected, question);
    try {
      if (question.effort === 'edges') await this.#readEdges(visit, question, selected, signal);
      const answer = await gatherColumns(
        question,
        selected,
        outcomesFor(question, termsOf(holding)),
        signal,
      );
      if (question.effort === 'quick') this.options.onAnswer(selector, question);
      return {
        ...answer,
        warnings,
        reads,
        selector: selector.text,
        spared: samplesBehind(selected, question),
      };
    } finally {
      enforceLimits(this.options.store);
    }
  }

  async rawSamples(selection: Selection, span: Span, signal: AbortSignal): Promise<RawAnswer> {
    const visit = this.#visit(selection, span);
    const selected = await this.#select(visit, selection, span, undefined, signal);
    const series = rawSeriesOf(selected, span, selection.limits, termsOf(visit.holding));
    return { series, warnings: visit.warnings };
  }

  /** A selector that nobody chose to cache should not make a short window staler than it was. */
  #checkRecency({ selector, holding: { coverage } }: Visit, question: Question): void {
    const { call, reach, maxError, mayRead, isExact } = question;
    if (selector.origin === 'config' || selector.rule.isRecorded || !mayRead || isExact) return;
    const end = Math.min(spanOf(question).end, this.options.store.options.now());
    const missing = end - Math.max(coverage.readUntil, coverage.pushedUntil);
    if (missing > 0 && (!call || missing > maxError * reach)) {
      throw new Miss('sender_lag', 'the window is short, and the backend has newer samples', {
        fix: 'send remote write',
      });
    }
  }

  #visit(selection: Selection, span: Span): Visit {
    const selector = coveringSelector(this.options.store, selection, span);
    return { selector, holding: selector.holding, warnings: [], reads: [] };
  }

  /** The series, once they are whole up to the span's end. Without `mayRead`, a read is not worth it. */
  async #select(
    visit: Visit,
    selection: Selection,
    span: Span,
    mayRead: boolean | undefined,
    signal: AbortSignal,
  ): Promise<Series[]> {
    const { selector, holding } = visit;
    const select = () => holding.select(selection.matchers, selection.dialect.dotMatchesNewline);
    const selected = select();
    const gap = selection.isExact
      ? this.#uncheckedTail(visit, span)
      : this.#missingTail(visit, selected, span);
    if (!gap) return selected;

    const { kind, message, until } = gap;
    if (!mayRead) throw new Miss(kind, message, { needsRead: mayRead === false });
    await this.options.catchUp(selector, until, signal).catch((error) => {
      throw new Miss(kind, `${message}, and ${messageOf(error)}`);
    });
    // The read may have found an import, or filled the memory.
    if (selector.holding !== holding || holding.coverage.from > span.start) {
      throw new Miss('not_covered', `${selector.text} is being read afresh`);
    }
    visit.reads.push({ kind, message: `${message}, so the newest samples were read` });
    return select();
  }

  #missingTail(
    { holding, warnings }: Visit,
    selected: readonly Series[],
    span: Span,
  ): (Reason & { until: number }) | undefined {
    const { coverage } = holding;
    const now = this.options.store.options.now();
    const due = coverage.dueAt(Math.min(span.end, now));
    if (isFresh(due, coverage, selected)) {
      if (coverage.isOverdue(span.end, now)) {
        const since = new Date(coverage.checkedUntil).toISOString();
        warnings.push(`samples since ${since} could not be checked against the backend`);
      }
      return undefined;
    }
    return {
      kind: 'sender_lag',
      message: 'samples that are older than max_lag have not arrived',
      until: due,
    };
  }

  #uncheckedTail(
    { holding: { coverage } }: Visit,
    span: Span,
  ): (Reason & { until: number }) | undefined {
    const now = this.options.store.options.now();
    const message = 'max_error=0 needs samples that have not been checked against the backend';
    if (span.end > now || coverage.isInDoubt(span)) throw new Miss('unchecked', message);
    return span.end > coverage.checkedUntil
      ? { kind: 'unchecked', message, until: now }
      : undefined;
  }

  async #readEdges(
    { selector, holding, reads }: Visit,
    question: Question,
    selected: readonly Series[],
    signal: AbortSignal,
  ): Promise<void> {
    const { reader, store, edgeSamples } = this.options;
    const wanted = new WantedEdges();
    for (const series of selected) {
      for (let step = 0; step < question.steps.count; step++)
        wanted.add(series, heldPart(windowAt(question, step), holding.coverage.horizon));
    }
    if (wanted.sampleCount === 0) return;
    const isTooMuch =
      wanted.sampleCount > edgeSamples ||
      wanted.length > MOST_EDGE_SHARE * lengthOf(spanOf(question));
    if (isTooMuch || !question.mayRead)
      throw new Miss('wide_bound', "the window's edge is not at hand", { needsRead: !isTooMuch });

    const { matchers, derivation } = question;
    const reading = await reader
      .read({
        matchers,
        derivation,
        spans: wanted.spans,
        purpose: 'edge',
        isAmbiguous: selector.isAmbiguous,
        maxSamples: edgeSamples,
        signal,
      })
      .catch((error) => {
        throw new Miss('wide_bound', `the window's edge is needed, and ${messageOf(error)}`);
      });
    reads.push({
      kind: 'wide_bound',
      message: `the window's edge was read for ${selected.length} series`,
    });
    const contradicted = wanted.keep(reading);
    if (!contradicted) return;
    const reason = 'the backend has other samples than the cache at the edge of a window';
    const { coverage } = holding;
    const shouldAgree =
      spanCovers(coverage.final, contradicted) && !coverage.isInDoubt(contradicted);
    if (shouldAgree && selector.holding === holding) store.rebuild(selector, reason);
    throw new Miss('not_covered', reason);
  }
}

function termsOf({ coverage }: Holding): Terms {
  return { horizon: coverage.horizon, mayGuess: false, onDropped: refuseDropped };
}

/** A long graph of short windows falls where buckets are wide, and would need most of them read. */
function checkBucketWidths(selected: readonly Series[], question: Question): void {
  const { call, reach, steps, maxError } = question;
  const span = spanOf(question);
  if (steps.count === 1 || lengthOf(span) <= 2 * (reach + 1) || maxError === Infinity) return;
  const allowed = call ? Math.floor(2 * maxError * reach) : 0;
  for (const { histogram } of selected) {
    const { from, to } = histogram.buckets.overlapping(span);
    const width = from < to ? lengthOf(histogram.buckets.spanOf(from)) - 1 : 0;
    if (width <= allowed) continue;
    const fix = `set the selector's max_bucket_width to ${formatDuration(Math.max(allowed / 2, 1))}, or raise cache.raw_samples`;
    throw new Miss(
      'wide_bound',
      `the graph starts where a bucket spans ${formatDuration(width)}, which is too coarse for its window`,
      { fix },
    );
  }
}

function samplesBehind(
  selected: readonly Series[],
  { call, reach, steps, derivation }: Question,
): number {
  if (derivation) return Infinity;
  const perStep = ({ histogram: { interval } }: Series) => reach / (interval || reach);
  const samples = selected.reduce((sum, series) => sum + perStep(series), 0);
  const isLong = reach >= HOUR - 1 || samples > SHORT_WINDOW * selected.length;
  return call && isLong ? samples * steps.count : 0;
}

function refuseDropped(): never {
  throw new Miss('not_covered', DROPPED);
}
