import type { Span } from '../model/samples.ts';

const MOST_SPANS = 16;

/** A few spans of time. When it is full, the two nearest join, so it may grow but never forgets. */
export class SpanSet {
  readonly #spans: Span[] = [];

  get hull(): Span {
    return {
      start: Math.min(...this.#spans.map(({ start }) => start)),
      end: Math.max(...this.#spans.map(({ end }) => end)),
    };
  }

  add(span: Span): void {
    const spans = this.#spans;
    if (span.start > span.end) return;
    if (spans.some(({ start, end }) => start <= span.start && span.end <= end)) return;
    spans.push(span);
    if (spans.length <= MOST_SPANS) return;
    spans.sort((a, b) => a.start - b.start);
    const gaps = spans.slice(1).map((next, i) => next.start - spans[i].end);
    const i = gaps.indexOf(Math.min(...gaps));
    spans.splice(i, 2, { start: spans[i].start, end: Math.max(spans[i].end, spans[i + 1].end) });
  }

  overlaps(span: Span): boolean {
    return this.#spans.some(({ start, end }) => start <= span.end && span.start <= end);
  }
}
