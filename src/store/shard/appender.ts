import { labelsJson } from '../../base/labels.ts';
import { TimeSlice } from '../../base/time-slice.ts';
import { DirectAppends } from './direct-appends.ts';
import { MAX_CLOCK_SKEW, nameOf, push, trustsPushes } from './push.ts';
import {
  type AppendResult,
  emptyReport,
  type NewSeriesRef,
  type PushedSamples,
  timesOf,
} from './pushed-samples.ts';
import { isReleased } from './series.ts';
import type { ResolvedRef, Shard } from './shard.ts';

const SAMPLES_PER_CLOCK_CHECK = 256;

/** Absorbs the counts of a sample's second and further copies, so that it is reported once. */
const UNCOUNTED = emptyReport();

/** Appends a shard's part of a write, and yields the thread between runs of entries. */
export async function append(shard: Shard, pushed: PushedSamples): Promise<AppendResult> {
  const appender = new Appender(shard, pushed);
  const timeSlice = new TimeSlice();
  for (let entry = 0; entry < pushed.refs.length; ) {
    entry = appender.appendSome(entry);
    if (timeSlice.isOver) await timeSlice.next();
  }
  return appender.result;
}

export function forgetRefs(shard: Shard): void {
  shard.refs = [];
  shard.directAppends.closeAll();
  shard.directAppends = new DirectAppends();
}

/** Puts the samples of one write into their series. */
class Appender {
  readonly result: AppendResult = { ...emptyReport(), idleRefs: [], pushedUntil: new Map() };
  // Held here because `forgetRefs` may replace the shard's own while the write yields the thread.
  readonly #refs: ResolvedRef[];
  readonly #direct: DirectAppends;

  constructor(
    private readonly shard: Shard,
    private readonly pushed: PushedSamples,
  ) {
    this.#refs = shard.refs;
    this.#direct = shard.directAppends;
    for (const ref of pushed.newRefs) this.#refs[ref.id] = this.#resolve(ref);
  }

  /** Appends a run of entries, and returns the index of the next one. */
  appendSome(first: number): number {
    const { ends } = this.pushed;
    const enough = ends[first] + SAMPLES_PER_CLOCK_CHECK;
    let entry = first;
    for (; entry < ends.length && ends[entry] <= enough; entry++) {
      const from = entry > 0 ? ends[entry - 1] : 0;
      const next = this.#appendDirectly(entry, from);
      if (next === from || next < ends[entry]) this.#appendEntry(entry, next);
    }
    return entry;
  }

  /** The fast path: appends an entry's leading ordinary samples. Returns the index of the next. */
  #appendDirectly(entry: number, from: number): number {
    const { now, ends, histograms, times, values, refs } = this.pushed;
    if (histograms.size > 0 && histograms.has(entry)) return from;
    const { isBacked, maxLag } = this.shard.options;
    const direct = this.#direct;
    const ref = refs[entry];
    // With a backend, a late sample is appended too, but must be checked later.
    const late = isBacked ? now - maxLag : -Infinity;
    let next = from;
    for (const to = ends[entry]; next < to; next++) {
      const time = times[next];
      if (time <= late || time > now + MAX_CLOCK_SKEW) break;
      if (!direct.append(ref, time, values[next], this.pushed)) break;
    }
    this.result.samples.stored += next - from;
    if (isBacked && next > from)
      this.#recordPush(
        direct.setIdOf(ref),
        Math.min(times[next - 1], now) + direct.intervalOf(ref),
      );
    return next;
  }

  /** The general path, for an entry's samples from `from` on. It opens the fast one if it can. */
  #appendEntry(entry: number, from: number): void {
    const { shard, pushed, result } = this;
    const { isBacked } = shard.options;
    const refs = this.#refs;
    const id = pushed.refs[entry];
    if (refs[id].isStale || refs[id].series.some(isReleased)) refs[id] = this.#resolve(refs[id]);
    const { series, replica } = refs[id];
    if (series.length === 0) this.#refuse(refs[id], entry, from);
    for (let i = 0; i < series.length; i++) {
      const { histogram, owner } = series[i];
      const report = i === 0 ? result : UNCOUNTED;
      const isTaken = push(shard, series[i], replica, pushed, entry, from, report);
      if (!(isBacked && isTaken)) continue;
      const nextDue = Math.min(histogram.newestTime, pushed.now) + histogram.interval;
      this.#recordPush(owner.spec.id, nextDue);
    }
    const [only] = series;
    const isOrdinary = series.length === 1 && only.canAppendDirectly(replica);
    if (isOrdinary && (!isBacked || trustsPushes(only, pushed)))
      this.#direct.open(id, only, !(isBacked && only.isCounter), pushed.isRecorded);
  }

  #resolve({ id, labels, replica, limit }: NewSeriesRef): ResolvedRef {
    const { shard } = this;
    const { isBacked } = shard.options;
    const identity = labelsJson(labels);
    const matching = shard.sets.filter((set) => set.spec.takesPushes && set.selects(labels));
    // With a backend, each set that takes the series has a copy: see selectors/sharing.ts.
    // Standalone, the first matching set holds the series for all of them.
    const found = (isBacked ? matching : matching.slice(0, 1)).flatMap((set) => {
      const known = set.series.get(identity);
      if (known || limit || shard.isOwnedElsewhere(identity)) return known ?? [];
      this.result.newSeries++;
      const options = isBacked ? set.seriesOptions : shard.optionsFor(matching);
      return set.create(identity, labels, options, this.pushed.now);
    });
    // `slice` leaves no spare capacity in the array.
    const series = found.slice();
    return { id, labels: series[0]?.labels ?? labels, replica, limit, series, isStale: false };
  }

  #refuse({ id, labels, limit }: ResolvedRef, entry: number, from: number): void {
    const { shard, pushed, result } = this;
    const to = pushed.ends[entry];
    result.idleRefs.push(id);
    result.samples[limit ? 'over_limit' : 'unmatched'] += to - from;
    if (limit) {
      result.fault ??= `${nameOf(labels)} is new, and the cache has reached ${limit}`;
      result.refused.push(entry);
    }
    if (shard.options.isBacked) return;
    const span = timesOf(pushed.times, from, to, pushed.histograms.get(entry));
    // Without a limit, a reload removed the selector after the ingester had matched it.
    shard.recordLoss(limit ? 'limit' : 'unmatched', labels, span);
  }

  #recordPush(setId: number, nextDue: number): void {
    const { pushedUntil } = this.result;
    if (nextDue > (pushedUntil.get(setId) ?? -Infinity)) pushedUntil.set(setId, nextDue);
  }
}
