import { setMaxListeners } from 'node:events';
import { setImmediate } from 'node:timers/promises';

/** How long one job may hold the thread before writes and other queries get a turn. */
const TURN_MS = 2;

/** Lets long work share the thread: `if (turns.isOver) await turns.next()`. */
export class Turns {
  #end = performance.now() + TURN_MS;

  constructor(private readonly signal?: AbortSignal) {}

  get isOver(): boolean {
    return performance.now() > this.#end;
  }

  /** Rejects if the signal has fired. */
  async next(): Promise<void> {
    await setImmediate();
    this.signal?.throwIfAborted();
    this.#end = performance.now() + TURN_MS;
  }
}

/** Stops waiting when the signal fires. The work itself goes on, for others may share it. */
export function untilAborted<Value>(work: Promise<Value>, signal: AbortSignal): Promise<Value> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort, { once: true });
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

/** A controller that also fires when the signal does. */
export function eitherOf(signal: AbortSignal): { controller: AbortController; release(): void } {
  const controller = new AbortController();
  const abort = () => controller.abort(signal.reason);
  if (signal.aborted) abort();
  // One query may wait for every member.
  setMaxListeners(0, signal);
  signal.addEventListener('abort', abort);
  return { controller, release: () => signal.removeEventListener('abort', abort) };
}
