import { newestOf, type Reading, type ReadSeries } from '../backend/reading.ts';
import { NO_SAMPLES, type Span, spanCovers } from '../model/samples.ts';
import { Turns } from '../model/turns.ts';
import type { Holding } from '../store/holding.ts';
import { enforceLimits } from '../store/memory.ts';
import type { CachedSelector } from '../store/selector.ts';
import type { Series } from '../store/series.ts';
import type { SeriesStore } from '../store/store.ts';

/** What the backend had of a selector in one span. */
export interface Evidence {
  readonly reading: Reading;
  /** The span that was read, and the part of it that the read was for. */
  readonly span: Span;
  readonly wanted: Span;
  /** Whether it is older than what reconciliations read. */
  readonly isHistory: boolean;
  /** What the backend lacked up to this time, it will not get. */
  readonly settled: number;
  readonly readAt: number;
}

export interface MendReport {
  /** Series that had lost, or should not have had, samples before their newest. */
  repaired: number;
  /** Series that changed in any way. */
  changed: number;
  /** A series that was pushed, and that the backend does not have. */
  muted: Series | undefined;
  /** One that the backend has shown for the first time. */
  newcomer: Series | undefined;
}

export const NO_CHANGES: Readonly<MendReport> = {
  repaired: 0,
  changed: 0,
  muted: undefined,
  newcomer: undefined,
};

/** Fewer samples than this are strays that the backend refused, and no import. */
const FEWEST_DISPUTED = 16;

/** Makes a holding agree with the backend. It stops early if the selector lets the holding go. */
export async function mend(
  store: SeriesStore,
  selector: CachedSelector,
  evidence: Evidence,
): Promise<MendReport> {
  const { holding, shape } = selector;
  const { series: found, showsStaleness } = evidence.reading;
  const report = { ...NO_CHANGES };
  const turns = new Turns();
  holding.coverage.showsStaleness &&= showsStaleness;
  // It was empty for as far back as it was read, which an import would have changed.
  if (holding.series.size === 0 && found.size > 0 && holding.coverage.from < evidence.span.start)
    holding.coverage.retreat(evidence.span.start);

  for (const identity of new Set([...holding.series.keys(), ...found.keys()])) {
    if (selector.holding !== holding) break;
    const theirs = found.get(identity);
    // Remote read takes a matcher on an external label as met.
    const isNew = !holding.series.has(identity) && theirs && selector.selects(theirs.labels);
    const series = isNew
      ? holding.create(identity, theirs.labels, shape, evidence.readAt)
      : holding.series.get(identity);
    if (!series) continue;
    if (theirs) followHistory(holding, series, theirs, evidence);
    mendSeries(series, theirs, evidence, report);
    series.recount();
    enforceLimits(store);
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
  const { histogram } = series;
  const { span, settled, reading } = evidence;
  // After the backend's newest sample, ours may only be ahead of it.
  const vouched = histogram.buckets.narrow({
    start: Math.max(span.start, histogram.expiredUntil + 1),
    end: Math.min(span.end, Math.max(settled, newestOf(theirs))),
  });
  if (theirs) {
    if (!series.isConfirmed) report.newcomer = series;
    series.isConfirmed = true;
    series.isMuted = false;
    series.firstTime = Math.min(series.firstTime, theirs.times[0] ?? Infinity);
    for (const uncacheable of theirs.uncacheable) series.noteUncacheable(uncacheable);
  }
  if (vouched.start <= vouched.end) {
    const held = countIn(series, vouched);
    if (reading.showsStaleness) histogram.replaceMarkers(vouched, theirs?.staleTimes ?? []);
    const outcome = histogram.replace(vouched, theirs ?? NO_SAMPLES);
    series.noteMended(vouched);
    report.changed += Number(outcome !== 'same');
    report.repaired += Number(outcome === 'mended');
    if (evidence.isHistory)
      weighDispute(series, vouched, countIn(series, vouched) - held, evidence);
    if (outcome === 'mended' && !series.isConfirmed) {
      const past = {
        start: series.firstTime,
        end: Math.min(histogram.newestTime, series.holding.coverage.final.end),
      };
      weighDispute(series, past, -countIn(series, past), evidence);
      mute(series);
      report.muted = series;
    }
  }
  doubtTheRest(series, theirs, vouched, evidence);
}

function countIn({ histogram }: Series, span: Span): number {
  return span.start <= span.end ? histogram.view(span).count.value : 0;
}

/** History that the backend lacks may be an import that it has yet to show. */
function weighDispute(
  { holding: { coverage } }: Series,
  span: Span,
  gain: number,
  { readAt }: Evidence,
): void {
  if (gain <= -FEWEST_DISPUTED) coverage.dispute(span, readAt);
  else if (gain > 0) coverage.disputed.remove(span);
}

/** What the read could not settle is read again later. */
function doubtTheRest(
  series: Series,
  theirs: ReadSeries | undefined,
  vouched: Span,
  { wanted, readAt }: Evidence,
): void {
  const { histogram, holding } = series;
  const { coverage } = holding;
  const due = {
    start: Math.max(wanted.start, histogram.expiredUntil + 1),
    end: Math.min(wanted.end, coverage.dueAt(readAt), coverage.aheadFrom() - 1),
  };
  if (spanCovers(vouched, due)) return;
  const rest = [
    { start: due.start, end: Math.min(due.end, vouched.start - 1) },
    { start: Math.max(due.start, vouched.end + 1), end: due.end },
  ];
  for (const part of rest.filter(({ start, end }) => start <= end)) {
    const mayDiffer =
      histogram.view(part).count.high > 0 ||
      series.hasDroppedSamples(part) ||
      newestOf(theirs) >= part.start;
    if (mayDiffer) coverage.doubtLater(part, readAt);
  }
}

/** A sample that we lack, right at the start of a covered span, is a sign of more before it. */
function followHistory(
  { coverage }: Holding,
  series: Series,
  { times }: ReadSeries,
  { span, readAt }: Evidence,
): void {
  const [first, second = Infinity] = times;
  const isCovered = coverage.from < span.start && first <= coverage.checkedUntil;
  if (!isCovered || first - span.start > 2 * (second - first)) return;
  if (series.histogram.view({ start: span.start, end: first }).count.high > 0) return;
  if (first < series.firstTime) coverage.retreat(span.start);
  else
    coverage.doubtSoon({ start: span.start - (readAt - span.start), end: span.start - 1 }, readAt);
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
