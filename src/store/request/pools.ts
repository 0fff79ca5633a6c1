// The response to a function that pools series: a sketch for each group and step, not yet a value.

import { emptyColumn, setEstimate } from '../../base/column.ts';
import { compareLabels, type Labels, labelsJson } from '../../base/labels.ts';
import { grouped, ITEM_COST, shouldYield, sorted, type Work } from '../../base/work.ts';
import {
  addSketches,
  type PooledSketch,
  pooledQuantile,
} from '../../sketch/common/pooled-sketch.ts';
import { total } from '../../sketch/common/value-counts.ts';
import type { Pool, ResponseColumn, WindowRequest, WindowResponse } from './window-request.ts';

/** Merges the pools of the same group, and sorts the groups. */
export function* mergePools(pools: readonly Pool[]): Work<Pool[]> {
  const merged: Pool[] = [];
  for (const parts of (yield* grouped(pools, ({ labels }) => labelsJson(labels))).values()) {
    const steps: (PooledSketch | undefined)[] = [];
    for (let step = 0; step < parts[0].steps.length; step++) {
      const sketches = parts.flatMap((part) => part.steps[step] ?? []);
      steps.push(sketches.length > 0 ? addSketches(sketches) : undefined);
      if (shouldYield(costOf(sketches))) yield;
    }
    merged.push({ labels: parts[0].labels, steps });
  }
  return yield* sorted(merged, (a, b) => compareLabels(a.labels, b.labels));
}

/** Turns a response's pools into columns, once every shard and node has added its part. */
export function* withPoolsEvaluated(
  response: WindowResponse,
  { call }: WindowRequest,
): Work<WindowResponse> {
  const phi = call?.scalars[0] ?? NaN;
  const [columns, inDoubt]: [ResponseColumn[], Labels[]] = [[], []];
  for (const { labels, steps } of response.pools ?? []) {
    const column = { ...emptyColumn(labels, steps.length), source: labels };
    for (const [step, sketch] of steps.entries()) {
      if (!sketch) continue;
      if (total(sketch.ranges.inside) === 0 && inDoubt.at(-1) !== labels) inDoubt.push(labels);
      setEstimate(column, step, pooledQuantile(sketch, phi));
      if (shouldYield(costOf([sketch]))) yield;
    }
    columns.push(column);
  }
  return { ...response, columns, inDoubt, pools: undefined };
}

function costOf(sketches: readonly PooledSketch[]): number {
  return ITEM_COST + 16 * total(sketches.map(({ ranges }) => ranges.lows.length));
}
