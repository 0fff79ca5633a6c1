// Prints the tables of docs/benchmarks.md. Exits with 1 if a summary misses its target.

import {
  Experiment,
  LONG_WINDOW,
  MAX_ERROR,
  MEASURES,
  type Measure,
  mixedWindows,
  shortWindows,
  type Trial,
  UNAIDED_MEASURES,
} from '../harness/accuracy.ts';
import { DATASET_NAMES } from '../harness/datasets.ts';
import { mean } from '../harness/statistics.ts';
import { percent, progressBar, table } from '../harness/terminal.ts';
import { SKETCH_NAMES } from '../src/sketch/catalog.ts';

const SEEDS = [1, 2, 3];
const MIXED_WINDOWS = 40;
const SHORT_WINDOWS = 12;

const measures = [...MEASURES, ...UNAIDED_MEASURES];
const progress = progressBar('Measuring');
let seriesDone = 0;

const results = DATASET_NAMES.map((name) => {
  const runs = SEEDS.map((seed) => {
    const experiment = new Experiment(name, seed);
    const run = {
      mixed: mixedWindows(MIXED_WINDOWS, 100 + seed).map((window) =>
        experiment.run(measures, window),
      ),
      short: shortWindows(SHORT_WINDOWS, 200 + seed).map((window) =>
        experiment.run(measures, window),
      ),
      bytes: SKETCH_NAMES.map((sketch) => experiment.histogram({ sketch }).byteLength),
    };
    progress(++seriesDone / (SEEDS.length * DATASET_NAMES.length));
    return run;
  });
  return {
    mixed: runs.flatMap((run) => run.mixed),
    short: runs.flatMap((run) => run.short),
    bytes: runs[0].bytes,
  };
});

/** For each dataset, the trials of one measure. */
function trialsOf(measure: Measure, kind: 'mixed' | 'short'): Trial[][] {
  return results.map((result) => result[kind].map((trials) => trials[measures.indexOf(measure)]));
}

function meanErrors(measure: Measure, kind: 'mixed' | 'short'): number[] {
  return trialsOf(measure, kind).map((trials) => mean(trials.map(({ error }) => error)));
}

function errorTable(rows: readonly Measure[]): string {
  const cells = rows.map((measure) => {
    const marked = (error: number) => `${percent(error)}${error > measure.target ? ' !' : ''}`;
    const mixed = trialsOf(measure, 'mixed').flat();
    const proven = (trials: Trial[]) =>
      `${Math.round(100 * mean(trials.map((trial) => Number(trial.proven <= MAX_ERROR))))}%`;
    return [
      measure.summary,
      measure.statistic,
      `${Number((100 * measure.target).toFixed(1))}%`,
      ...meanErrors(measure, 'mixed').map(marked),
      marked(Math.max(...meanErrors(measure, 'short'))),
      proven(mixed),
      proven(mixed.filter(({ length }) => length >= LONG_WINDOW)),
    ];
  });
  return table(
    ['Summary', 'Function', 'Target', ...DATASET_NAMES, 'Short, worst', 'Proves 5%', 'Of long'],
    cells,
    2,
  );
}

const all = results.flatMap(({ mixed, short }) =>
  [...mixed, ...short].flatMap((trials) => trials.slice(0, MEASURES.length)),
);
const outside = all.filter(({ isInBounds }) => !isInBounds).length;
const memory = SKETCH_NAMES.map((sketch, i) => [
  sketch,
  ...results.map(({ bytes }) => `${Math.round(bytes[i] / 1024)} KiB`),
]);

console.log(`\nMean error (! is over the target)\n\n${errorTable(MEASURES)}`);
console.log(`\n${outside} of ${all.length} true values were outside their bounds.`);
console.log(`\nThe estimators unaided\n\n${errorTable(UNAIDED_MEASURES)}`);
console.log(`\nMemory for one series\n\n${table(['Sketch', ...DATASET_NAMES], memory)}`);

const isMissed = (measure: Measure) =>
  meanErrors(measure, 'mixed').some((error) => !(error <= measure.target));
if (MEASURES.some(isMissed) || outside > 0.01 * all.length) process.exitCode = 1;
