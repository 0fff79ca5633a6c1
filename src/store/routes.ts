import type { SeriesKey } from '../wire/series-key.ts';
import type { CachedSelector } from './selector.ts';
import type { Series } from './series.ts';
import { PRIMARY } from './series-labels.ts';

/** Where one sent series goes: to a copy in each selector that it matches. */
export interface Route {
  readonly series: readonly Series[];
  /** Cached subqueries that read it. */
  readonly dependents: readonly CachedSelector[];
  readonly replica: string;
}

export const NOWHERE: Route = { series: [], dependents: [], replica: PRIMARY };

const ROUTE_BYTES = 200;
const UNMATCHED_BYTES = 64;
const MOST_UNMATCHED_BYTES = 128 * 2 ** 20;

/** Remembers routes by a series' raw label bytes, which saves decoding them. Any may be forgotten. */
export class Routes {
  /** Of the routes that lead somewhere. */
  bytes = 0;
  size = 0;
  readonly #routes = new Map<SeriesKey, Route>();
  /** Most of what a sender sends may match no selector. */
  #unmatchedBytes = 0;

  get(key: SeriesKey): Route | undefined {
    return this.#routes.get(key);
  }

  set(key: SeriesKey, route: Route): void {
    if (this.#unmatchedBytes > MOST_UNMATCHED_BYTES) this.clear();
    this.#routes.set(key, route);
    if (route.series.length === 0) this.#unmatchedBytes += UNMATCHED_BYTES + key.length;
    else this.#count(key, 1);
  }

  forgetReleased(): void {
    for (const [key, { series }] of this.#routes) {
      if (!series.some(({ isReleased }) => isReleased)) continue;
      this.#routes.delete(key);
      this.#count(key, -1);
    }
  }

  clear(): void {
    this.#routes.clear();
    this.bytes = this.size = this.#unmatchedBytes = 0;
  }

  #count(key: SeriesKey, change: number): void {
    this.bytes += change * (ROUTE_BYTES + key.length);
    this.size += change;
  }
}
