import { applyToView, latestSample, MissingSketchError } from '../functions/apply.ts';
import { windowFunction } from '../functions/table.ts';
import type { Outcome } from '../functions/window-function.ts';
import { joinSamples, type RawSeries, type Span } from '../model/samples.ts';
import { implies } from '../promql/matcher.ts';
import { checkSize, gatherColumns } from './columns.ts';
import { type BackendTerms, coverageGap } from './coverage.ts';
import { Miss } from './miss.ts';
import {
  type Answer,
  type Question,
  type RawAnswer,
  type Selection,
  type SeriesSource,
  spanOf,
} from './question.ts';
import type { Series } from './series.ts';
import type { SeriesStore } from './store.ts';

const NOT_CACHED = 'no selector in cache.series covers the query';
const DROPPED = 'the window reaches data that the cache has dropped';

/**
 * Answers questions from the series in a store. With a backend, what it cannot vouch for is a Miss.
 * Without one, it is the only store, so it does its best and warns.
 */
export class Cache implements SeriesSource {
  constructor(
    private readonly store: SeriesStore,
    private readonly backend?: BackendTerms,
  ) {}

  async answer(question: Question, signal: AbortSignal): Promise<Answer> {
    const warnings = new Set<string>();
    const selected = this.#select(question, spanOf(question), warnings);
    const evaluate = evaluatorFor(question);
    const outcomeOf = (series: Series, window: Span) => {
      const bytesBefore = series.histogram.byteLength;
      const outcome = evaluate(series, window);
      this.store.bytes += series.histogram.byteLength - bytesBefore;
      // An instant selector that found its sample needs nothing older.
      const isFound = !question.call && outcome.results.length > 0;
      const start = isFound
        ? Math.max(window.start, series.histogram.expiredUntil + 1)
        : window.start;
      this.#checkSeries(series, { start, end: window.end }, warnings);
      return outcome;
    };
    try {
      const answer = await gatherColumns(question, selected, outcomeOf, signal);
      return { columns: answer.columns, warnings: [...answer.warnings, ...warnings] };
    } catch (error) {
      throw error instanceof MissingSketchError ? new Miss('no_sketch', error.message) : error;
    }
  }

  async rawSamples(selection: Selection, span: Span): Promise<RawAnswer> {
    const warnings = new Set<string>();
    const found: RawSeries[] = [];
    let points = 0;
    for (const series of this.#select(selection, span, warnings)) {
      this.#checkSeries(series, span, warnings);
      const { isRaw, raw } = series.histogram.view(span);
      if (!isRaw)
        throw new Miss('unsupported', 'a bare range selector reaches past the raw samples');
      if (raw.times.length === 0) continue;
      points += raw.times.length;
      checkSize(found.length + 1, points, selection.limits);
      found.push({ labels: series.labels, ...joinSamples([raw]) });
    }
    return { series: found, warnings: [...warnings] };
  }

  #select({ matchers, dialect }: Selection, span: Span, warnings: Set<string>): Series[] {
    const { dotMatchesNewline } = dialect;
    const { store, backend } = this;
    const covering = store.selectors.filter(({ rule }) =>
      implies(matchers, rule.matchers, dotMatchesNewline),
    );
    if (backend && covering.length === 0) throw new Miss('not_cached', NOT_CACHED);

    const series = store.select(matchers, dotMatchesNewline);
    if (backend) {
      const gaps = covering.map((selector) => coverageGap(selector, series, span, backend));
      if (!gaps.includes(undefined)) throw gaps[0];
    } else if (covering.length === 0 && series.length === 0) warnings.add(NOT_CACHED);
    else {
      const involved =
        covering.length > 0 ? covering.slice(0, 1) : series.flatMap((one) => one.selectors);
      if (involved.some(({ dropped }) => dropped.overlaps(span))) warnings.add(DROPPED);
    }
    return series;
  }

  #checkSeries(series: Series, window: Span, warnings: Set<string>): void {
    if (series.hasNativeHistograms(window)) {
      throw new Miss('native_histogram', 'the cache does not keep native histograms');
    }
    if (!series.hasDroppedSamples(window)) return;
    if (this.backend) throw new Miss('not_covered', DROPPED);
    warnings.add(DROPPED);
  }
}

function evaluatorFor({ call, dialect }: Question): (series: Series, window: Span) => Outcome {
  if (!call) return ({ histogram }, window) => latestSample(histogram, window);
  const row = windowFunction(call.name);
  const context = { ...call, dialect };
  return ({ histogram }, window) => applyToView(row, histogram.view(window), context);
}
