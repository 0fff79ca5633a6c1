import type { Span } from '../../base/samples.ts';

/** The windows that a set's queries have asked for, which decide how large its buckets may be. */
export class AskedWindows {
  /** The least age, past the raw samples, at which a window has started or ended. */
  #youngestEdge = Infinity;
  #askedSince: number | undefined;

  /** Records the windows of `reach` that cover a span. `raw` is where samples are always raw. */
  record(span: Span, reach: number, raw: Span): void {
    if (span.start >= raw.start) return;
    const endsInRaw = span.start + reach >= raw.start;
    const newestEdge = endsInRaw ? span.end - reach : span.end;
    this.#youngestEdge = Math.min(this.#youngestEdge, raw.end - Math.min(newestEdge, raw.start));
  }

  /** The shortest window to allow for. It is 0 until queries have had `delay` to show their kinds. */
  shortestAt(now: number, delay: number): number {
    if (this.#youngestEdge === Infinity) return 0;
    this.#askedSince ??= now;
    return now - this.#askedSince >= delay ? this.#youngestEdge : 0;
  }
}
