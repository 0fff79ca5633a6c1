/** The oldest sample that was pushed lately. The backend may not have got it yet. */
export class RecentPushes {
  #since = -Infinity;
  /** In this stretch of max_lag, and in the one before. */
  #oldest = Infinity;
  #previous = Infinity;

  constructor(private readonly maxLag: number) {}

  note(time: number, now: number): void {
    if (now - this.#since > this.maxLag) {
      this.#previous = now - this.#since > 2 * this.maxLag ? Infinity : this.#oldest;
      this.#oldest = Infinity;
      this.#since = now;
    }
    this.#oldest = Math.min(this.#oldest, time);
  }

  /** No sample up to this time is still on its way. */
  landedAt(now: number): number {
    return now - this.#since >= 2 * this.maxLag
      ? Infinity
      : Math.min(this.#oldest, this.#previous) - 1;
  }
}
