import type { SampleReader } from '../backend/reading.ts';
import type { Outcome } from '../functions/window-function.ts';
import { messageOf } from '../model/errors.ts';
import { lengthOf, type Span, spanCovers } from '../model/samples.ts';
import { isFresh } from '../store/freshness.ts';
import type { Holding } from '../store/holding.ts';
import { enforceLimits } from '../store/memory.ts';
import type { CachedSelector } from '../store/selector.ts';
import type { Series } from '../store/series.ts';
import type { SeriesStore } from '../store/store.ts';
import { errorOf, gatherColumns, wideBound } from './columns.ts';
import { coveringSelector } from './covering.ts';
import { WantedEdges } from './edges.ts';
import { Miss, type Reason } from './miss.ts';
import { DROPPED, type Evaluator, evaluatorFor, rawSeriesOf } from './outcomes.ts';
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

const NOTHING: Outcome = { results: [] };
/** Edges that are more of the window than this are not worth reading apart. */
const MOST_EDGE_SHARE = 0.5;

/** Answers from a store that has a backend. What it cannot vouch for is a Miss. */
export class BackedCache implements SeriesSource {
  constructor(private readonly options: BackedCacheOptions) {}

  async answer(question: Question, signal: AbortSignal): Promise<Answer> {
    // The backend answers an instant selector for less than any read would cost.
    const asking = { ...question, mayRead: question.mayRead && question.call !== undefined };
    const visit = this.#visit(asking, spanOf(question));
    const { selector, holding, warnings, reads } = visit;
    if (!question.call && !holding.coverage.showsStaleness) {
      throw new Miss('unsupported', 'the backend does not show when a series went stale');
    }
    const selected = await this.#select(visit, asking, spanOf(question), signal);
    try {
      const answer = await this.#withinBounds(visit, asking, selected, signal);
      this.options.onAnswer(selector, question);
      return {
        columns: answer.columns,
        warnings: [...answer.warnings, ...warnings],
        reads,
        selector: selector.text,
      };
    } catch (miss) {
      throw miss instanceof Miss && !question.call ? new Miss(miss.kind, miss.message) : miss;
    } finally {
      enforceLimits(this.options.store);
    }
  }

  async rawSamples(selection: Selection, span: Span, signal: AbortSignal): Promise<RawAnswer> {
    const visit = this.#visit(selection, span);
    const selected = await this.#select(visit, { ...selection, mayRead: false }, span, signal);
    const series = rawSeriesOf(
      selected,
      heldPart(visit.holding, span),
      selection.limits,
      refuseDropped,
    );
    return { series, warnings: visit.warnings };
  }

  #visit(selection: Selection, span: Span): Visit {
    const selector = coveringSelector(this.options.store, selection, span);
    return { selector, holding: selector.holding, warnings: [], reads: [] };
  }

  /** The series, once they are known to be whole up to the span's end. */
  async #select(
    visit: Visit,
    selection: Selection,
    span: Span,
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
    if (!selection.mayRead) throw new Miss(kind, message, { needsRead: true });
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

  /** Goes through all series once to find the edges that it needs, and again if there are any. */
  async #withinBounds(
    visit: Visit,
    question: Question,
    selected: readonly Series[],
    signal: AbortSignal,
  ): Promise<Answer> {
    const { maxError } = question;
    const evaluate = evaluatorFor(question, refuseDropped);
    const tightest: Evaluator = (series, window) =>
      evaluate(series, heldPart(visit.holding, window));
    const wanted = new WantedEdges();
    let widest: Outcome = NOTHING;
    const orWantEdges: Evaluator = (series, window) => {
      const outcome = tightest(series, window);
      if (errorOf(outcome) <= maxError) return outcome;
      const held = heldPart(visit.holding, window);
      const interior = series.histogram.buckets.narrow(held);
      // Where the sketch alone is too coarse, no edge will help.
      if (
        !question.call ||
        (interior.start <= interior.end && errorOf(evaluate(series, interior)) > maxError)
      )
        return outcome;
      if (errorOf(outcome) > errorOf(widest)) widest = outcome;
      wanted.add(series, held);
      if (wanted.sampleCount > this.options.edgeSamples) return outcome;
      return NOTHING;
    };

    const answer = await gatherColumns(question, selected, orWantEdges, signal);
    if (wanted.seriesCount === 0) return answer;
    const { kind, message, details } = wideBound(widest, maxError);
    const isWorthIt = wanted.length <= MOST_EDGE_SHARE * lengthOf(spanOf(question));
    if (!isWorthIt || !question.mayRead)
      throw new Miss(kind, message, { ...details, needsRead: isWorthIt });
    await this.#readEdges(visit, wanted, question, selected, signal);
    visit.reads.push({
      kind,
      message: `${message}, so the window's edge was read for ${wanted.seriesCount} series`,
    });
    return gatherColumns(question, selected, tightest, signal);
  }

  async #readEdges(
    { selector, holding }: Visit,
    wanted: WantedEdges,
    { matchers }: Question,
    selected: readonly Series[],
    signal: AbortSignal,
  ): Promise<void> {
    const { reader, store, edgeSamples } = this.options;
    const reading = await reader
      .read({
        ...wanted.request(matchers, selected),
        purpose: 'edge',
        isAmbiguous: selector.isAmbiguous,
        maxSamples: edgeSamples,
        signal,
      })
      .catch((error) => {
        throw new Miss('wide_bound', `the window's edge is needed, and ${messageOf(error)}`);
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

/** The backend no longer counts what its retention has taken. */
function heldPart({ coverage }: Holding, window: Span): Span {
  if (window.start >= coverage.horizon) return window;
  return { start: Math.min(coverage.horizon, window.end + 1), end: window.end };
}

function refuseDropped(): never {
  throw new Miss('not_covered', DROPPED);
}
