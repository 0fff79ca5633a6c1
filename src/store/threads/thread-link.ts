import { setMaxListeners } from 'node:events';
import { Worker } from 'node:worker_threads';
import { messageOf } from '../../base/errors.ts';
import { TimeSlice } from '../../base/time-slice.ts';
import type { Usage } from '../shard/series-set.ts';
import { applyUsageChanges, type ShardOptions } from '../shard/shard.ts';
import { HEAP_LIMIT_MIB } from './heap.ts';
import { type Args, type Method, type Result, type ShardLink, ShardLost } from './link.ts';
import { buffersOf, type Reply, type Request, reviveError } from './messages.ts';
import type { ResponseReader } from './packed-response.ts';
import { unpackTransfer } from './transfer.ts';

const PROGRAM = new URL('./worker.js', import.meta.url);
/** Keeps a worker that dies on startup from being restarted in a tight loop. */
const MIN_RESTART_INTERVAL = 1000;

/** A link to a shard on a worker thread. If the worker dies, an empty one replaces it. */
export class ThreadLink implements ShardLink {
  readonly usage = new Map<number, Usage>();
  /** Undefined between a worker's death and its replacement. */
  worker: Worker | undefined;
  readonly #pending = new Map<number, Waiter>();
  #nextId = 0;
  #isStopped = false;

  constructor(
    private readonly options: ShardOptions,
    private readonly reader: ResponseReader,
    /** Called once the new worker can be sent its series set specs. */
    private readonly onReplaced: (cause: string) => void,
  ) {
    this.#start();
  }

  async call<M extends Method>(method: M, ...given: Args<M>): Promise<Result<M>> {
    const { worker } = this;
    if (!worker) throw new ShardLost();
    const id = this.#nextId++;
    const last: unknown = given.at(-1);
    const signal = last instanceof AbortSignal ? last : undefined;
    const args = signal ? given.slice(0, -1) : given;
    const abort = () => {
      worker.postMessage({ id, method: 'abort' } satisfies Request);
      this.#pending.get(id)?.reject(signal?.reason);
    };
    signal?.throwIfAborted();
    // One query's signal gets a listener for every worker.
    if (signal) setMaxListeners(0, signal);
    signal?.addEventListener('abort', abort);
    try {
      const value = await new Promise((resolve, reject) => {
        this.#pending.set(id, { resolve, reject });
        const request: Request = { id, method, args, takesSignal: signal !== undefined };
        worker.postMessage(request, method === 'append' ? buffersOf(args[0]) : []);
      });
      return (await new TimeSlice(signal).run(
        unpackTransfer(method, value, this.reader),
      )) as Result<M>;
    } finally {
      this.#pending.delete(id);
      signal?.removeEventListener('abort', abort);
    }
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.worker?.terminate();
  }

  #start(): void {
    // The main program's own flags, such as --input-type, may not suit a worker.
    const worker = new Worker(PROGRAM, {
      workerData: this.options,
      execArgv: [],
      resourceLimits: { maxOldGenerationSizeMb: HEAP_LIMIT_MIB },
    });
    const startedAt = performance.now();
    let cause = 'it exited';
    worker.on('message', ({ id, usage, value, failure }: Reply) => {
      applyUsageChanges(this.usage, usage);
      if (failure) this.#pending.get(id)?.reject(reviveError(failure));
      else this.#pending.get(id)?.resolve(value);
    });
    worker.on('error', (error) => {
      cause = messageOf(error);
    });
    worker.on('exit', () => {
      this.worker = undefined;
      this.usage.clear();
      for (const { reject } of this.#pending.values()) reject(new ShardLost());
      const replace = () => {
        if (this.#isStopped) return;
        this.#start();
        this.onReplaced(cause);
      };
      setTimeout(
        replace,
        Math.max(startedAt + MIN_RESTART_INTERVAL - performance.now(), 0),
      ).unref();
    });
    this.worker = worker;
  }
}

interface Waiter {
  resolve(value: unknown): void;
  reject(reason: unknown): void;
}
