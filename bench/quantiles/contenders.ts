// Our quantile sketches and their rivals, each as ways to summarize a series at a given size.

import { seededRandom } from '../../harness/random.ts';
import { type Bounds, type Estimate, unbounded } from '../../src/base/estimate.ts';
import { quantileOf } from '../../src/sketch/common/ranges.ts';
import { GkSketch } from '../../src/sketch/gk.ts';
import { KllSketch } from '../../src/sketch/kll.ts';
import { QdigestSketch } from '../../src/sketch/qdigest/qdigest.ts';
import type { QuantileSketch } from '../../src/sketch/sketch.ts';
import { SplineSketch } from '../../src/sketch/spline/spline.ts';
import { UddSketch } from '../../src/sketch/udd/udd.ts';
import { LayeredQdigest } from '../rivals/layered-qdigest.ts';
import { Magnifier } from '../rivals/magnifier.ts';
import { PSquare } from '../rivals/p-square.ts';
import { batchesOf, mergeAll } from './batches.ts';
import type { SizeRange } from './size-search.ts';

export const TAILS = [0.99, 0.999];

export interface Summary {
  readonly bytes: number;
  /** The time of the merge of the series' two halves, in milliseconds. */
  readonly mergeTime?: number;
  quantile(phi: number): Estimate;
}

export type Builder = (values: Float64Array, size: number) => Summary;

/** Where it has several builders, for a second setting, the best on each series counts. */
export interface Contender {
  readonly name: string;
  readonly sizes: SizeRange;
  readonly streamed: readonly Builder[];
  readonly merged: readonly Builder[];
}

const MAX_SIZE = 65_536;
const MAX_DECIMALS = 5;

export const OURS = {
  // With one bin allowed, the error alone sets the size, and in finer steps than collapses do.
  udd: ours(
    'udd',
    { min: 2, max: 10_000, start: 200 },
    (size) => new UddSketch({ relativeError: 1 / size, bins: 1, exactValues: 100 }),
  ),
  kll: ours('kll', { min: 8, max: MAX_SIZE, start: 50 }, (k) => new KllSketch({ k })),
  gk: ours('gk', { min: 2, max: MAX_SIZE, start: 100 }, (entries) => new GkSketch({ entries })),
  spline: ours(
    'spline',
    { min: 6, max: MAX_SIZE, start: 90 },
    (bins) => new SplineSketch({ bins }),
  ),
  qdigest: ours(
    'qdigest',
    { min: 8, max: MAX_SIZE, start: 400 },
    (nodes) => new QdigestSketch({ nodes }),
  ),
};

export const RIVALS = {
  layered: {
    name: 'layered q-digest',
    sizes: { min: 1, max: 1024, start: 16 },
    // In this little memory, three layers err more than two.
    streamed: [layeredStream(2)],
    merged: [layeredMerge],
  },
  pSquare: {
    name: 'P²',
    sizes: { min: 4, max: MAX_SIZE, start: 74 },
    streamed: [pSquare],
    merged: [],
  },
  magnifier: {
    name: 'Magnifier',
    sizes: { min: 8, max: MAX_SIZE, start: 63 },
    streamed: [1 / 8, 1 / 2].map(magnifier),
    merged: [],
  },
} satisfies Record<string, Contender>;

function ours(name: string, sizes: SizeRange, create: (size: number) => QuantileSketch) {
  const streamed: Builder = (values, size) => {
    const sketch = create(size);
    const summary = batchesOf(values)
      .map((batch) => sketch.summarize(batch))
      .reduce((older, newer, seed) => sketch.merge(older, newer, seed));
    return readerOf(sketch, summary, values);
  };
  const mergedFrom =
    (batchSize?: number): Builder =>
    (values, size) => {
      const sketch = create(size);
      const { whole, mergeTime } = timedMerges(
        batchesOf(values, batchSize).map((batch) => sketch.summarize(batch)),
        (older, newer, seed) => sketch.merge(older, newer, seed),
      );
      return { mergeTime, ...readerOf(sketch, whole, values) };
    };
  return { name, sizes, streamed: [streamed], merged: [mergedFrom()], mergedFrom };
}

/** Answers as the product does, which knows a window's exact count and range. */
function readerOf(sketch: QuantileSketch, summary: Uint8Array, values: Float64Array): Summary {
  const parts = { inside: [summary], edges: [], raw: new Float64Array() };
  const extent = { count: { low: values.length, high: values.length }, values: rangeOf(values) };
  return {
    bytes: summary.length,
    quantile: (phi) => quantileOf(sketch.distribution(parts), phi, extent),
  };
}

function timedMerges<Part>(
  parts: readonly Part[],
  merge: (older: Part, newer: Part, seed: number) => Part,
): { whole: Part; mergeTime: number } {
  let mergeTime = NaN;
  const whole = mergeAll(parts, (older, newer, seed) => {
    const started = performance.now();
    const merged = merge(older, newer, seed);
    mergeTime = performance.now() - started;
    return merged;
  });
  return { whole, mergeTime };
}

/** The histogram, and five more markers for each tail quantile, which its cells are too wide for. */
function pSquare(values: Float64Array, cells: number): Summary {
  const all = [PSquare.withCells(cells), ...TAILS.map(PSquare.forQuantile)];
  for (const markers of all) for (const value of values) markers.add(value);
  return {
    bytes: all.reduce((sum, { bytes }) => sum + bytes, 0),
    quantile: (phi) => unbounded(all[1 + TAILS.indexOf(phi)].quantile(phi)),
  };
}

/** It follows one quantile, so each gets a sketch of the whole size. The median's is timed. */
function magnifier(candidateShare: number): Builder {
  return (values, pairs) => {
    const candidates = 2 * Math.round(candidateShare * pairs);
    const sizes = { candidates, representatives: 2 * pairs - candidates };
    const following = (phi: number) => {
      const sketch = new Magnifier(phi, sizes, seededRandom(1000 * phi));
      for (const value of values) sketch.add(value);
      return sketch;
    };
    return { bytes: following(0.5).bytes, quantile: (phi) => unbounded(following(phi).quantile) };
  };
}

export function layeredStream(layers: number): Builder {
  return (values, precision) => {
    const { keys, universe, valueAt } = fixedPoint(values);
    const digest = new LayeredQdigest({ universe, precision, layers });
    for (const key of keys) digest.add(key);
    const keyAt = digest.quantiles();
    const quantile = (phi: number) => {
      const [low, high] = [phi - 1 / precision, phi + 1 / precision];
      return {
        value: valueAt(keyAt(phi)),
        low: valueAt(low > 0 ? keyAt(low) : 0),
        high: valueAt(high < 1 ? keyAt(high) : universe),
      };
    };
    return { bytes: digest.bytes, quantile };
  };
}

/** Merges leave only layer 0, and the paper gives no constant for the error that they add. */
function layeredMerge(values: Float64Array, precision: number): Summary {
  const { keys, universe, valueAt } = fixedPoint(values);
  const digests = batchesOf(keys).map((batch) => {
    const digest = new LayeredQdigest({ universe, precision, layers: 2 });
    for (const key of batch.values) digest.add(key);
    return digest;
  });
  const { whole, mergeTime } = timedMerges(digests, (older, newer) => {
    older.absorb(newer);
    return older;
  });
  const keyAt = whole.quantiles();
  return { bytes: whole.bytes, mergeTime, quantile: (phi) => unbounded(valueAt(keyAt(phi))) };
}

/** The values as whole numbers from 0, with as few decimal places as they need. */
function fixedPoint(values: Float64Array) {
  let scale = 1;
  const isWhole = (value: number) => Math.abs(value * scale - Math.round(value * scale)) < 1e-6;
  while (scale < 10 ** MAX_DECIMALS && !values.every(isWhole)) scale *= 10;
  const scaled = values.map((value) => Math.round(value * scale));
  const { low, high } = rangeOf(scaled);
  return {
    keys: scaled.map((key) => key - low),
    universe: high - low + 1,
    valueAt: (key: number) => Math.min(key + low, high) / scale,
  };
}

function rangeOf(values: Float64Array): Bounds {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    low = Math.min(low, value);
    high = Math.max(high, value);
  }
  return { low, high };
}
