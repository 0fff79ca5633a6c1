import { MINUTE } from '../model/duration.ts';
import { quote } from '../model/errors.ts';
import { type Labels, labelsJson, labelValue, METRIC_NAME } from '../model/labels.ts';
import type { Span } from '../model/samples.ts';
import { Turns } from '../model/turns.ts';
import { MAX_TIME } from '../window/histogram.ts';
import {
  type Delivery,
  emptyReport,
  type IngestReport,
  type NewRoute,
  PRIMARY,
  type Receipt,
} from './delivery.ts';
import { Inbox } from './inbox.ts';
import { type News, noNews, noteRetreat } from './news.ts';
import type { Series } from './series.ts';
import type { Shelf } from './shelf.ts';
import type { Shelves } from './shelves.ts';

/** Prometheus's own receiver draws the line here too. */
export const MAX_CLOCK_SKEW = 10 * MINUTE;

/** Between looks at the clock. */
const SAMPLES_PER_LOOK = 64;

interface Route extends NewRoute {
  /** A copy on each shelf that takes it. Empty if it was refused, or is vacated. */
  readonly series: readonly Series[];
  /** A series of its was released, so it must be resolved again. */
  readonly isVacated: boolean;
}

/** Takes the counts for a sample's second and further copies. */
const UNCOUNTED = emptyReport();

/** Puts delivered samples into their series. */
export class Receiver {
  #routes: Route[] = [];
  #inbox = new Inbox();

  constructor(private readonly shelves: Shelves) {}

  forgetRoutes(): void {
    this.#routes = [];
    this.#inbox = new Inbox();
  }

  /** Lets go of released series, which frees their memory. Gives the routes that led to them. */
  vacateRoutes(): number[] {
    const vacated = this.#routes.filter(({ series }) => series.some(isReleased));
    for (const route of vacated) {
      this.#routes[route.id] = { ...route, series: [], isVacated: true };
      this.#inbox.vacate(route.id);
    }
    return vacated.map(({ id }) => id);
  }

  async receive(delivery: Delivery): Promise<Receipt> {
    // The routes may be forgotten while this yields the thread.
    const [routes, inbox] = [this.#routes, this.#inbox];
    const receipt: Receipt = { ...emptyReport(), idleRoutes: [], news: new Map() };
    for (const route of delivery.newRoutes)
      routes[route.id] = this.#resolve(route, delivery.now, receipt);
    const turns = new Turns();
    for (let entry = 0; entry < delivery.routes.length; ) {
      entry = this.#receiveSome(routes, inbox, delivery, entry, receipt);
      if (turns.isOver) await turns.next();
    }
    return receipt;
  }

  /** Gives the next entry. */
  #receiveSome(
    routes: Route[],
    inbox: Inbox,
    delivery: Delivery,
    first: number,
    receipt: Receipt,
  ): number {
    const { ends } = delivery;
    const enough = ends[first] + SAMPLES_PER_LOOK;
    let entry = first;
    for (; entry < ends.length && ends[entry] <= enough; entry++) {
      if (this.#post(inbox, delivery, entry, receipt)) continue;
      const id = delivery.routes[entry];
      if (routes[id].isVacated || routes[id].series.some(isReleased))
        routes[id] = this.#resolve(routes[id], delivery.now, receipt);
      const { series, replica } = routes[id];
      if (series.length === 0) this.#refuse(routes[id], delivery, entry, receipt);
      for (let i = 0; i < series.length; i++)
        this.#push(
          series[i],
          replica,
          delivery,
          entry,
          i === 0 ? receipt : UNCOUNTED,
          receipt.news,
        );
      if (series.length === 1 && series[0].isInStepWith(replica)) inbox.open(id, series[0]);
    }
    return entry;
  }

  /** The quick way, for one ordinary sample that follows its series' newest. False if it is anything else. */
  #post(inbox: Inbox, delivery: Delivery, entry: number, receipt: Receipt): boolean {
    const { now, ends, histograms } = delivery;
    const at = ends[entry] - 1;
    if (at !== (entry > 0 ? ends[entry - 1] : 0) || (histograms.size > 0 && histograms.has(entry)))
      return false;
    const time = delivery.times[at];
    const value = delivery.values[at];
    const slot = inbox.slotFor(delivery.routes[entry], time);
    if (slot < 0 || time > now + MAX_CLOCK_SKEW || Number.isNaN(value)) return false;
    if (this.shelves.options.isBacked) {
      const shelf = inbox.shelfAt(slot);
      if (time <= (delivery.finalUntil.get(shelf.plan.id) ?? -Infinity)) return false;
      notePush(shelf, receipt.news, time, Math.min(time, now) + inbox.intervalAt(slot), now);
    }
    inbox.add(slot, time, value, now);
    receipt.samples.stored++;
    return true;
  }

  #resolve(
    { id, labels, replica, isForeign, limit }: NewRoute,
    now: number,
    receipt: Receipt,
  ): Route {
    const { isBacked } = this.shelves.options;
    const identity = labelsJson(labels);
    const takers = this.shelves.all.filter(
      (shelf) => shelf.plan.takesPushes && shelf.selects(labels),
    );
    // With a backend, each selector has its own copy, so that any one can be evicted or rebuilt.
    // Standalone, the first holds a series for all of them.
    const series = (isBacked ? takers : takers.slice(0, 1)).flatMap((shelf) => {
      const known = shelf.series.get(identity);
      if (known || limit || this.shelves.isOthers(identity)) return known ?? [];
      const made = shelf.create(
        identity,
        labels,
        isBacked ? shelf.shape : this.shelves.shapeFor(takers),
        now,
      );
      receipt.newSeries++;
      // Only the backend can say whether it has a series that some other sender sent first.
      made.isMuted = isBacked && (isForeign || replica !== PRIMARY);
      if (made.isMuted) newsOf(shelf, receipt.news).hasMuted = true;
      return made;
    });
    // `slice` leaves no spare room in the array.
    return {
      id,
      labels: series[0]?.labels ?? labels,
      replica,
      isForeign,
      limit,
      series: series.slice(),
      isVacated: false,
    };
  }

  #refuse({ id, labels, limit }: Route, delivery: Delivery, entry: number, receipt: Receipt): void {
    const [from, to] = [delivery.ends[entry - 1] ?? 0, delivery.ends[entry]];
    receipt.idleRoutes.push(id);
    receipt.samples[limit ? 'over_limit' : 'unmatched'] += to - from;
    if (!limit) return;
    receipt.fault ??= `${nameOf(labels)} is new, and the cache has reached ${limit}`;
    this.shelves.noteDropped(
      labels,
      timesOf(delivery.times, from, to, delivery.histograms.get(entry)),
    );
  }

  #push(
    series: Series,
    replica: string,
    delivery: Delivery,
    entry: number,
    report: IngestReport,
    news: Map<number, News>,
  ): void {
    const { now, times, values, stale, keepsNaN, ends, histograms } = delivery;
    const from = entry > 0 ? ends[entry - 1] : 0;
    const to = ends[entry];
    const counts = report.samples;
    const { isBacked, maxLag } = this.shelves.options;
    if (series.isMuted || !series.follows(replica, now, maxLag)) {
      counts[series.isMuted ? 'not_in_backend' : 'standby'] += to - from;
      if (series.isMuted) series.writtenAt = now;
      return;
    }
    const { histogram, firstTime, takesAfter, shelf } = series;
    const { newestTime, version } = histogram;
    const tooOldBefore = counts.too_old;
    let start = Infinity;
    let end = -Infinity;
    for (let i = from; i < to; i++) {
      const time = times[i];
      if (time > now + MAX_CLOCK_SKEW || time < -MAX_TIME) refuseTime(series, time, report);
      else if (time <= takesAfter) counts.standby++;
      else if (!keepsNaN && !stale[i] && Number.isNaN(values[i])) counts.ignored_nan++;
      else {
        const outcome = series.append(time, values[i], stale[i] === 1);
        if (outcome === 'stored') counts.stored++;
        else counts[outcome]++;
        if (outcome === 'duplicate') continue;
        start = Math.min(start, time);
        end = Math.max(end, time);
      }
    }
    const uncacheable = histograms.size > 0 && histograms.get(entry);
    if (uncacheable) series.noteUncacheable(uncacheable);
    series.writtenAt = now;
    if (histogram.version !== version) series.recount();
    if (!isBacked) return;

    const own = notePush(
      shelf,
      news,
      start,
      Math.min(histogram.newestTime, now) + histogram.interval,
      now,
    );
    if (start > (delivery.finalUntil.get(shelf.plan.id) ?? -Infinity)) {
      if (counts.too_old > tooOldBefore) own.doubtedSoon.push({ start, end });
      return;
    }
    // The batches before and after it may have been lost.
    own.doubtedSoon.push({
      start: newestTime > -Infinity ? Math.min(start, newestTime) : start,
      end: Infinity,
    });
    // An import: the backend may have been given more of it than we have.
    if (start < firstTime && start >= now - histogram.retention) noteRetreat(own, start);
  }
}

function isReleased(series: Series): boolean {
  return series.isReleased;
}

function newsOf({ plan }: Shelf, all: Map<number, News>): News {
  let news = all.get(plan.id);
  if (!news) {
    news = noNews();
    all.set(plan.id, news);
  }
  return news;
}

/** `oldest` is the time of the push's oldest sample, and `next` when the series' next one is due. */
function notePush(
  shelf: Shelf,
  all: Map<number, News>,
  oldest: number,
  next: number,
  now: number,
): News {
  const news = newsOf(shelf, all);
  shelf.recentPushes.note(oldest, now);
  news.pushedUntil = Math.max(news.pushedUntil, next);
  return news;
}

function refuseTime(series: Series, time: number, report: IngestReport): void {
  const cause = time > 0 ? `over ${MAX_CLOCK_SKEW / MINUTE} minutes in the future` : 'out of range';
  report.samples.invalid++;
  report.fault ??= `${nameOf(series.labels)} has a timestamp, ${time} ms, that is ${cause}`;
}

function nameOf(labels: Labels): string {
  return `series ${quote(labelValue(labels, METRIC_NAME))}`;
}

/** From the first of these samples and native histograms to the last. */
export function timesOf(
  times: Float64Array,
  from: number,
  to: number,
  histograms: Span | undefined,
): Span {
  let { start, end } = histograms ?? { start: Infinity, end: -Infinity };
  for (let i = from; i < to; i++) {
    start = Math.min(start, times[i]);
    end = Math.max(end, times[i]);
  }
  return { start, end };
}
