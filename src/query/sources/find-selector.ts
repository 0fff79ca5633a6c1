import { formatDuration } from '../../base/duration.ts';
import { formatPercent } from '../../base/number-text.ts';
import type { Span } from '../../base/samples.ts';
import { implies, type Matcher } from '../../promql/matcher.ts';
import { Miss } from '../../store/request/miss.ts';
import {
  type CachedSelector,
  hasSketchesLike,
  type SelectorSpec,
} from '../../store/selectors/selector.ts';
import type { SeriesStore } from '../../store/store.ts';
import { adviceToCache } from './advice.ts';
import { filterOn } from './shape.ts';
import { type SelectionWithCall, sketchesFor, specFor } from './specs.ts';

/**
 * Finds the best cached selector that covers a span, and the matchers that select the request's
 * series in it. Throws a Miss that says why none does.
 */
export function coveringSelector(
  store: SeriesStore,
  request: SelectionWithCall,
  span: Span,
  selectors = store.selectors,
): { selector: CachedSelector; matchers: readonly Matcher[] } {
  const { matchers, dialect } = request;
  const now = store.options.now();
  const sketches = sketchesFor(request.call?.name);
  const suitability = (selector: CachedSelector) =>
    [
      !selector.refusal,
      selector.seriesOptions.retention >= now - span.start,
      hasSketchesLike(selector.spec, sketches),
      selector.spec.isRecorded ?? false,
    ].reduce((score, has) => 2 * score + Number(has), 0);
  const filterFor = ({ subquerySpec }: SelectorSpec) =>
    filterOn(subquerySpec, request.subquerySpec, dialect.dotMatchesNewline);
  const candidates = selectors
    .filter(
      ({ spec }) => filterFor(spec) && implies(matchers, spec.matchers, dialect.dotMatchesNewline),
    )
    .sort((a, b) => suitability(b) - suitability(a) || bucketWidthOf(a) - bucketWidthOf(b));
  const usable = candidates.find((selector) => covers(selector, matchers, span));
  if (usable)
    return { selector: usable, matchers: [...matchers, ...(filterFor(usable.spec) ?? [])] };

  const fix = adviceToCache(request, specFor(request, span, now), span, now);
  throw candidates.length > 0
    ? missFor(candidates[0], matchers, span, now, fix)
    : new Miss('not_cached', 'no cached selector covers the query', { fix });
}

function bucketWidthOf({ spec }: CachedSelector): number {
  return spec.maxBucketWidth ?? Number.MAX_SAFE_INTEGER;
}

/** An empty selector does not count: the backend answers it cheaply, and may know of an import. */
function covers(selector: CachedSelector, matchers: readonly Matcher[], span: Span): boolean {
  const parts = selector.parts(matchers);
  return (
    parts.every(({ state }) => state.coverage.covers(span)) &&
    parts.some(({ state, spec }) => !state.isEmpty || spec.isRecorded)
  );
}

function missFor(
  selector: CachedSelector,
  matchers: readonly Matcher[],
  span: Span,
  now: number,
  fix?: string,
): Miss {
  const { text, refusal, seriesOptions, spec } = selector;
  const notCovered = (message: string, advice?: string) =>
    new Miss('not_covered', message, { fix: advice });
  if (refusal) {
    const { reason, fix } = refusal;
    return new Miss('not_cached', `${text} is not cached, because ${reason}`, { fix });
  }
  if (span.start < now - seriesOptions.retention) {
    const window = formatDuration(spec.window);
    return notCovered(`the query reaches further back than the ${window} of ${text}`, fix);
  }
  const parts = selector.parts(matchers);
  const { state } = parts.find((part) => !part.state.coverage.covers(span)) ?? parts[0];
  const { from, floor, problem } = state.coverage;
  if (span.start < floor) return notCovered("the subquery reaches past the backend's retention");
  if (state.coverage.schedule.stateOf(span) === 'differs')
    return notCovered(`the past of ${text} has changed in the backend, and is being read again`);
  if (from <= span.start) return notCovered(`the backend has shown no series for ${text}`);
  const progress = formatPercent(selector.progress(now));
  const status = problem ? `held up: ${problem}` : 'under way';
  const message = `the back-fill of ${text} is at ${progress}, and ${status}`;
  return notCovered(message, 'wait for the back-fill');
}
