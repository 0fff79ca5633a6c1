import { setImmediate } from 'node:timers/promises';
import { isWork, type Pausable } from './work.ts';

/** How long one job may block the thread before writes and other queries get to run. */
const SLICE_MS = 2;

/** A queue of paused jobs. By default it takes one place in the thread's queue, however long it is. */
export class SliceQueue {
  #last: Promise<void> = Promise.resolve();

  constructor(private readonly waitForSlice = (): Promise<void> => threadQueue.next()) {}

  /** Has the job with this signal wait here whenever it pauses. */
  add(signal: AbortSignal): void {
    queueBySignal.set(signal, this);
  }

  next(): Promise<void> {
    this.#last = this.#last.then(this.waitForSlice);
    return this.#last;
  }
}

/** One job resumes per event loop turn, so I/O waits one slice at most. */
const threadQueue = new SliceQueue(() => setImmediate());
const queueBySignal = new WeakMap<AbortSignal, SliceQueue>();

/** Lets a long job share the thread: `if (slice.isOver) await slice.next()`. */
export class TimeSlice {
  #end = performance.now() + SLICE_MS;

  constructor(private readonly signal?: AbortSignal) {}

  get isOver(): boolean {
    return performance.now() > this.#end;
  }

  /** Waits for the next slice. Rejects if the signal has aborted. */
  async next(): Promise<void> {
    await ((this.signal && queueBySignal.get(this.signal)) ?? threadQueue).next();
    this.signal?.throwIfAborted();
    this.#end = performance.now() + SLICE_MS;
  }

  async map<Item, Result>(
    items: Iterable<Item>,
    change: (item: Item) => Result,
  ): Promise<Result[]> {
    const results: Result[] = [];
    for (const item of items) {
      results.push(change(item));
      if (this.isOver) await this.next();
    }
    return results;
  }

  /** Runs work to its end, pausing between slices. Rejects if the signal aborts first. */
  async run<Result>(work: Pausable<Result>): Promise<Result> {
    if (!isWork(work)) return work;
    let step = work.next();
    while (!step.done) {
      // Throw into the generator, so that its `finally` blocks run.
      if (this.isOver) await this.next().catch((reason) => work.throw(reason));
      step = work.next();
    }
    return step.value;
  }
}

/** Stops waiting when the signal aborts. The work continues, because others may share it. */
export function untilAborted<Value>(work: Promise<Value>, signal: AbortSignal): Promise<Value> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort, { once: true });
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

/** Waits for work for a limited time, and resolves to whether it has ended. Never rejects. */
export function settlesWithin(work: Promise<unknown>, milliseconds: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds, false);
    const end = () => {
      clearTimeout(timer);
      resolve(true);
    };
    work.then(end, end);
  });
}
