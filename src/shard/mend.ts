import { newestOf, type ReadSeries } from '../backend/reading.ts';
import type { Labels } from '../model/labels.ts';
import { NO_SAMPLES, type Span, spanCovers } from '../model/samples.ts';
import { Turns } from '../model/turns.ts';
import { type News, noNews, noteRetreat } from './news.ts';
import type { Series } from './series.ts';
import type { Shelves } from './shelves.ts';

/** What a read of the backend stands for. */
export interface Evidence {
  /** The span that was read, and the part of it that the read was for. */
  readonly span: Span;
  readonly wanted: Span;
  /** Whether it is older than what reconciliations read. */
  readonly isHistory: boolean;
  readonly showsStaleness: boolean;
  /** What the backend lacked up to this time, it will not get. */
  readonly settled: number;
  /** It should have had all samples up to this time. */
  readonly due: number;
  readonly readAt: number;
  readonly now: number;
  /** The selector's coverage: what has been checked, and the part that no reconciliation will read again. */
  readonly checked: Span;
  readonly finalUntil: number;
}

export interface MendReport {
  /** Series that had lost, or should not have had, samples before their newest. */
  repaired: number;
  /** Series that changed in any way. */
  changed: number;
  /** A series that was pushed, and that the backend does not have. */
  muted: Labels | undefined;
  /** One that the backend has shown for the first time. */
  newcomer: Pick<Series, 'labels' | 'firstTime'> | undefined;
  readonly news: News;
}

export function noChanges(): MendReport {
  return { repaired: 0, changed: 0, muted: undefined, newcomer: undefined, news: noNews() };
}

/** Fewer samples than this are strays that the backend refused, and no import. */
const FEWEST_DISPUTED = 16;

/** Makes some series agree with what the backend has of them, by identity. */
export async function mend(
  shelves: Shelves,
  id: number,
  evidence: Evidence,
  found: ReadonlyMap<string, ReadSeries | undefined>,
): Promise<MendReport> {
  const report = noChanges();
  const shelf = shelves.find(id);
  if (!shelf) return report;
  const turns = new Turns();
  for (const [identity, theirs] of found) {
    // Remote read takes a matcher on an external label as met.
    const isNew =
      !shelf.series.has(identity) &&
      theirs &&
      shelf.selects(theirs.labels) &&
      !shelves.isOthers(identity);
    const series = isNew
      ? shelf.create(identity, theirs.labels, shelf.shape, evidence.readAt)
      : shelf.series.get(identity);
    if (!series) continue;
    if (theirs) followHistory(series, theirs, evidence, report.news);
    mendSeries(series, theirs, evidence, report);
    series.recount();
    if (turns.isOver) await turns.next();
  }
  return report;
}

function mendSeries(
  series: Series,
  theirs: ReadSeries | undefined,
  evidence: Evidence,
  report: MendReport,
): void {
  const { histogram, labels } = series;
  const { span } = evidence;
  const { news } = report;
  const settled = Math.min(evidence.settled, series.shelf.recentPushes.landedAt(evidence.now));
  // After the backend's newest sample, ours may only be ahead of it.
  const vouched = histogram.buckets.narrow({
    start: Math.max(span.start, histogram.expiredUntil + 1),
    end: Math.min(span.end, Math.max(settled, newestOf(theirs))),
  });
  if (theirs) {
    series.firstTime = Math.min(series.firstTime, theirs.times[0] ?? Infinity);
    if (!series.isConfirmed) report.newcomer = { labels, firstTime: series.firstTime };
    series.isConfirmed = true;
    series.isMuted = false;
    for (const uncacheable of theirs.uncacheable) series.noteUncacheable(uncacheable);
  }
  if (vouched.start <= vouched.end) {
    const held = evidence.isHistory ? countIn(series, vouched) : 0;
    if (evidence.showsStaleness) histogram.replaceMarkers(vouched, theirs?.staleTimes ?? []);
    const outcome = histogram.replace(vouched, theirs ?? NO_SAMPLES);
    series.noteMended(vouched);
    report.changed += Number(outcome !== 'same');
    report.repaired += Number(outcome === 'mended');
    if (evidence.isHistory) weighDispute(vouched, countIn(series, vouched) - held, news);
    if (outcome === 'mended' && !series.isConfirmed) {
      const past = {
        start: series.firstTime,
        end: Math.min(histogram.newestTime, evidence.finalUntil),
      };
      weighDispute(past, -countIn(series, past), news);
      mute(series);
      report.muted = labels;
    }
  }
  doubtTheRest(series, theirs, vouched, evidence, news);
}

function countIn({ histogram }: Series, span: Span): number {
  return span.start <= span.end ? histogram.countIn(span).value : 0;
}

/** History that the backend lacks may be an import that it has yet to show. */
function weighDispute(span: Span, gain: number, news: News): void {
  if (gain <= -FEWEST_DISPUTED) news.disputed.push(span);
  else if (gain > 0) news.resolved.push(span);
}

/** What the read could not settle is read again later. */
function doubtTheRest(
  series: Series,
  theirs: ReadSeries | undefined,
  vouched: Span,
  evidence: Evidence,
  news: News,
): void {
  const { histogram } = series;
  const due = {
    start: Math.max(evidence.wanted.start, histogram.expiredUntil + 1),
    end: Math.min(evidence.wanted.end, evidence.due),
  };
  if (spanCovers(vouched, due)) return;
  const rest = [
    { start: due.start, end: Math.min(due.end, vouched.start - 1) },
    { start: Math.max(due.start, vouched.end + 1), end: due.end },
  ];
  for (const part of rest.filter(({ start, end }) => start <= end)) {
    const mayDiffer =
      histogram.countIn(part).high > 0 ||
      series.hasDroppedSamples(part) ||
      newestOf(theirs) >= part.start;
    if (mayDiffer) news.doubtedLater.push(part);
  }
}

/** A sample that we lack, right at the start of a covered span, is a sign of more before it. */
function followHistory(
  series: Series,
  { times }: ReadSeries,
  { span, readAt, checked }: Evidence,
  news: News,
): void {
  const [first, second = Infinity] = times;
  const isCovered =
    checked.start < span.start && news.retreatTo === undefined && first <= checked.end;
  if (!isCovered || first - span.start > 2 * (second - first)) return;
  if (series.histogram.countIn({ start: span.start, end: first }).high > 0) return;
  if (first < series.firstTime) noteRetreat(news, span.start);
  else news.doubtedSoon.push({ start: span.start - (readAt - span.start), end: span.start - 1 });
}

/** Such a series has labels that the sender added, or was kept from the backend. */
function mute(series: Series): void {
  const { histogram } = series;
  const always = { start: histogram.expiredUntil + 1, end: Infinity };
  histogram.replaceMarkers(always, []);
  histogram.replace(always, NO_SAMPLES);
  series.noteMended(always);
  series.firstTime = Infinity;
  series.isMuted = true;
}
