import { SMALL_BUCKET } from '../../src/series/buckets/bucket-sizes.ts';
import { compareCounts, TOP } from '../frequencies/counts.ts';
import { flooded, realSeries, zipf } from '../frequencies/data.ts';
import { COUNT_CALLS, compareDefaults, type Trial } from '../frequencies/defaults.ts';
import { comparePrefixes } from '../frequencies/prefixes.ts';
import { compareQuantiles } from '../frequencies/quantiles.ts';
import { compareSteady, RULE } from '../frequencies/steady.ts';
import type { Section } from '../run.ts';
import { count, paragraphs } from '../text.ts';

const BUDGET = 8 * 1024;
const SKEWS = [0.8, 1.3];
const HEAVY_SHARE = 0.01;

const flood = (length: number) => flooded(zipf(length, 1), 0.3, [24, 24, 24, 16, 16, 8]);

export const frequencySketches: Section = {
  name: 'frequency-sketches',
  title: 'Frequency sketches',
  async measure(run) {
    const length = SMALL_BUCKET * run.size(1024, 128);
    const longLength = run.size(400_000, 20_000);
    const windows = run.size(10, 4);
    const skewed = Object.fromEntries(SKEWS.map((skew) => [`Zipf ${skew}`, zipf(length, skew)]));
    const synthetic = { ...skewed, Uniform: zipf(length, 0, 10_000) };
    const real = realSeries().slice(run.size(0, -1));
    const datasets = {
      ...Object.fromEntries(Object.entries(synthetic).map(([name, values]) => [name, [values]])),
      ...(real.length > 0 && { Real: real }),
    };
    const trials: Trial[] = [
      ...SKEWS.map(
        (skew): Trial => ({
          data: `Zipf ${skew}`,
          values: zipf(longLength, skew),
          specialist: 'elastic',
          calls: COUNT_CALLS,
        }),
      ),
      {
        data: 'Flood',
        values: flood(longLength),
        specialist: 'residual',
        calls: [HEAVY_SHARE, 0.025].map((scalar) => ({
          title: `prefixes of ${100 * scalar}%`,
          name: 'heavy_prefixes',
          scalar,
        })),
      },
    ];
    return paragraphs(
      `Each sketch gets ${BUDGET / 1024} KiB for ${count(length)} samples of client addresses, and for each of ${real.length} real metrics. Ours count their packed bytes.
A rival counts its paper's layout, with 4-byte keys, and gets its best shape for each series. **a / b** is streamed / merged
in a tree from batches of ${SMALL_BUCKET}. Ours stream by merging each batch, which the server never does. The "bounds" rows give the
width of the proven bounds, against the true count.`,
      ...compareCounts(datasets, BUDGET),
      `**Found** is the precision of the top ${TOP}. **Rare** is the error, in samples, on the rarer half of the values.
**Sample** is the whole build's time for each sample, and **Merge** that of two full sketches. SAPTM's host map has no limit.`,
      `The functions, at equal memory. In the flood, six networks send 30%, and a prefix is heavy at ${100 * HEAVY_SHARE}%. Steady values have ${RULE.periods} periods and
a variance of ${RULE.variance}, and are scored by precision and recall in percent. SteadySketch gets the memory of our whole histogram.`,
      comparePrefixes(flood(length), HEAVY_SHARE, BUDGET),
      compareQuantiles(synthetic, BUDGET),
      compareSteady(run.size([300, 1000, 10_000], [300, 1000]), windows),
      `At default sizes, in a histogram of ${count(longLength)} samples: the share of ${windows} windows that are proven within 5% with no read of the backend.`,
      compareDefaults(trials, windows),
    );
  },
};
