import type { Span } from '../model/samples.ts';
import { Miss } from './miss.ts';
import type { CachedSelector, SelectorRule } from './selector.ts';
import type { Series } from './series.ts';

export interface BackendTerms {
  readonly maxLag: number;
  /** Why this rule's series may have other labels in the backend, if they may. */
  distrust(rule: SelectorRule): string | undefined;
}

/**
 * Why the backend may hold samples in this span that the cache does not, if there is a reason.
 * `series` is what the query selects, all of it within `selector`.
 */
export function coverageGap(
  selector: CachedSelector,
  series: readonly Series[],
  span: Span,
  backend: BackendTerms,
): Miss | undefined {
  const distrust = backend.distrust(selector.rule);
  if (distrust) return new Miss('not_covered', distrust);

  // Native histograms, for one, are not sent unless the sender is told to.
  if (series.length === 0) return new Miss('not_covered', 'no such series has been received');

  // Earlier than the first write, a series is only known from its first sample on, as in an import.
  if (
    span.start < selector.receivingSince &&
    series.some(({ firstTime }) => firstTime > span.start)
  ) {
    return new Miss('not_covered', 'the window starts before the cache began to receive');
  }
  if (selector.dropped.overlaps(span) || selector.refused.overlaps(span)) {
    return new Miss('not_covered', 'the cache refused or dropped samples in the window');
  }
  const due = span.end - backend.maxLag;
  if (selector.newestTime < due && series.every(({ histogram }) => histogram.nextDue < due)) {
    return new Miss('sender_lag', 'the window ends more than max_lag after the newest samples');
  }
  return undefined;
}
