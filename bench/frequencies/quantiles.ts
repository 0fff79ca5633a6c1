// Quantiles of the values' counts at equal memory: `theta` against the power-law fit.

import { errorOf, mean, Statistics } from '../../harness/statistics.ts';
import { table } from '../../harness/terminal.ts';
import { PowerLawFit } from '../rivals/power-law.ts';
import { best, fed, fitted, mergedSummary } from './build.ts';
import { short } from './cells.ts';
import { exactCounts } from './exact.ts';
import { evaluatorOf, OURS } from './ours.ts';

const PHIS = [0.5, 0.9, 0.99];
const SHAPES = [32, 64, 128, 256, 512].flatMap((top) =>
  [9, 11].map((precision) => ({ top, precision })),
);

export function compareQuantiles(datasets: Record<string, Float64Array>, budget: number): string {
  const list = (numbers: number[]) => numbers.map(short).join(', ');
  const rows = Object.entries(datasets).map(([name, values]) => {
    const counts = new Statistics(Float64Array.from(exactCounts(values).values()));
    const truth = PHIS.map((phi) => counts.quantile(phi));
    const evaluate = evaluatorOf(fitted(OURS.theta, mergedSummary, values, budget).result, values);
    const ours = PHIS.map((phi) => evaluate('frequency_quantile', phi)[0]);
    const fit = best(
      SHAPES.map((shape) => fed(new PowerLawFit(budget, shape), values).quantiles(PHIS)),
      (guesses) => mean(guesses.map((guess, i) => errorOf(guess, truth[i]))),
    );
    return [
      name,
      list(truth),
      list(ours.map(({ value }) => value)),
      ours.map(({ low, high }) => `${short(low)}–${short(high)}`).join(', '),
      list(fit),
    ];
  });
  const percentiles = PHIS.map((phi) => `p${100 * phi}`).join(', ');
  return table(
    [`Counts' ${percentiles}`, 'Exact', '`theta`, merged', 'Its bounds', 'Power law'],
    rows,
  );
}
