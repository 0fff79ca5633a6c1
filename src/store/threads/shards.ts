import { hashText } from '../../base/placement.ts';
import type { Usage } from '../shard/series-set.ts';
import type { ShardOptions } from '../shard/shard.ts';
import {
  type Args,
  ignoreLoss,
  LocalLink,
  type Method,
  type Result,
  type ShardLink,
} from './link.ts';
import { ResponseReader } from './packed-response.ts';
import { ThreadLink } from './thread-link.ts';

/** Starts the shards. With one worker, the shard runs on the calling thread. */
export function startShards(
  workers: number,
  options: ShardOptions,
  onReplaced: (cause: string) => void,
): Shards {
  if (workers === 1) return new Shards([new LocalLink(options)]);
  // With one reader, equal labels are one object, so the shards' responses merge quickly.
  const reader = new ResponseReader();
  return new Shards(
    Array.from({ length: workers }, () => new ThreadLink(options, reader, onReplaced)),
  );
}

/** All the shards. Each series belongs to one, by the hash of its labels. */
export class Shards {
  constructor(readonly links: readonly ShardLink[]) {}

  /** The index of the shard for a series. `identity` is the series' `labelsJson`. */
  ownerOf(identity: string): number {
    if (this.links.length === 1) return 0;
    return Math.floor(hashText(identity) * (this.links.length / 2 ** 32));
  }

  /** Splits a map keyed by identity into one map for each shard. */
  split<Value>(byIdentity: ReadonlyMap<string, Value>): ReadonlyMap<string, Value>[] {
    if (this.links.length === 1) return [byIdentity];
    const shares = this.links.map(() => new Map<string, Value>());
    for (const [identity, value] of byIdentity) shares[this.ownerOf(identity)].set(identity, value);
    return shares;
  }

  /** Calls every shard. Rejects if any fails, so that a result is never partial. */
  all<M extends Method>(method: M, ...args: Args<M>): Promise<Result<M>[]> {
    return Promise.all(this.links.map((link) => link.call(method, ...args)));
  }

  /** Calls every shard without waiting, and ignores one that has died. */
  tell<M extends Method>(method: M, ...args: Args<M>): void {
    for (const link of this.links) link.call(method, ...args).catch(ignoreLoss);
  }

  usageOf(setId: number): Usage {
    const sum = { series: 0, bytes: 0, reservedBytes: 0 };
    for (const { usage } of this.links) {
      const { series = 0, bytes = 0, reservedBytes = 0 } = usage.get(setId) ?? {};
      sum.series += series;
      sum.bytes += bytes;
      sum.reservedBytes += reservedBytes;
    }
    return sum;
  }

  async stop(): Promise<void> {
    await Promise.all(this.links.map((link) => link.stop()));
  }
}
