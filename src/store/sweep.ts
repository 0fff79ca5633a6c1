import { MINUTE } from '../base/duration.ts';
import type { SeriesStore } from './store.ts';

export const SWEEP_INTERVAL = MINUTE;

/** Periodic cleanup: ends refusals that are over, and releases expired coverage and series. */
export async function sweep(store: SeriesStore, now = store.options.now()): Promise<void> {
  for (const selector of store.selectors) {
    const { state, seriesOptions, refusal } = selector;
    if (refusal && now >= refusal.until) {
      // A learned selector comes back only if queries still ask for it.
      if (selector.origin === 'learned') store.remove(selector);
      selector.refusal = undefined;
      store.empty(selector);
    }
    state.coverage.forgetBefore(now - seriesOptions.retention);
  }
  const { refs, shards } = store;
  const { generation } = refs;
  const idleRefs = await shards.all('sweep', now, shortestWindowsOf(store, now));
  refs.markIdle(idleRefs.flat(), generation);
}

/** Leaves out the samples that no backend has, since nothing could make up for too large a bucket. */
function shortestWindowsOf({ selectors, options }: SeriesStore, now: number): Map<number, number> {
  const { isBacked, timing } = options;
  return new Map(
    selectors
      .filter(({ spec }) => isBacked && !spec.keepPastRetention)
      .map(({ state, askedWindows }) => [
        state.id,
        askedWindows.toSizeFor(now, timing.verifyInterval),
      ]),
  );
}
