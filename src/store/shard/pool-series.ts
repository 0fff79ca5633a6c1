// A shard's part of pooled_quantile_over_time: the merged sketch of each group's series.

import { BLOCK, shouldYield, type Work } from '../../base/work.ts';
import type { WindowView } from '../../series/buckets/window-view.ts';
import { sketchFor, windowGroups } from '../../series/functions/apply.ts';
import { extentOf } from '../../series/functions/quantiles.ts';
import type { WindowFunction } from '../../series/functions/window-function.ts';
import { type PooledSketch, SketchPooler } from '../../sketch/common/pooled-sketch.ts';
import { checkSize, windowAt } from '../request/columns.ts';
import { Miss } from '../request/miss.ts';
import { contextOf, type Pool, spanOf, type WindowRequest } from '../request/window-request.ts';
import {
  checkComplete,
  type EvaluationPolicy,
  minTimeOf,
  missIfNoSketch,
  visiblePart,
} from './evaluate-series.ts';
import type { Series } from './series.ts';

const QUANTILES = { family: 'quantiles' } as const;
/** A cell takes the memory of about this many points. With fewer than MIN_CELLS, none is of use. */
const [POINTS_PER_CELL, MIN_CELLS] = [2, 64];

export function* poolSeries(
  selected: readonly Series[],
  request: WindowRequest,
  row: WindowFunction,
  policy: EvaluationPolicy,
): Work<Pool[]> {
  const { steps, limits, effort } = request;
  const span = spanOf(request);
  const groups = yield* windowGroups(selected, row, contextOf(request));
  const sketchCount = groups.length * steps.count;
  checkSize(groups.length, sketchCount, limits);
  const maxCells = limits.points / POINTS_PER_CELL / sketchCount;
  if (maxCells < MIN_CELLS)
    throw new Miss(
      'too_large',
      `${row.name} needs ${sketchCount} sketches, too many for limits.query_points (${limits.points})`,
    );

  const pools: Pool[] = [];
  for (const { labels, members: group } of groups) {
    const members = group.map((series) => ({
      series,
      minTime: minTimeOf(series, QUANTILES, span, policy),
      options: {
        isThorough: effort !== 'quick',
        merger: steps.count > 1 ? series.histogram.slidingMerger(span, steps.interval) : undefined,
      },
    }));
    const sketches: (PooledSketch | undefined)[] = [];
    try {
      for (let step = 0; step < steps.count; step++) {
        const pooler = new SketchPooler(maxCells);
        for (const { series, minTime, options } of members) {
          const window = visiblePart(windowAt(request, step), minTime);
          checkComplete(series, window, policy);
          addView(pooler, series.histogram.view(window, options), row.name);
          if (shouldYield(BLOCK)) yield;
        }
        sketches.push(pooler.isEmpty ? undefined : pooler.finish());
      }
    } finally {
      for (const series of group) series.updateUsage();
    }
    if (sketches.some(Boolean)) pools.push({ labels, steps: sketches });
  }
  return pools;
}

function addView(pooler: SketchPooler, view: WindowView, functionName: string): void {
  try {
    if (view.isRaw) pooler.addValues(view.raw.values);
    else {
      const { values } = extentOf(view);
      pooler.addDistribution(view.distribution(sketchFor(functionName, QUANTILES, view)), values);
    }
  } catch (error) {
    missIfNoSketch(error);
  }
}
