// The two ways to build a sketch of a series, and the search for the size that fits a budget.

import { median } from '../../harness/statistics.ts';
import { SMALL_BUCKET } from '../../src/series/buckets/bucket-sizes.ts';
import type { FrequencySketch } from '../../src/sketch/sketch.ts';

/** The merges this near the root of the tree join sketches that are full. */
const TIMED_LEVELS = 3;
const MAX_SIZE = 8192;

export interface Built<Sketch> {
  readonly result: Sketch;
  readonly milliseconds: number;
  /** The median time of the tree's last merges. */
  readonly mergeMilliseconds?: number;
}

/** One of our summaries, with the sketch that reads it. */
export interface Summary {
  readonly sketch: FrequencySketch;
  readonly bytes: Uint8Array;
}

export function timed<Result>(work: () => Result): Built<Result> {
  const start = performance.now();
  const result = work();
  return { result, milliseconds: performance.now() - start };
}

export function fed<Rival extends { add(value: number): unknown }>(
  rival: Rival,
  values: Float64Array,
): Rival {
  for (let i = 0; i < values.length; i++) rival.add(values[i]);
  return rival;
}

export function mergedRival<Rival extends { add(value: number): void; merge?(other: Rival): void }>(
  create: () => Rival,
  values: Float64Array,
): Built<Rival> {
  return mergeTree(
    values,
    (batch) => fed(create(), batch),
    (older, newer) => {
      older.merge?.(newer);
      return older;
    },
  );
}

export function streamedSummary(sketch: FrequencySketch, values: Float64Array): Built<Summary> {
  return timed(() => {
    let bytes = summarize(sketch, values.subarray(0, SMALL_BUCKET));
    for (let from = SMALL_BUCKET; from < values.length; from += SMALL_BUCKET)
      bytes = sketch.merge(
        bytes,
        summarize(sketch, values.subarray(from, from + SMALL_BUCKET)),
        from,
      );
    return { sketch, bytes };
  });
}

export function mergedSummary(sketch: FrequencySketch, values: Float64Array): Built<Summary> {
  let seed = 0;
  const built = mergeTree(
    values,
    (batch) => summarize(sketch, batch),
    (older, newer) => sketch.merge(older, newer, seed++),
  );
  return { ...built, result: { sketch, bytes: built.result } };
}

/** Builds the largest summary that fits. The search merges only two halves, which is quick. */
export function fitted(
  create: (size: number) => FrequencySketch,
  build: (sketch: FrequencySketch, values: Float64Array) => Built<Summary>,
  values: Float64Array,
  budget: number,
): Built<Summary> {
  const halves = [values.subarray(0, values.length >> 1), values.subarray(values.length >> 1)];
  const fits = (size: number) => {
    const sketch = create(size);
    const [older, newer] = halves.map((half) => summarize(sketch, half));
    return sketch.merge(older, newer, 0).length <= budget;
  };
  let size = MAX_SIZE;
  if (!fits(size)) {
    size = 0;
    for (let step = MAX_SIZE / 2; step >= Math.max(size / 100, 1); step /= 2)
      if (fits(size + step)) size += step;
  }
  for (;;) {
    const built = build(create(size), values);
    const { length } = built.result.bytes;
    if (length <= budget) return built;
    size = Math.floor((0.99 * size * budget) / length);
  }
}

/** The candidate with the lowest cost. */
export function best<Candidate>(
  candidates: readonly Candidate[],
  costOf: (candidate: Candidate) => number,
): Candidate {
  const costs = candidates.map(costOf);
  return candidates[costs.indexOf(Math.min(...costs))];
}

/** A balanced tree of merges, whose leaves are the size of the histogram's smallest buckets. */
function mergeTree<Sketch>(
  values: Float64Array,
  leafOf: (batch: Float64Array) => Sketch,
  merge: (older: Sketch, newer: Sketch) => Sketch,
): Built<Sketch> {
  const times: number[] = [];
  const build = (part: Float64Array, level: number): Sketch => {
    if (part.length <= SMALL_BUCKET) return leafOf(part);
    const middle = SMALL_BUCKET * Math.ceil(part.length / SMALL_BUCKET / 2);
    const older = build(part.subarray(0, middle), level + 1);
    const newer = build(part.subarray(middle), level + 1);
    const { result, milliseconds } = timed(() => merge(older, newer));
    if (level < TIMED_LEVELS) times.push(milliseconds);
    return result;
  };
  return { ...timed(() => build(values, 0)), mergeMilliseconds: median(times) };
}

function summarize(sketch: FrequencySketch, values: Float64Array): Uint8Array {
  return sketch.summarize({ times: values.map((_, i) => i), values });
}
