// Functions that a frequency sketch answers. Each sum only grows as samples are added, so it lies
// between its value without the edges and its value with all of them.

import { bounded, type Estimate, exactly, mapEstimate } from '../../base/estimate.ts';
import type { Label } from '../../base/labels.ts';
import { formatValue } from '../../base/number-text.ts';
import { BLOCK, mapped, sortedByNumber, type Work } from '../../base/work.ts';
import {
  DISTINCT,
  type Frequencies,
  INFORMATION,
  SQUARE,
} from '../../sketch/common/frequencies.ts';
import { sumBounds } from '../../sketch/common/frequency-bounds.ts';
import { indexOfValue, total } from '../../sketch/common/value-counts.ts';
import type { FrequencySketch } from '../../sketch/sketch.ts';
import type { WindowView } from '../buckets/window-view.ts';
import { countValues } from './exact.ts';
import { mayHoldNaN, valueRange } from './extremes.ts';
import { perSample } from './sums.ts';
import { checkResultCount, type SeriesResult } from './window-function.ts';

export function distinct(view: WindowView, sketch: FrequencySketch): Estimate {
  const frequencies = frequenciesOf(view, sketch);
  const { counts } = frequencies;
  const inside = sumBounds(frequencies, DISTINCT, 'inside');
  const outer = sumBounds(frequencies, DISTINCT, 'outer');
  // Each edge sample adds at most one distinct value.
  const low = Math.max(inside.low, outer.low - (counts.outer - view.count.low));
  const high = Math.min(outer.high, inside.high + (view.count.high - counts.inside));
  return bounded(
    Math.round(frequencies.expectedSum(DISTINCT)),
    Math.max(Math.ceil(low), 1),
    Math.min(Math.floor(high), view.count.high),
  );
}

export function l2Norm(view: WindowView, sketch: FrequencySketch): Estimate {
  const frequencies = frequenciesOf(view, sketch);
  const value = frequencies.expectedSum(SQUARE);
  const { low } = sumBounds(frequencies, SQUARE, 'inside');
  const { high } = sumBounds(frequencies, SQUARE, 'outer');
  return mapEstimate(bounded(value, Math.max(low, view.count.low), high), Math.sqrt);
}

/** Uses n * entropy = n log n - Σ f log f, which also only grows as samples are added. */
export function entropy(view: WindowView, sketch: FrequencySketch): Estimate {
  const frequencies = frequenciesOf(view, sketch);
  const { inside, outer, expected } = frequencies.counts;
  const bits = bounded(
    INFORMATION.of(expected) - frequencies.expectedSum(INFORMATION),
    Math.max(INFORMATION.of(inside) - sumBounds(frequencies, INFORMATION, 'inside').high, 0),
    INFORMATION.of(outer) - sumBounds(frequencies, INFORMATION, 'outer').low,
  );
  return perSample(view, bits);
}

/** Estimates how many samples equal `value`. As in MetricsQL, none equals NaN. */
export function countEqual(view: WindowView, sketch: FrequencySketch, value: number): Estimate {
  const { low, high } = valueRange(view);
  if (!(low <= value && value <= high)) return exactly(0);
  if (low === high && !mayHoldNaN(view)) return view.count;
  const frequencies = frequenciesOf(view, sketch);
  const own = countOf(frequencies, value);
  // Where an edge's count is known, its other values limit this one from both sides.
  const { listed, counts } = frequencies;
  const cell = indexOfValue(listed.values, value);
  const [inside, outer] = cell < 0 ? [0, 0] : [listed.inside[cell], listed.outer[cell]];
  return bounded(
    own.value,
    Math.max(own.low, view.count.low - (counts.outer - outer)),
    Math.min(own.high, view.count.high - (total(listed.inside) - inside)),
  );
}

export function topk(view: WindowView, sketch: FrequencySketch, k: number): SeriesResult {
  const frequencies = frequenciesOf(view, sketch);
  const { listed, slack } = frequencies;
  const { expected } = listed;
  const least =
    expected
      .slice()
      .sort()
      .at(-Math.max(wholeCount(k), 1)) ?? 0;
  const contenders: number[] = [];
  for (let i = 0; i < expected.length; i++) if (expected[i] >= least) contenders.push(i);
  // The sort is stable, so on ties the lowest value comes first.
  const chosen = contenders.sort((a, b) => expected[b] - expected[a]).slice(0, wholeCount(k));
  const others = listed.outer.slice();
  for (const i of chosen) others[i] = 0;
  const maxOtherCount = others.reduce((max, count) => Math.max(max, count), 0) + slack;
  const isExact = slack === 0 && view.edges.length === 0;
  const hasRoom = chosen.length < wholeCount(k);
  return {
    results: chosen.map((i) => ({
      label: valueLabel(listed.values[i]),
      estimate: countOf(frequencies, listed.values[i], 1),
    })),
    inDoubt:
      !isExact && ((hasRoom && slack > 0) || chosen.some((i) => listed.inside[i] <= maxOtherCount)),
  };
}

export function* exactTopk(samples: Float64Array, k: number): Work<SeriesResult> {
  const { values, counts } = yield* countValues(samples);
  const size = wholeCount(k);
  checkResultCount('topk_over_time', Math.min(size, values.length));
  const topOf = function* (cells: number[]): Work<number[]> {
    return (yield* sortedByNumber(cells, (a, b) => counts[b] - counts[a])).slice(0, size);
  };
  // A window may hold millions of values, so discard those outside the top k along the way.
  let cells: number[] = [];
  for (let cell = 0; cell < values.length; cell++)
    if (cells.push(cell) > 2 * size + BLOCK) cells = yield* topOf(cells);
  const results = yield* mapped(yield* topOf(cells), (cell) => ({
    label: valueLabel(values[cell]),
    estimate: exactly(counts[cell]),
  }));
  return { results };
}

/** One value's count, with a guess of at least `least`. */
function countOf({ listed, slack, excessOf }: Frequencies, value: number, least = 0): Estimate {
  const cell = indexOfValue(listed.values, value);
  const at = (column: Float64Array) => (cell < 0 ? 0 : column[cell]);
  const excess = excessOf?.(value);
  return bounded(
    Math.max(Math.round(at(listed.expected) + (excess ?? 0) / 2), least),
    at(listed.inside),
    at(listed.outer) + (excess ?? slack),
  );
}

function frequenciesOf(view: WindowView, sketch: FrequencySketch): Frequencies {
  return sketch.frequencies(view.parts(sketch), true);
}

function wholeCount(k: number): number {
  return k >= 1 ? Math.floor(k) : 0;
}

export function valueLabel(value: number): Label {
  return { name: 'value', value: formatValue(value) };
}
