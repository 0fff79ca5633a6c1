import { MINUTE } from '../model/duration.ts';
import type { CachedSelector } from './selector.ts';
import type { Series } from './series.ts';
import type { SeriesStore } from './store.ts';

export const SWEEP_INTERVAL = MINUTE;

/** An hourly rule finds its edge still there. */
const KEPT_EDGE_SWEEPS = 70;
/** A series that has had no push for this long is taken to have stopped growing. */
const QUIET_TIME = 10 * MINUTE;

/** Lets go of what time has made useless. */
export function sweep(store: SeriesStore): void {
  const now = store.options.now();
  const isOver = store.options.isBacked ? expireByClock : isIdle;
  let anyReleased = false;
  for (const selector of store.selectors) {
    const { holding, shape, refusal } = selector;
    if (refusal && now >= refusal.until) {
      // A learned one is tried again only if it is still asked for.
      if (selector.origin === 'learned') store.remove(selector);
      selector.refusal = undefined;
      store.empty(selector);
    }
    holding.coverage.from = Math.max(holding.coverage.from, now - shape.retention);
    for (const [identity, series] of holding.series) {
      series.histogram.buckets.kept.age(KEPT_EDGE_SWEEPS);
      const mayGo = isOver(series, now, selector);
      series.recount(now - series.writtenAt <= QUIET_TIME);
      if (!mayGo) continue;
      if (!store.options.isBacked) store.noteDropped(series.labels, series.lifetime);
      holding.release(identity, series);
      anyReleased = true;
    }
  }
  if (anyReleased) store.routes.forgetReleased();
}

/** With a backend, coverage goes by the wall clock. Returns whether the series has nothing left. */
function expireByClock(series: Series, now: number, { shape }: CachedSelector): boolean {
  series.histogram.expireBefore(now - shape.retention);
  return series.lifetime.end < now - shape.retention && now - series.writtenAt > QUIET_TIME;
}

/** Standalone, a series goes by its own clock, so an import from long ago stays for a while. */
function isIdle({ writtenAt, histogram }: Series, now: number): boolean {
  return now - writtenAt > histogram.retention;
}
