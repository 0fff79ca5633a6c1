// Bounds on how much a table of counts underestimates a convex sum Σ g(f), from a sample of values.
//
// A value's shortfall is r = g(f) - g(l), where l is its count in the table. If each value is
// sampled with probability p, independently of the table, then for any λ below 1 / max r the
// product of 1 - λr over the sample has a mean of at most exp(-pλ Σr). Markov's inequality then
// bounds Σr from above, and the product of 1 + λr bounds it from below. Unlike a bound from the
// sample's variance, this allows for large shortfalls that the sample missed.

import type { Bounds } from '../../base/estimate.ts';
import { type Column, type Frequencies, forEachTallied, type Term } from './frequencies.ts';

/** The values of λ · max r to try. Small ones suit a sample that contains large shortfalls. */
const LAMBDAS = [0.85, 0.3, 0.05];
/** ln(1/δ) for one λ on one side. All of them together hold with 99% confidence. */
const LOG_INVERSE_DELTA = -Math.log(0.01 / (2 * LAMBDAS.length));

/** Bounds on Σ g(f): `listedSum`, which is Σ g(l), plus the bounds on Σr. */
export function undercountBounds(
  frequencies: Frequencies,
  term: Term,
  column: Column,
  listedSum: number,
): Bounds {
  const { listed, sampled, overlap, slack, rate } = frequencies;
  const counts = listed[column];
  const { limit, heavy } = splitOffHeavy(counts, slack, rate, term);
  const largest = term.of(limit + slack) - term.of(limit);

  // Group by shortfall, because most values share a few.
  const seen = new Map<number, number>();
  forEachTallied(frequencies, (count, values) => {
    seen.set(term.of(count), (seen.get(term.of(count)) ?? 0) + values);
  });
  for (let i = 0; i < sampled.values.length; i++) {
    const cell = overlap?.[i] ?? -1;
    const count = cell >= 0 ? counts[cell] : 0;
    const shortfall = term.of(sampled[column][i]) - term.of(count);
    if (count <= limit) seen.set(shortfall, (seen.get(shortfall) ?? 0) + 1);
  }
  const boundBy = (lambda: number) => {
    let logProduct = 0;
    for (const [shortfall, times] of seen)
      logProduct += times * Math.log1p((lambda * shortfall) / largest);
    return ((logProduct - LOG_INVERSE_DELTA) * largest) / (rate * lambda);
  };
  if (largest === 0) return { low: listedSum, high: listedSum + heavy };
  const high = heavy + Math.min(...LAMBDAS.map((lambda) => boundBy(-lambda)));
  return { low: listedSum + Math.max(...LAMBDAS.map(boundBy), 0), high: listedSum + high };
}

/**
 * The most frequent values can have the largest shortfalls, which widens the sample's bound. This
 * picks the cheapest `limit` above which counts are taken at their worst instead, `heavy` in total.
 */
function splitOffHeavy(
  counts: Float64Array,
  slack: number,
  rate: number,
  term: Term,
): { limit: number; heavy: number } {
  let best = { limit: 0, heavy: 0, cost: Infinity };
  let [heavy, worst, previous] = [0, 0, Infinity];
  const ascending = counts.slice().sort();
  for (let i = ascending.length - 1; i >= -1; i--) {
    const count = i >= 0 ? ascending[i] : 0;
    if (count < previous) worst = term.of(count + slack) - term.of(count);
    const cost = heavy + (LOG_INVERSE_DELTA * worst) / rate;
    if (count < previous && cost < best.cost) best = { limit: count, heavy, cost };
    heavy += worst;
    previous = count;
  }
  return best;
}
