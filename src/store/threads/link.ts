import { ApiError } from '../../base/errors.ts';
import { SHARD_METHODS } from '../shard/methods.ts';
import type { Usage } from '../shard/series-set.ts';
import { applyUsageChanges, Shard, type ShardOptions } from '../shard/shard.ts';

type Methods = typeof SHARD_METHODS;
export type Method = keyof Methods;
export type Args<M extends Method> = Parameters<Methods[M]> extends [Shard, ...infer A] ? A : never;
export type Result<M extends Method> = Awaited<ReturnType<Methods[M]>>;

/** A connection to a shard, on this thread or another. Calls start in the order they are made. */
export interface ShardLink {
  /** Memory use by series set id, as of the last reply. */
  readonly usage: ReadonlyMap<number, Usage>;
  /** `append` may transfer its typed arrays, after which the caller cannot use them. */
  call<M extends Method>(method: M, ...args: Args<M>): Promise<Result<M>>;
  stop(): Promise<void>;
}

/** Thrown when the shard's thread died during a call. */
export class ShardLost extends ApiError {
  constructor() {
    super('unavailable', 'a worker has died, and is being replaced');
  }
}

export function invoke(shard: Shard, method: Method, args: readonly unknown[]): unknown {
  return shard.calls.run(() => Reflect.apply(SHARD_METHODS[method], undefined, [shard, ...args]));
}

/** A link to a shard on the calling thread. */
export class LocalLink implements ShardLink {
  readonly usage = new Map<number, Usage>();
  readonly #shard: Shard;

  constructor(options: ShardOptions) {
    this.#shard = new Shard(options);
  }

  async call<M extends Method>(method: M, ...args: Args<M>): Promise<Result<M>> {
    try {
      return (await invoke(this.#shard, method, args)) as Result<M>;
    } finally {
      applyUsageChanges(this.usage, this.#shard.takeUsageChanges());
    }
  }

  async stop(): Promise<void> {}
}

export function ignoreLoss(error: unknown): void {
  if (!(error instanceof ShardLost)) throw error;
}
