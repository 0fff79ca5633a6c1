import type { Labels } from '../model/labels.ts';
import type { Span } from '../model/samples.ts';
import type { AppendOutcome, ExponentialHistogram } from '../window/histogram.ts';
import type { SeriesKey } from '../wire/series-key.ts';
import type { CachedSelector } from './selector.ts';
import { SpanSet } from './span-set.ts';

export class Series {
  /** The encodings of its labels that senders have used. */
  readonly keys: SeriesKey[] = [];
  /** The time of its oldest sample, expired ones included. */
  firstTime = Infinity;
  /** The wall-clock time of its last write. */
  writtenAt = 0;
  #nativeHistograms: SpanSet | undefined;
  #tooLate: SpanSet | undefined;

  constructor(
    readonly labels: Labels,
    readonly selectors: readonly CachedSelector[],
    readonly histogram: ExponentialHistogram,
  ) {}

  /** From its first sample to its last, of either kind. */
  get lifetime(): Span {
    const { start, end } = this.#nativeHistograms?.hull ?? { start: Infinity, end: -Infinity };
    return {
      start: Math.min(start, this.firstTime),
      end: Math.max(end, this.histogram.newestTime),
    };
  }

  append(time: number, value: number, isStale: boolean): AppendOutcome {
    const outcome = isStale ? this.histogram.markStale(time) : this.histogram.append(time, value);
    if (outcome === 'stored' && time < this.firstTime) this.firstTime = time;
    if (outcome === 'too_old' && !isStale) this.#noteTooOld({ start: time, end: time });
    return outcome;
  }

  noteNativeHistograms(span: Span): void {
    this.#nativeHistograms ??= new SpanSet();
    this.#nativeHistograms.add(span);
  }

  hasNativeHistograms(span: Span): boolean {
    return this.#nativeHistograms?.overlaps(span) ?? false;
  }

  hasDroppedSamples(span: Span): boolean {
    const expired = span.start <= this.histogram.expiredUntil && span.end >= this.firstTime;
    return expired || (this.#tooLate?.overlaps(span) ?? false);
  }

  /** Most old samples are a batch sent again. One is a loss if no bucket can have held it. */
  #noteTooOld(instant: Span): void {
    if (this.hasDroppedSamples(instant) || this.histogram.view(instant).count.high > 0) return;
    this.#tooLate ??= new SpanSet();
    this.#tooLate.add(instant);
  }
}
