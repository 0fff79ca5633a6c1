import { integerBetween } from '../../harness/random.ts';
import { sliceSamples } from '../../src/base/samples.ts';

/** Cuts the samples at random places, and merges the pieces back in a random tree. */
export function mergedSummary(sketch, samples, random) {
  const { length } = samples.times;
  if (length < 2 || (length < 300 && random() < 0.4)) return sketch.summarize(samples);
  const cut = integerBetween(random, 1, length - 1);
  return sketch.merge(
    mergedSummary(sketch, sliceSamples(samples, 0, cut), random),
    mergedSummary(sketch, sliceSamples(samples, cut, length), random),
    random(),
  );
}

export const partsOf = (...inside) => ({ inside, raw: new Float64Array(0), edges: [] });

export function countsOf(values) {
  const counts = new Map();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return counts;
}
