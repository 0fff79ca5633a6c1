// For each frequency paper, the measurement that one of its claims rests on.

import { seededRandom } from '../../harness/random.ts';
import { errorOf, mean, Statistics } from '../../harness/statistics.ts';
import { aee } from '../rivals/aee.ts';
import { CountMin } from '../rivals/count-min.ts';
import { Elastic, ONE_BYTE_ROW, THREE_WIDE_ROWS } from '../rivals/elastic.ts';
import { ElasticC } from '../rivals/elastic-c.ts';
import { ElasticHH } from '../rivals/elastic-hh.ts';
import { HsacCounters } from '../rivals/hsac.ts';
import { type CounterKind, PLAIN, triesUntilSuccess } from '../rivals/parts/counters.ts';
import type { FrequencyRival } from '../rivals/parts/frequency-rival.ts';
import { PowerLawFit } from '../rivals/power-law.ts';
import { PublishedResidual } from '../rivals/residual-sketch.ts';
import { Saptm } from '../rivals/saptm.ts';
import { SteadySketch } from '../rivals/steady-sketch.ts';
import { Universal } from '../rivals/universal.ts';
import { fed, timed } from './build.ts';
import { hundredths, short } from './cells.ts';
import { flooded, zipf } from './data.ts';
import { exactPrefixes, scorePrefixes } from './exact.ts';
import { PIN_SHARE } from './prefixes.ts';
import { cut, RULE, scoreSteadySketch } from './steady.ts';

const KIB = 1024;
export const CLIENTS = 500_000;

/** What stands in for the papers' packet traces. */
export interface Trace {
  readonly values: Float64Array;
  readonly counts: Map<number, number>;
}

export function powerLawError({ values, counts }: Trace): string {
  const phis = Array.from({ length: 10_000 }, (_, i) => (i + 1) / 10_000);
  const exact = new Statistics(Float64Array.from(counts.values()));
  const sketch = new PowerLawFit((1536 + 240 + 5) * KIB, { top: 32_768, precision: 13 });
  const guesses = fed(sketch, values).quantiles(phis);
  return short(mean(phis.map((phi, i) => Math.abs(guesses[i] - exact.quantile(phi)))));
}

export function elasticCGain(trace: Trace): string {
  const gains = [204, 600].map((kibibytes) => {
    const [bytes, share] = [kibibytes * KIB, 150 / kibibytes];
    const original = meanError(new Elastic(bytes, share, THREE_WIDE_ROWS), trace);
    return `${hundredths(1 - meanError(new ElasticC(bytes, share), trace) / original)}% at ${kibibytes} KiB`;
  });
  return gains.join(', ');
}

export function elasticHHGain(trace: Trace): string {
  const least = 1e-4 * trace.values.length;
  const bytes = 100 * KIB;
  const [tailored, original] = [new ElasticHH(bytes), new Elastic(bytes, 0.75, ONE_BYTE_ROW)].map(
    (sketch) => short(100 * meanError(sketch, trace, least)),
  );
  return `${tailored}% against ${original}%, at 100 KiB`;
}

/** As in the paper: networks of /20 to /24, a threshold of 20,000 in 27 million, and no /32 scored. */
export function residualAgainstCoco({ values }: Trace): string {
  const flood = flooded(
    values,
    0.3,
    Array.from({ length: 300 }, (_, i) => 20 + (i % 5)),
  );
  const least = (values.length * 20_000) / 27e6;
  const lengths = Array.from({ length: 21 }, (_, i) => 32 - i);
  const networks = (heavy: Map<string, number>) =>
    new Map([...heavy].filter(([name]) => !name.endsWith('/32')));
  const truth = networks(exactPrefixes(flood, least, lengths));
  const [residual, coco] = [[32, 24, 12], [32]].map((blocks) => {
    const pinAt = blocks.length > 1 ? PIN_SHARE * least : Infinity;
    const sketch = new PublishedResidual(512 * KIB, { lengths: blocks, pinAt }, seededRandom(6));
    return scorePrefixes(networks(fed(sketch, flood).heavyPrefixes(least, lengths)), truth);
  });
  return `F1 ${hundredths(residual.f1)}% against ${hundredths(coco.f1)}%; ${short(coco.error / residual.error)}× less error`;
}

export function steadyPrecision(periods: number): string {
  const precisions = [1, 1.5].map((skew) => {
    const values = zipf(periods * 10_000, skew, CLIENTS);
    const { precision } = scoreSteadySketch(new SteadySketch(50 * KIB, RULE), cut(values, 10_000));
    return `${hundredths(precision)}% on Zipf ${skew}`;
  });
  return precisions.join(', ');
}

/** The trace is repeated, since AEE gains only once a counter has overflowed several times. */
export function aeeSpeedUp({ values }: Trace, repeats: number): string {
  const timeOf = (kind: CounterKind) => {
    const sketch = new CountMin(256 * KIB, kind);
    return timed(() => {
      // `fed` serves every rival, so its call would cost more than a skipped sample does.
      for (let repeat = 0; repeat < repeats; repeat++)
        for (let i = 0; i < values.length; i++) sketch.add(values[i]);
    }).milliseconds;
  };
  return `${short(timeOf(PLAIN) / timeOf(aee(16, seededRandom(7))))}× on ${short((repeats * values.length) / 1e6)} million samples`;
}

export function hsacWorstError(counters: number): string {
  const samples = 1e7;
  const random = seededRandom(8);
  const worst = [11, 14].map((mantissaBits) => {
    const cells = new HsacCounters(counters, mantissaBits, random);
    const errors = Array.from({ length: counters }, (_, cell) => {
      // Most samples leave a counter as it is, so this goes straight to the next that does not.
      for (let seen = 1; seen <= samples; seen += triesUntilSuccess(1 / cells.stepAt(cell), random))
        cells.add(cell, cells.stepAt(cell));
      return errorOf(cells.at(cell), samples);
    });
    return `${hundredths(Math.max(...errors))}%`;
  });
  return `${worst.join(' and ')}, of ${counters} counters`;
}

export function saptmAgainstUniversal({ values, counts }: Trace): string {
  const bytes = 2 * 4096 * 65;
  const exact = timed(() => fed(new Saptm(bytes, seededRandom(9)), values));
  const universal = timed(() =>
    fed(new Universal(bytes, { layers: 16, listShare: 1 / 64, counters: PLAIN }), values),
  );
  for (const [value, count] of counts)
    if (exact.result.countOf(value) !== count) throw new Error(`SAPTM miscounted ${value}`);
  const host = short((exact.result.byteLength - bytes) / KIB / KIB);
  return `Exact, with ${host} MiB on the host; ${short(universal.milliseconds / exact.milliseconds)}× Universal's speed`;
}

/** The mean relative error in the counts of the values with at least `least` samples. */
function meanError(sketch: FrequencyRival, { values, counts }: Trace, least = 1): number {
  fed(sketch, values);
  const errors: number[] = [];
  for (const [value, count] of counts)
    if (count >= least) errors.push(errorOf(sketch.countOf(value), count));
  return mean(errors);
}
