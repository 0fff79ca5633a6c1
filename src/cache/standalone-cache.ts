import { compareLabels } from '../model/labels.ts';
import type { Span } from '../model/samples.ts';
import { implies } from '../promql/matcher.ts';
import { enforceLimits } from '../store/memory.ts';
import type { Series } from '../store/series.ts';
import type { SeriesStore } from '../store/store.ts';
import { gatherColumns } from './columns.ts';
import { DROPPED, outcomesFor, rawSeriesOf, type Terms } from './outcomes.ts';
import {
  type Answer,
  type Question,
  type RawAnswer,
  type Selection,
  type SeriesSource,
  spanOf,
} from './question.ts';

const NOT_CACHED = 'no selector in cache.series covers the query';

const MADE_UP =
  "the range reaches past the raw samples, so older ones are estimates from their buckets' means";

/** Answers from a store that has no backend. It is the only store, so it does its best and warns. */
export class StandaloneCache implements SeriesSource {
  constructor(private readonly store: SeriesStore) {}

  async answer(question: Question, signal: AbortSignal): Promise<Answer> {
    const warnings = new Set<string>();
    const selected = this.#select(question, spanOf(question), warnings);
    const answer = await gatherColumns(
      question,
      selected,
      outcomesFor(question, termsFor(warnings)),
      signal,
    );
    enforceLimits(this.store);
    return { ...answer, warnings: [...warnings] };
  }

  async rawSamples(selection: Selection, span: Span): Promise<RawAnswer> {
    const warnings = new Set<string>();
    const selected = this.#select(selection, span, warnings);
    const series = rawSeriesOf(selected, span, selection.limits, termsFor(warnings));
    if (series.some(({ lows }) => lows)) warnings.add(MADE_UP);
    return { series, warnings: [...warnings] };
  }

  #select({ matchers, dialect }: Selection, span: Span, warnings: Set<string>): Series[] {
    const { dotMatchesNewline } = dialect;
    const { selectors } = this.store;
    const found = selectors.map(({ holding }) => holding.select(matchers, dotMatchesNewline));
    const holders = selectors.filter((_, i) => found[i].length > 0);
    const covering = selectors.find(({ rule }) =>
      implies(matchers, rule.matchers, dotMatchesNewline),
    );
    const involved = covering ? [covering] : holders;
    if (involved.length === 0) warnings.add(NOT_CACHED);
    if (involved.some(({ dropped }) => dropped.overlaps(span))) warnings.add(DROPPED);
    const series = found.flat();
    return holders.length > 1 ? series.sort((a, b) => compareLabels(a.labels, b.labels)) : series;
  }
}

function termsFor(warnings: Set<string>): Terms {
  return { horizon: -Infinity, mayGuess: true, onDropped: () => warnings.add(DROPPED) };
}
