// Measures each summary against exact statistics. The benchmark prints this, and a test holds it.

import { type Estimate, relativeError, unbounded } from '../src/base/estimate.ts';
import { Dialect } from '../src/promql/dialect.ts';
import type { WindowView } from '../src/series/buckets/window-view.ts';
import { Arenas } from '../src/series/flat/arenas.ts';
import { FlatHistogram } from '../src/series/flat/flat-histogram.ts';
import { applyToView } from '../src/series/functions/apply.ts';
import { sampledGuesses } from '../src/series/functions/sums.ts';
import { windowFunction } from '../src/series/functions/table.ts';
import { createSketch, type SketchName, type SketchSizes } from '../src/sketch/table.ts';
import { type DatasetName, dataset } from './datasets.ts';
import { integerBetween, seededRandom } from './random.ts';
import { errorOf, Statistics } from './statistics.ts';

export const SERIES_LENGTH = 400_000;
export const MIN_WINDOW = 10_000;
export const LONG_WINDOW = 100_000;
export const MAX_ERROR = 0.05;
const INTERVAL = 100;
const START = Date.UTC(2026, 0, 1);
const ROUNDING = 1e-9;

export interface Measure {
  readonly summary: string;
  readonly statistic: string;
  /** The most that the mean error may be. */
  readonly target: number;
  readonly sketch: SketchName;
  readonly sizes?: SketchSizes;
  readonly bucketsPerSize?: number;
  estimate(view: WindowView): Estimate;
  truth(exact: Statistics): number;
  error?(exact: Statistics, value: number): number;
}

type Plain = 'avg' | 'sum' | 'count' | 'stddev' | 'max' | 'distinct' | 'entropy' | 'l2';

function call(name: string, ...scalars: number[]): Measure['estimate'] {
  const context = { scalars, strings: [], dialect: new Dialect(), range: NaN };
  return (view) =>
    applyToView(windowFunction(`${name}_over_time`), view, context).results[0].estimate;
}

function plain(
  summary: string,
  sketch: SketchName,
  target: number,
  statistics: Plain[],
): Measure[] {
  return statistics.map((statistic) => ({
    summary,
    sketch,
    statistic,
    target,
    estimate: call(statistic),
    truth: (exact) => exact[statistic],
  }));
}

function quantile(sketch: SketchName, target: number, percentile: number): Measure {
  const phi = percentile / 100;
  return {
    summary: sketch === 'kll' ? 'kll (rank)' : sketch,
    sketch,
    statistic: `p${percentile}`,
    target,
    estimate: call('quantile', phi),
    truth: (exact) => exact.quantile(phi),
    error: sketch === 'kll' ? (exact, value) => exact.rankError(phi, value) : undefined,
  };
}

const SAMPLING = [
  ...plain('sampling', 'sampling', 0.05, ['avg', 'sum', 'count']),
  ...plain('sampling', 'sampling', 0.08, ['stddev']),
];
const UNIV = plain('univ', 'univ', 0.05, ['distinct', 'entropy', 'l2']);

/** At the default sizes, as the server answers. */
export const MEASURES: readonly Measure[] = [
  ...[50, 90, 99].map((percentile) => quantile('kll', 0.02, percentile)),
  ...[50, 90, 99, 99.9].map((percentile) => quantile('udd', 0.015, percentile)),
  ...plain('totals', 'udd', 0.015, ['avg', 'sum', 'count', 'stddev', 'max']),
  ...UNIV,
  ...plain('theta', 'theta', 0.02, ['distinct', 'entropy', 'l2']),
  ...SAMPLING,
];

const SMALL_MAPS = { univ: { exactValues: 512 } };

/** The same estimators, without what usually spares them: large exact maps, and the totals' bounds. */
export const UNAIDED_MEASURES: readonly Measure[] = [
  ...UNIV.map((measure) => ({ ...measure, summary: 'univ, maps to 512', sizes: SMALL_MAPS })),
  ...SAMPLING.map((measure) => ({
    ...measure,
    summary: 'the sample alone',
    estimate(view: WindowView) {
      const { average = NaN, sum, count, variance = NaN } = sampledGuesses(view) ?? {};
      return unbounded(
        { avg: average, sum, count, stddev: Math.sqrt(variance) }[measure.statistic] ?? NaN,
      );
    },
  })),
];

/** Sample indexes, from `from` up to but not including `to`. */
export interface TrialWindow {
  readonly from: number;
  readonly to: number;
}

/** Lengths are log-uniform. Every other window ends at the newest sample, and the rest anywhere. */
export function mixedWindows(count: number, seed: number): TrialWindow[] {
  const random = seededRandom(seed);
  return Array.from({ length: count }, (_, i) => {
    const length = Math.round(MIN_WINDOW * (SERIES_LENGTH / MIN_WINDOW) ** random());
    const to = i % 2 === 0 ? SERIES_LENGTH : integerBetween(random, length, SERIES_LENGTH);
    return { from: to - length, to };
  });
}

/** The hardest case: the shortest windows, anywhere in the past. */
export function shortWindows(count: number, seed: number): TrialWindow[] {
  const random = seededRandom(seed);
  return Array.from({ length: count }, () => {
    const to = integerBetween(random, MIN_WINDOW, SERIES_LENGTH);
    return { from: to - MIN_WINDOW, to };
  });
}

export interface Trial {
  /** Samples in the window. */
  readonly length: number;
  readonly error: number;
  readonly isInBounds: boolean;
  /** The error that the bounds prove. */
  readonly proven: number;
}

/** One series, summarized by each sketch that a measure asks for. */
export class Experiment {
  readonly #values: Float64Array;
  readonly #arenas = new Arenas();
  readonly #histograms = new Map<string, FlatHistogram>();

  constructor(name: DatasetName, seed: number, length = SERIES_LENGTH) {
    this.#values = dataset(name, length, seed);
  }

  /** A trial for each measure. */
  run(measures: readonly Measure[], { from, to }: TrialWindow, maxError = MAX_ERROR): Trial[] {
    const exact = new Statistics(this.#values.subarray(from, to));
    const span = { start: START + from * INTERVAL, end: START + to * INTERVAL - 1 };
    return measures.map((measure) => {
      const histogram = this.histogram(measure);
      const quick = measure.estimate(histogram.view(span));
      // As the server does.
      const estimate =
        relativeError(quick) <= maxError
          ? quick
          : measure.estimate(histogram.view(span, { isThorough: true }));
      const truth = measure.truth(exact);
      const slack = ROUNDING * Math.abs(truth);
      return {
        length: to - from,
        error: measure.error?.(exact, estimate.value) ?? errorOf(estimate.value, truth),
        isInBounds: estimate.low - slack <= truth && truth <= estimate.high + slack,
        proven: relativeError(estimate),
      };
    });
  }

  histogram({
    sketch,
    sizes,
    bucketsPerSize,
  }: Pick<Measure, 'sketch' | 'sizes' | 'bucketsPerSize'>): FlatHistogram {
    const key = JSON.stringify([sketch, sizes, bucketsPerSize]);
    const known = this.#histograms.get(key);
    if (known) return known;
    const histogram = new FlatHistogram(
      {
        retention: Infinity,
        bucketsPerSize,
        sketches: [createSketch(sketch, sizes)],
      },
      this.#arenas,
    );
    for (const [i, value] of this.#values.entries()) histogram.append(START + i * INTERVAL, value);
    this.#histograms.set(key, histogram);
    return histogram;
  }
}
