// Our quantile sketches at their default sizes, in the histogram that holds a series.

import { mean, median, Statistics } from '../../harness/statistics.ts';
import { table } from '../../harness/terminal.ts';
import { relativeError, SlidingWindow } from '../../src/index.ts';
import { createSketch, SKETCHES, type SketchName } from '../../src/sketch/table.ts';
import { figure } from '../text.ts';
import type { DataSet } from './data.ts';
import { checkBounds } from './scores.ts';

export const INTERVAL = 15_000;
const START = Date.UTC(2026, 0, 1);
const PHIS = [0.5, 0.99];
const MAX_ERROR = 0.05;

interface Trial {
  /** For each of PHIS. */
  readonly isProven: readonly boolean[];
  /** In milliseconds. Only the first query of a window has to merge its buckets. */
  readonly times: readonly number[];
}

export function histogramTable(sets: readonly DataSet[], windows: number): string {
  const names = SKETCHES.filter(({ family }) => family === 'quantiles').map(({ name }) => name);
  const rows = names.map((name) => {
    const bySet = sets.map(({ series }) => series.map((values) => measure(name, values, windows)));
    const [{ bytes, trials }] = bySet[sets.findIndex((set) => set.name === 'latency')];
    const shares = bySet.map((results) => {
      const all = results.flatMap((result) => result.trials);
      return PHIS.map((_, i) => Math.round(100 * mean(all.map((one) => Number(one.isProven[i])))));
    });
    return [
      name,
      figure(bytes / 1024),
      PHIS.map((_, i) => figure(median(trials.map(({ times }) => times[i])))).join(' / '),
      ...shares.map((pair) => pair.join(' / ')),
    ];
  });
  return table(['', 'KiB', 'Query, ms', ...sets.map(({ name }) => name)], rows);
}

/** The windows end at the newest sample, and cover from half of the series to nearly all of it. */
function measure(name: SketchName, values: Float64Array, windows: number) {
  const series = new SlidingWindow({ retention: Infinity, sketches: [createSketch(name)] });
  for (const [i, value] of values.entries()) series.append(START + i * INTERVAL, value);
  const bytes = series.byteLength;
  const trials = Array.from({ length: windows }, (_, i): Trial => {
    const from = Math.round((values.length * (i + 0.5)) / (2 * windows));
    const span = { start: START + from * INTERVAL, end: START + (values.length - 1) * INTERVAL };
    const exact = new Statistics(values.subarray(from));
    const times: number[] = [];
    const isProven = PHIS.map((phi) => {
      const started = performance.now();
      const [estimate] = series.evaluate('quantile_over_time', span, phi);
      times.push(performance.now() - started);
      checkBounds(estimate, exact.quantile(phi));
      return relativeError(estimate) <= MAX_ERROR;
    });
    return { isProven, times };
  });
  return { bytes, trials };
}
