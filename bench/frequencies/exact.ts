// Exact answers from their definitions, and how to score a set against them.

import { errorOf, mean } from '../../harness/statistics.ts';
import { networkOf, prefixName } from '../rivals/parts/networks.ts';
import type { SteadyRule } from '../rivals/steady-sketch.ts';

export function exactCounts(values: Float64Array): Map<number, number> {
  const counts = new Map<number, number>();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return counts;
}

/** At each length, from 32 down, a prefix with `least` samples is reported and takes them away. */
export function exactPrefixes(
  addresses: Float64Array,
  least: number,
  lengths: readonly number[],
): Map<string, number> {
  const heavy = new Map<string, number>();
  let left = new Uint32Array(addresses).sort();
  for (const length of lengths) {
    let kept = 0;
    for (let from = 0, to = 0; from < left.length; from = to) {
      const network = networkOf(left[from], length);
      while (to < left.length && networkOf(left[to], length) === network) to++;
      if (to - from >= least) heavy.set(prefixName(network, length), to - from);
      else for (let i = from; i < to; i++) left[kept++] = left[i];
    }
    left = left.subarray(0, kept);
  }
  return heavy;
}

/** The values that are in every period, with counts of at most the rule's variance. */
export function exactSteady(periods: readonly Map<number, number>[], rule: SteadyRule): number[] {
  return [...periods[0].keys()].filter((value) => {
    if (!periods.every((period) => period.has(value))) return false;
    const counts = periods.map((period) => period.get(value) ?? 0);
    const centre = mean(counts);
    return mean(counts.map((count) => (count - centre) ** 2)) <= rule.variance + 1e-9;
  });
}

/** Adds up how well reported sets match the true ones. */
export class Matches {
  #right = 0;
  #reported = 0;
  #true = 0;

  add<Item>(reported: Iterable<Item>, truth: Iterable<Item>): this {
    const [ours, theirs] = [new Set(reported), new Set(truth)];
    for (const item of ours) this.#right += Number(theirs.has(item));
    this.#reported += ours.size;
    this.#true += theirs.size;
    return this;
  }

  get precision(): number {
    return this.#right / this.#reported;
  }

  get recall(): number {
    return this.#right / this.#true;
  }

  get f1(): number {
    return (2 * this.#right) / (this.#reported + this.#true);
  }
}

export interface PrefixScore {
  readonly f1: number;
  /** The mean error in the counts of the prefixes that were rightly reported. */
  readonly error: number;
}

export function scorePrefixes(
  reported: Map<string, number>,
  truth: Map<string, number>,
): PrefixScore {
  const errors = [...reported].flatMap(([prefix, count]) => {
    const exact = truth.get(prefix);
    return exact ? errorOf(count, exact) : [];
  });
  return { f1: new Matches().add(reported.keys(), truth.keys()).f1, error: mean(errors) };
}
