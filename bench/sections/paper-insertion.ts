import { dataset } from '../../harness/datasets.ts';
import { progressBar, table } from '../../harness/terminal.ts';
import { Arenas } from '../../src/series/flat/arenas.ts';
import { FlatHistogram } from '../../src/series/flat/flat-histogram.ts';
import { createSketch, SKETCH_NAMES, type SketchName } from '../../src/sketch/table.ts';
import type { Point } from '../plot.ts';
import type { Section } from '../run.ts';
import { count, figure, paragraphs } from '../text.ts';

const SAMPLES = 2_160_000;
const INTERVAL = 100;
const WINDOWS = [10_000, 100_000, 1_000_000];
const MANY_SERIES = 100;
/** Millions of samples each second, on 32 cores. */
const PAPER: Partial<Record<SketchName, number>> = { kll: 10, univ: 2, sampling: 100 };

export const paperInsertion: Section = {
  name: 'paper-insertion',
  title: "The paper's Figures 7 and 12: insertion and memory",
  async measure(run) {
    const values = dataset('dynamic', SAMPLES, 1);
    const progress = progressBar('Inserting');
    const results = SKETCH_NAMES.map((name, i) => {
      const byWindow = WINDOWS.map((window) => insert(name, values, window, 1));
      const many = insert(name, values, WINDOWS[0], MANY_SERIES);
      progress((i + 1) / SKETCH_NAMES.length);
      return { name, byWindow, many };
    });
    const rows = results.map(({ name, byWindow, many }) => [
      `\`${name}\``,
      ...[...byWindow, many].map(({ rate }) => figure(rate)),
      PAPER[name] ? figure(PAPER[name] / 32) : '',
      `${figure(byWindow[WINDOWS.length - 1].bytes / 1024)} KiB`,
    ]);
    const lines = results.map(({ name, byWindow }) => ({
      name,
      points: byWindow.map(({ bytes }, i): Point => [WINDOWS[i], bytes / 1024]),
    }));
    const exact = {
      name: 'every sample',
      points: WINDOWS.map((window): Point => [window, (16 * window) / 1024]),
    };
    return paragraphs(
      `Millions of samples each second into one thread, with no HTTP: 2.16M samples of the dynamic data set, by the window's length.
The paper's figure is its total over 32 cores, divided by 32, and it needs about 3 MB for 1M samples at 5% error. Two cores cannot
show its scaling with threads.`,
      table(
        [
          'Sketch',
          ...WINDOWS.map(count),
          `${count(WINDOWS[0])}, in ${MANY_SERIES} series`,
          'Paper',
          'Memory for 1M',
        ],
        rows,
      ),
      run.plot('memory-by-window', {
        title: 'Memory for one series',
        xLabel: 'Samples in the window',
        yLabel: 'KiB',
        lines: [...lines, exact],
      }),
    );
  },
};

function insert(
  name: SketchName,
  values: Float64Array,
  window: number,
  series: number,
): { rate: number; bytes: number } {
  const options = { retention: window * INTERVAL, sketches: [createSketch(name)] };
  const arenas = new Arenas();
  const histograms = Array.from({ length: series }, () => new FlatHistogram(options, arenas));
  const started = performance.now();
  for (let i = 0; i < values.length; i++)
    histograms[i % series].append(Math.floor(i / series) * INTERVAL, values[i]);
  return {
    rate: values.length / (performance.now() - started) / 1000,
    bytes: histograms[0].byteLength,
  };
}
