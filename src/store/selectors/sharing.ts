// Keeps one copy of a series that several selectors match. A selector leaves such series to a
// holder: another selector that stores at least as much of them. Each series is still written and
// verified by one selector alone, and a query is answered in parts, each under its own coverage.

import { implies, mayOverlap } from '../../promql/matcher.ts';
import { bestFor } from '../../sketch/sketch.ts';
import { type SketchName, sketchDescriptor } from '../../sketch/table.ts';
import type { SeriesStore } from '../store.ts';
import type { CachedSelector } from './selector.ts';

/** A derived window includes a lookback or a delay, which fits in a holder's extra quarter. */
const DERIVED_WINDOW_SLACK = 1.05;

/** Looks for a holder for the selector's series, and for others' series that it can hold. */
export async function shareSeries(store: SeriesStore, selector: CachedSelector): Promise<void> {
  for (const other of store.selectors) {
    const areApart = selector.metric && other.metric && selector.metric !== other.metric;
    if (areApart) continue;
    for (const [one, holder] of [
      [selector, other],
      [other, selector],
    ]) {
      const isPossible = () => mayLeave(store, one, holder);
      if (!isPossible()) continue;
      if (isImpliedBy(one, holder)) store.setHolders(one, [holder], true);
      else if (mayHoldSome(holder, one) && (await haveCommonSeries(store, one, holder)))
        if (isPossible()) store.setHolders(one, [...one.holders, holder], false);
    }
  }
}

/** Whether `one` can leave series to `holder` now, and answer all that it does today. */
function mayLeave(store: SeriesStore, one: CachedSelector, holder: CachedSelector): boolean {
  if (!(one.isReading && holder.isReading && canHold(holder, one))) return false;
  if (one.holders.includes(holder) || dependsOn(holder, one)) return false;
  const now = store.options.now();
  const { from, problem } = holder.state.coverage;
  const covered = Math.max(one.state.coverage.from, now - one.spec.window);
  const isAsFar = from <= covered || (from < Infinity && one.progress(now) < 1);
  return isAsFar && !problem && [one, holder].every((either) => store.selectors.includes(either));
}

/** Follows every holder, even one that cannot overlap `selector`, so that none form a cycle. */
function dependsOn(selector: CachedSelector, other: CachedSelector): boolean {
  const reached = new Set([selector]);
  for (const { holders } of reached) for (const holder of holders) reached.add(holder);
  return reached.has(other);
}

/** Whether a series that is stored for `holder` serves `one` too. */
function canHold(holder: CachedSelector, one: CachedSelector): boolean {
  const [theirs, ours] = [holder.spec, one.spec];
  if (theirs.subquerySpec || ours.subquerySpec) return false;
  // These have samples that the backend lacks, which could not be read again if the holder went.
  if (ours.isRecorded || ours.keepPastRetention) return false;
  // A learned selector may be dropped at any time, and the other would then have to be back-filled.
  if (holder.origin === 'learned' && one.origin !== 'learned') return false;
  const slack = one.origin === 'config' ? 1 : DERIVED_WINDOW_SLACK;
  return (
    slack * theirs.window >= ours.window &&
    (theirs.maxBucketWidth ?? Infinity) <= (ours.maxBucketWidth ?? Infinity) &&
    // `sampling` would answer in place of the exact totals.
    [...ours.sketches, 'sampling' as const].every(
      (name) => answering(name, theirs.sketches) === answering(name, ours.sketches),
    )
  );
}

/** The sketch that answers for the purpose of `name`. */
function answering(name: SketchName, sketches: readonly SketchName[]): string | undefined {
  return bestFor(sketchDescriptor(name), sketches.map(sketchDescriptor))?.name;
}

function isImpliedBy({ matchers }: CachedSelector, wide: CachedSelector): boolean {
  return [false, true].every((dotAll) => implies(matchers, wide.spec.matchers, dotAll));
}

function mayHoldSome(holder: CachedSelector, one: CachedSelector): boolean {
  // An answer must not mix series that reach past the backend's retention with ones that do not.
  if (holder.spec.keepPastRetention) return false;
  // The other way round saves reads too.
  if (isImpliedBy(holder, one) && canHold(one, holder)) return false;
  return mayOverlap(holder.matchers, one.matchers);
}

async function haveCommonSeries(
  { shards }: SeriesStore,
  { state: a }: CachedSelector,
  { state: b }: CachedSelector,
): Promise<boolean> {
  if (a.usage.series === 0 || b.usage.series === 0) return false;
  return (await shards.all('haveCommonSeries', a.id, b.id)).includes(true);
}
