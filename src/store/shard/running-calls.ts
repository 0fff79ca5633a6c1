/**
 * Tracks the calls that a shard is in the middle of. One that has yielded the thread may hold any
 * series that existed when it began, so memory is freed only once those calls have ended.
 */
export class RunningCalls {
  /** Their numbers, in ascending order. */
  readonly #running = new Set<number>();
  #started = 0;
  readonly #deferred: { readonly after: number; readonly action: () => void }[] = [];

  async run<Result>(call: () => Result): Promise<Awaited<Result>> {
    const number = ++this.#started;
    this.#running.add(number);
    try {
      return await call();
    } finally {
      this.#running.delete(number);
      this.#runDue();
    }
  }

  /** Runs `action` once every call that is running now has ended. */
  defer(action: () => void): void {
    this.#deferred.push({ after: this.#started, action });
    this.#runDue();
  }

  #runDue(): void {
    const deferred = this.#deferred;
    if (deferred.length === 0) return;
    const [oldest = Infinity] = this.#running;
    while (deferred.length > 0 && deferred[0].after < oldest) deferred.shift()?.action();
  }
}
