import { DAY } from '../../src/base/duration.ts';
import { dataSets } from '../quantiles/data.ts';
import { BUDGET, equalMemoryTables } from '../quantiles/equal-memory.ts';
import { histogramTable, INTERVAL } from '../quantiles/in-histogram.ts';
import type { Section } from '../run.ts';
import { count, paragraphs } from '../text.ts';

export const quantileSketches: Section = {
  name: 'quantile-sketches',
  title: 'Quantile sketches',
  async measure(run) {
    const [length, days, windows] = run.size([7200, 7, 8], [2000, 1, 2]);
    const { ranks, tails } = equalMemoryTables(dataSets(length));
    return paragraphs(
      `Each sketch is sized to fit ${count(length)} samples in ${count(BUDGET)} bytes, a rival by its paper's layout. \`real\` is six Numenta
series, some shorter. A pair is streamed / merged in a tree, from batches of 36. Magnifier gets the whole budget for
each quantile, and the layered q-digest is told the range. \`qdigest\` keeps fractions as \`gk\` does.
The rank error is the mean from p5 to p95.`,
      ranks,
      "The tail's relative error and the most that the bounds allow, on the latency unless marked. Times are medians of all series.",
      tails,
      `At default sizes in a \`SlidingWindow\`, with ${days} days at 15 s: the percentage of ${windows} long windows whose p50 / p99 is
proven within 5%. Memory and time (first / next query) are of the latency.`,
      histogramTable(dataSets((days * DAY) / INTERVAL), windows),
    );
  },
};
