import { KEY_OVERHEAD, KeyTable } from '../remote/wire/key-table.ts';
import { NOT_FOUND } from '../remote/wire/layout.ts';
import type { WriteBatch } from '../remote/wire/write-batch.ts';
import type { CachedSelector } from './selectors/selector.ts';

/** Where the samples of a pushed series go. Series that go the same way share one route. */
export interface Route {
  /** A shard's index, NO_SHARD or OTHER_NODE. */
  readonly shard: number;
  /** The cached subqueries that read the series. */
  readonly dependents: readonly CachedSelector[];
  /** Standalone, if no selector matches: the metric name, for recording the loss. */
  readonly metric: string | undefined;
}

/** No selector matches the series. */
export const NO_SHARD = -1;
/** Other nodes own the series. */
export const OTHER_NODE = -2;

const SHARD_BYTES = 150;
/** Two array elements, and the spare room of arrays that grow. */
const ARRAY_BYTES = 20;
/** The memory for one ref, here and in the shard, apart from its key. */
export const REF_BYTES = KEY_OVERHEAD + ARRAY_BYTES + SHARD_BYTES;
const ROUTE_BYTES = 200;
const MAX_UNMATCHED_BYTES = 128 * 2 ** 20;
/** Senders may order labels in any way, and each order gets its own ref. */
const MAX_REFS_PER_SERIES = 4;
const MAX_WASTED_REFS = 4096;

/**
 * Caches refs by a series' raw label bytes, to avoid decoding them. It may be cleared any time.
 * A ref from 0 up is the series' id in its shard. One below NOT_FOUND stands for a route to no shard.
 */
export class SeriesRefs {
  /** Memory of the refs that lead to a series. */
  bytes = 0;
  /** Incremented by `clear`, after which ids are reused. */
  generation = 0;
  #table = new KeyTable();
  /** By id. An idle ref has no route: the shard has no series for it, and needs its labels again. */
  #routeById: (Route | undefined)[] = [];
  #bytesById: number[] = [];
  #routes: Route[] = [];
  #routeIndexes = new Map<number | string, number>();
  #idle = 0;
  /** Memory of the other refs. Most of what a sender sends may match no selector. */
  #unmatchedBytes = 0;

  constructor(private readonly onClear: () => void) {}

  /** The ref of an entry's series, or NOT_FOUND. */
  get(batch: WriteBatch, entry: number): number {
    return this.#table.get(batch, entry);
  }

  /** Undefined for an idle ref, and for NOT_FOUND. */
  routeOf(ref: number): Route | undefined {
    if (ref >= 0) return this.#routeById[ref];
    return ref === NOT_FOUND ? undefined : this.#routes[NOT_FOUND - 1 - ref];
  }

  /** Adds the ref of an entry's series, which must have none, and returns it. */
  add(batch: WriteBatch, entry: number, route: Route): number {
    const index = this.#indexOf(route);
    const ref = route.shard < 0 ? NOT_FOUND - 1 - index : this.#routeById.length;
    this.#table.add(batch, entry, ref);
    if (ref < 0) this.#unmatchedBytes += KEY_OVERHEAD + batch.keyLengthAt(entry);
    else {
      this.#routeById.push(this.#routes[index]);
      this.#bytesById.push(REF_BYTES + batch.keyLengthAt(entry));
      this.bytes += this.#bytesById[ref];
    }
    return ref;
  }

  /** Puts an idle ref to use again, and returns it. */
  reuse(id: number, route: Route): number {
    this.#routeById[id] = this.#routes[this.#indexOf(route)];
    this.#idle--;
    this.bytes += this.#bytesById[id];
    return id;
  }

  /** Ignores ids from an earlier generation, which may have been reused. */
  markIdle(ids: readonly number[], generation: number): void {
    if (generation !== this.generation) return;
    for (const id of ids) {
      if (!this.#routeById[id]) continue;
      this.#routeById[id] = undefined;
      this.#idle++;
      this.bytes -= this.#bytesById[id];
    }
  }

  /** Clears the cache if most refs are idle or redundant, or if it has grown too large. */
  clearIfWasteful(series: number): void {
    const { length } = this.#routeById;
    const active = length - this.#idle;
    const wasted = Math.max(this.#idle - active, length - MAX_REFS_PER_SERIES * series);
    const isTooLarge = this.#unmatchedBytes > MAX_UNMATCHED_BYTES || this.#table.isFull;
    if (wasted > MAX_WASTED_REFS || isTooLarge) this.clear();
  }

  clear(): void {
    this.#table = new KeyTable();
    this.#routeById = [];
    this.#bytesById = [];
    this.#routes = [];
    this.#routeIndexes = new Map();
    this.bytes = this.#idle = this.#unmatchedBytes = 0;
    this.generation++;
    this.onClear();
  }

  #indexOf(route: Route): number {
    const { shard, dependents, metric } = route;
    // Nearly every route is just a shard, which needs no text.
    const name =
      dependents.length === 0 && metric === undefined
        ? shard
        : JSON.stringify([shard, metric, dependents.map(({ state }) => state.id)]);
    let index = this.#routeIndexes.get(name);
    if (index === undefined) {
      index = this.#routes.push(route) - 1;
      this.#routeIndexes.set(name, index);
      this.#unmatchedBytes += ROUTE_BYTES + 2 * String(name).length;
    }
    return index;
  }
}
