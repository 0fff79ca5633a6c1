import { DAY } from '../../base/duration.ts';

/** A window that is no longer asked for is remembered for one to two times this long. */
const MEMORY = 14 * DAY;

/** The windows that a selector has been asked for, which decide how large its buckets may be. */
export class AskedWindows {
  /** The shortest in this period of MEMORY, and in the one before. */
  #current = Infinity;
  #earlier = Infinity;
  #periodStart: number | undefined;
  #firstAskedAt = Infinity;

  /** The shortest window that is remembered, or Infinity. */
  get shortest(): number {
    return Math.min(this.#current, this.#earlier);
  }

  /** Takes `SelectionStats.shortestWindow`. */
  record(window: number, now: number): void {
    if (window === Infinity) return;
    this.#firstAskedAt = Math.min(this.#firstAskedAt, now);
    this.#periodStart ??= now;
    if (now - this.#periodStart > MEMORY)
      [this.#earlier, this.#current, this.#periodStart] = [this.#current, Infinity, now];
    this.#current = Math.min(this.#current, window);
  }

  /** Takes the `shortest` from before a restart. */
  restore(shortest: number): void {
    this.#earlier = shortest;
  }

  /** The window to size buckets for. It is 0 until queries have had `delay` to show their kinds. */
  toSizeFor(now: number, delay: number): number {
    return now - this.#firstAskedAt >= delay ? this.shortest : 0;
  }
}
