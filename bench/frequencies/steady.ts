// Steady values at equal memory: the histogram's buckets against SteadySketch.

import { table } from '../../harness/terminal.ts';
import { type SteadyRule, SteadySketch } from '../rivals/steady-sketch.ts';
import { best, fed } from './build.ts';
import { hundredths, short } from './cells.ts';
import { withSteadyClients, zipf } from './data.ts';
import { exactCounts, exactSteady, Matches } from './exact.ts';
import { CachedSeries } from './histogram.ts';

/** The paper's. */
export const RULE: SteadyRule = { periods: 5, variance: 5 };
const FILTER_SHARES = [0.1, 0.2, 0.4];

export function compareSteady(periodLengths: readonly number[], windows: number): string {
  const scores = ({ precision, recall }: Matches) => [precision, recall].map(hundredths).join(', ');
  const rows = periodLengths.map((length) => {
    const periods = cut(withSteadyClients(zipf((RULE.periods + windows) * length, 1)), length);
    const counts = periods.map(exactCounts);
    const series = new CachedSeries('theta', RULE.periods * length);
    const ours = new Matches();
    let proven = 0;
    for (const [i, period] of periods.slice(0, -1).entries()) {
      fed(series, period);
      if (i + 1 < RULE.periods) continue;
      const { results, isProven } = series.ask(
        'steady_values',
        RULE.periods * length,
        RULE.periods,
        RULE.variance,
      );
      const truth = exactSteady(counts.slice(i + 1 - RULE.periods, i + 1), RULE);
      ours.add(
        results.map(({ label }) => Number(label?.value)),
        truth,
      );
      proven += Number(isProven);
    }
    const published = best(
      FILTER_SHARES.map((share) =>
        scoreSteadySketch(new SteadySketch(series.byteLength, RULE, share), periods),
      ),
      ({ f1 }) => -f1,
    );
    return [
      String(length),
      short(series.byteLength / 1024),
      hundredths(proven / windows),
      scores(ours),
      scores(published),
    ];
  });
  return table(['Steady: samples a period', 'KiB', 'Proven, %', '`theta`', 'SteadySketch'], rows);
}

/** SteadySketch reports a value when it next occurs, so one that does not is not held against it. */
export function scoreSteadySketch(sketch: SteadySketch, periods: readonly Float64Array[]): Matches {
  const counts = periods.map(exactCounts);
  const matches = new Matches();
  for (const [i, period] of periods.entries()) {
    const reported = period.filter((value) => sketch.add(value));
    sketch.startPeriod();
    if (i < RULE.periods) continue;
    const truth = exactSteady(counts.slice(i - RULE.periods, i), RULE);
    matches.add(
      reported,
      truth.filter((value) => counts[i].has(value)),
    );
  }
  return matches;
}

export function cut(values: Float64Array, length: number): Float64Array[] {
  return Array.from({ length: values.length / length }, (_, i) =>
    values.subarray(i * length, (i + 1) * length),
  );
}
