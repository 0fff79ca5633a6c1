// Distributed tracking of quantiles (Cormode et al.), for a pooled quantile that is asked repeatedly.
// The asking node holds each member's last sketches, and gives each member a share of the error
// that the answer has to spare. A member sends new ones only once its ranks have drifted further.
// Otherwise it replies with how far they have, so silence always means a failure.

import { randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { HOUR } from '../base/duration.ts';
import type { Bounds } from '../base/estimate.ts';
import { toJson } from '../base/json.ts';
import { labelsJson } from '../base/labels.ts';
import { ITEM_COST, shouldYield, type Work } from '../base/work.ts';
import { windowFunction } from '../series/functions/table.ts';
import {
  ANY_VALUE,
  distributionOf,
  isExactSketch,
  type PooledSketch,
  pooledQuantile,
} from '../sketch/common/pooled-sketch.ts';
import { rankMargins } from '../sketch/common/ranges.ts';
import { total } from '../sketch/common/value-counts.ts';
import { mergePools } from '../store/request/pools.ts';
import type { Pool, WindowRequest } from '../store/request/window-request.ts';

/** The memory for sketches on each side: those that a node has sent, and those that it holds. */
const MAX_BYTES = 16 * 2 ** 20;
const [POOL_BYTES, CELL_BYTES] = [1000, 40];
/** The most that a request's allowances take, as JSON: there is one for each held pool. */
export const MAX_ALLOWANCE_BYTES = 128 * Math.ceil(MAX_BYTES / POOL_BYTES);
/** Drift may use this much of max_error. The rest lets the estimate move. */
const DRIFT_SHARE = 0.8;

/** How far a member's ranks may drift for one group, at the values from `low` to `high`. */
export interface Allowance extends Bounds {
  readonly ranks: number;
}

/** In a request: the sketches that the asker holds, if any, and an allowance for each. */
export interface TrackingRequest {
  readonly id?: string;
  readonly allowances: readonly Allowance[];
}

/** In a reply: the name of the sketches. With `drifts`, they are the held ones, and are not sent. */
export interface TrackingReply {
  readonly id: string;
  readonly drifts?: readonly number[];
}

/** One member's sketches, as it sent them. This node's own have no id. */
export interface MemberPools {
  readonly id?: string;
  readonly pools: readonly Pool[];
}

type Held = MemberPools & TrackingRequest;

/** A member's side. */
export class SentSketches {
  readonly #sent = new LRUCache<string, readonly Pool[]>({
    maxSize: MAX_BYTES,
    sizeCalculation: bytesOf,
    ttl: HOUR,
    updateAgeOnGet: true,
  });

  *reply(asked: TrackingRequest, pools: readonly Pool[], phi: number): Work<TrackingReply> {
    const sent = asked.id ? this.#sent.get(asked.id) : undefined;
    const drifts = sent && (yield* driftsWithin(asked.allowances, sent, pools, phi));
    if (asked.id && drifts) return { id: asked.id, drifts };
    const id = randomUUID();
    if (asked.id) this.#sent.delete(asked.id);
    this.#sent.set(id, pools);
    return { id };
  }
}

/** The asking node's side. */
export class HeldSketches {
  readonly #held = new LRUCache<string, Held>({
    maxSize: MAX_BYTES,
    sizeCalculation: ({ pools }, key) => bytesOf(pools) + key.length,
    ttl: HOUR,
  });

  /** What a member last sent for the same query, at any time. */
  get(request: WindowRequest, member: string): Held | undefined {
    return this.#held.get(keyOf(request, member));
  }

  /** Holds the sketches of one answer, by member, and shares out the error that it has to spare. */
  *hold(request: WindowRequest, members: ReadonlyMap<string, MemberPools>): Work<void> {
    const perSample = new Map<string, Allowance>();
    const all = [...members.values()].flatMap(({ pools }) => pools);
    for (const { labels, steps } of yield* mergePools(all)) {
      perSample.set(labelsJson(labels), allowancePerSample(steps[0] as PooledSketch, request));
      if (shouldYield(ITEM_COST * ITEM_COST)) yield;
    }
    for (const [member, { id, pools }] of members) {
      const allowances = pools.map(({ labels, steps }) => {
        const { low, high, ranks } = perSample.get(labelsJson(labels)) as Allowance;
        return { low, high, ranks: Math.floor(ranks * sizeOf(steps[0] as PooledSketch)) };
      });
      if (id) this.#held.set(keyOf(request, member), { id, pools, allowances });
    }
  }
}

/** A second try for a tighter bound gets fresh sketches, and so does a graph. */
export function isTracked({ call, steps, effort, maxError }: WindowRequest): boolean {
  const poolsSeries = call !== undefined && windowFunction(call.name).poolsSeries === true;
  return poolsSeries && steps.count === 1 && effort === 'quick' && maxError > 0 && maxError < 1;
}

/** Held sketches as they stand for the member's present ones. */
export function drifted({ pools, allowances }: Held, drifts: readonly number[]): Pool[] {
  return pools.map(({ labels, steps }, i) => {
    const { ranges, rankError } = steps[0] as PooledSketch;
    const band = allowances[i];
    return {
      labels,
      steps: [{ ranges, rankError: rankError + drifts[i], values: ANY_VALUE, band }],
    };
  });
}

function allowancePerSample(sketch: PooledSketch, { call, maxError }: WindowRequest): Allowance {
  const phi = call?.scalars[0] ?? NaN;
  const { value } = pooledQuantile(sketch, phi);
  const width = (DRIFT_SHARE * Math.abs(value) * maxError) / (1 + maxError);
  const marginsAt = (at: number) => rankMargins(distributionOf(sketch), phi, at);
  // One rank is kept back, as for a window that may hold +Inf.
  const spare = Math.min(marginsAt(value - width).below, marginsAt(value + width).above) - 1;
  // An exact answer stays exact.
  if (!(spare > 0 && Number.isFinite(width)) || isExactSketch(sketch))
    return { low: 0, high: 0, ranks: -1 };
  return { low: value - 2 * width, high: value + 2 * width, ranks: spare / sizeOf(sketch) };
}

/** Each group's drift, if the groups are the same and none has passed its allowance. */
function* driftsWithin(
  allowances: readonly Allowance[],
  sent: readonly Pool[],
  present: readonly Pool[],
  phi: number,
): Work<number[] | undefined> {
  if (present.length !== sent.length || allowances.length !== sent.length) return undefined;
  const drifts: number[] = [];
  for (const [i, { labels, steps }] of present.entries()) {
    const [before, now] = [sent[i].steps[0], steps[0]];
    if (!(before && now && sizeOf(now) > 0) || labelsJson(labels) !== labelsJson(sent[i].labels))
      return undefined;
    drifts.push(yield* driftOf(before, now, phi, allowances[i]));
    if (!(drifts[i] <= allowances[i].ranks)) return undefined;
  }
  return drifts;
}

/** The most margin that has been lost at any value in the band. Margins change only at ends of cells. */
function* driftOf(
  before: PooledSketch,
  now: PooledSketch,
  phi: number,
  band: Bounds,
): Work<number> {
  const ends = [before, now].flatMap(({ ranges }) => [...ranges.lows, ...ranges.highs]);
  const inBand = ends.filter((end) => band.low <= end && end <= band.high);
  let drift = 0;
  for (const value of new Set([band.low, ...inBand, band.high])) {
    const [was, is] = [before, now].map((one) => rankMargins(distributionOf(one), phi, value));
    drift = Math.max(drift, was.below - is.below, was.above - is.above);
    if (shouldYield(ends.length)) yield;
  }
  return Math.ceil(drift);
}

function keyOf(request: WindowRequest, member: string): string {
  const { matchers, subquerySpec, call, reach, maxError } = request;
  return toJson([member, matchers, subquerySpec, call, reach, maxError]);
}

function sizeOf({ ranges }: PooledSketch): number {
  return total(ranges.inside);
}

function bytesOf(pools: readonly Pool[]): number {
  const cells = total(pools.map(({ steps }) => steps[0]?.ranges.lows.length ?? 0));
  return POOL_BYTES * (1 + pools.length) + CELL_BYTES * cells;
}
