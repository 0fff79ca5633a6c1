// Keeps a store within its limits.

import { formatBytes } from '../model/number-text.ts';
import { type CachedSelector, ORIGINS } from './selector.ts';
import { fixedBytes, grownBytes, type SeriesShape } from './series-shape.ts';
import type { SeriesStore } from './store.ts';

/** Making room goes this far under the limit, so that it is not needed again at once. */
const AFTER_CLEARING = 0.95;
/** Standalone, each round drops this share of the time that is held. */
const DROP_STEP = 0.05;

/** Call it after the store may have grown. */
export function enforceLimits(store: SeriesStore): void {
  const { limits, isBacked } = store.options;
  if (isBacked) limitSeries(store);
  if (store.bytes <= limits.bytes) return;
  for (const series of store.allSeries()) {
    series.histogram.buckets.shed();
    series.recount();
  }
  const isFull = () => store.bytes > AFTER_CLEARING * limits.bytes;
  if (!isBacked) dropOldest(store, isFull);
  else
    while (isFull()) evict(store, `it does not fit in ${memoryLimit(store)}`, 'cache.memory_limit');
}

/** Standalone: the limit that keeps out a new series, if one does. */
export function limitOnNewSeries(store: SeriesStore, shape: SeriesShape): string | undefined {
  const { limits } = store.options;
  if (store.size >= limits.series) return `limits.series (${limits.series})`;
  const claimed = store.selectors.reduce(
    (sum, { holding }) => sum + holding.claimed,
    store.routes.bytes,
  );
  const fits = claimed + fixedBytes('', [], shape) + grownBytes(shape) <= limits.bytes;
  return fits ? undefined : `${memoryLimit(store)}, counting each series at its full-grown size`;
}

/** With a backend: refuses a selector that cannot hold this many series, and says whether it can. */
export function admitSeriesCount(
  store: SeriesStore,
  selector: CachedSelector,
  count: number,
): boolean {
  const { selectorSeries, bytes } = store.options.limits;
  const matches = `it matches ${count} series`;
  if (count > selectorSeries) {
    store.refuse(
      selector,
      `${matches}, over limits.selector_series (${selectorSeries})`,
      raise('limits.selector_series'),
    );
  } else if (count * fixedBytes('', [], selector.shape) > bytes) {
    store.refuse(
      selector,
      `${matches}, too many for ${memoryLimit(store)}`,
      raise('cache.memory_limit'),
    );
  }
  return !selector.refusal;
}

function limitSeries(store: SeriesStore): void {
  const { series, selectorSeries } = store.options.limits;
  for (const selector of store.selectors) {
    const { size } = selector.holding.series;
    if (size > selectorSeries) admitSeriesCount(store, selector, size);
  }
  while (store.size > series)
    evict(store, `it does not fit in limits.series (${series})`, 'limits.series');
}

/** The least used of the learned selectors goes first, and then the largest of the others. */
function evict(store: SeriesStore, reason: string, setting: string): void {
  const usesOf = ({ origin, uses }: CachedSelector) => (origin === 'learned' ? uses : 0);
  const [victim] = store.selectors
    .filter(({ holding }) => holding.bytes > 0)
    .sort(
      (a, b) =>
        ORIGINS.indexOf(a.origin) - ORIGINS.indexOf(b.origin) ||
        usesOf(a) - usesOf(b) ||
        b.holding.bytes - a.holding.bytes,
    );
  store.refuse(victim, reason, raise(setting));
}

/** Every series loses its oldest buckets, up to one time. Whole series go only when none is left. */
function dropOldest(store: SeriesStore, isFull: () => boolean): void {
  let [buckets, released, cutoff] = [0, 0, -Infinity];
  while (isFull()) {
    const sealed = [...store.allSeries()].filter(({ histogram }) => histogram.buckets.length > 0);
    if (sealed.length === 0) break;
    const ends = sealed.map(({ histogram }) => histogram.buckets.lastTimes);
    const oldest = ends.reduce((least, times) => Math.min(least, times[0]), Infinity);
    const newest = ends.reduce((most, times) => Math.max(most, times[times.length - 1]), oldest);
    cutoff = oldest + Math.floor(DROP_STEP * (newest - oldest)) + 1;
    for (const series of sealed) {
      const { length } = series.histogram.buckets;
      series.histogram.expireBefore(cutoff);
      buckets += length - series.histogram.buckets.length;
      series.recount();
    }
  }
  for (const { holding } of store.selectors) {
    const idlestFirst = [...holding.series].sort(([, a], [, b]) => a.writtenAt - b.writtenAt);
    for (const [identity, series] of idlestFirst) {
      if (!isFull()) break;
      store.noteDropped(series.labels, series.lifetime);
      holding.release(identity, series);
      released++;
    }
  }
  if (released > 0) store.routes.forgetReleased();
  if (buckets + released === 0) return;
  store.counts.droppedBuckets += buckets;
  const before = buckets > 0 ? new Date(cutoff).toISOString() : undefined;
  store.options.logger.warn(
    { buckets, before, series: released },
    `dropped the oldest data, to stay within ${memoryLimit(store)}`,
  );
}

function memoryLimit({ options }: SeriesStore): string {
  return `cache.memory_limit (${formatBytes(options.limits.bytes)})`;
}

function raise(setting: string): string {
  return `raise ${setting}, or narrow the selector`;
}
