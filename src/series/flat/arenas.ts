import { Arena } from './arena.ts';

/** Far below an instance's 4 GiB, so that emptying one arena takes little extra memory. */
const ARENA_BYTES = 256 * 2 ** 20;
/** An arena takes series while it is at most this full, which leaves them room to grow. */
const OPEN_SHARE = 7 / 8;
/** An arena is retired if the memory that it has freed is this share of its limit, or more... */
const MIN_FREED_SHARE = 1 / 16;
/** ...and this many times what it uses. */
const MAX_FREED_PER_USED = 0.3;

/**
 * Decides which arena a series lives in. An arena reuses the memory that is freed in it, but never
 * gives any back, so one that has much to spare is emptied and dropped.
 */
export class Arenas {
  #open: Arena[] = [];

  constructor(private readonly arenaBytes = ARENA_BYTES) {}

  withRoom(): Arena {
    const most = OPEN_SHARE * this.arenaBytes;
    let arena = this.#open.find(({ kernels }) => kernels.usedBytes() <= most);
    if (!arena) {
      arena = new Arena();
      this.#open.push(arena);
    }
    return arena;
  }

  /** Whether a series of this size should leave its arena. A huge one would fill any. */
  mustLeave({ isRetired, kernels }: Arena, bytes: number): boolean {
    return isRetired || kernels.usedBytes() - bytes > this.arenaBytes;
  }

  /** Stops using the arenas that waste memory. Each is collected once its series have left. */
  retireSparse(): void {
    for (const arena of this.#open) {
      const used = arena.kernels.usedBytes();
      const freed = arena.kernels.peakBytes() - arena.kernels.scratchBytes() - used;
      arena.isRetired =
        freed > Math.max(MIN_FREED_SHARE * this.arenaBytes, MAX_FREED_PER_USED * used);
    }
    this.#open = this.#open.filter(({ isRetired }) => !isRetired);
  }
}
