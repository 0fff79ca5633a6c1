import type { Bounds } from '../../base/estimate.ts';
import { LOG_INVERSE_DELTA } from '../sketch.ts';
import { type Column, type Frequencies, forEachTallied, type Term } from './frequencies.ts';
import { undercountBounds } from './undercount.ts';
import { total } from './value-counts.ts';

/** Bounds on Σ g(f) over the counts f of all values in a window. */
export function sumBounds(frequencies: Frequencies, term: Term, column: Column): Bounds {
  const { slack, rate } = frequencies;
  const listed = frequencies.listed[column];
  const floor = sumOf(listed, term.of);
  const unlisted = frequencies.counts[column] - total(listed);
  if (unlisted === 0) return { low: floor, high: floor };

  if (!term.isConvex) {
    const { low, high } = scaleUp(sampledSum(frequencies, column, term.of), 1, rate);
    return { low: Math.max(floor, low), high: Math.min(floor + unlisted, high) };
  }
  const { low, high } = frequencies.overlap
    ? undercountBounds(frequencies, term, column, floor)
    : boundsByRarity(frequencies, term, column);
  return {
    low: Math.max(floor + unlisted * term.of(1), low),
    high: Math.min(mostConcentrated(listed, unlisted, slack, term), high),
  };
}

/** Bounds Σ g(f) in two parts: values with counts over `slack` are listed, the rest are sampled. */
function boundsByRarity(frequencies: Frequencies, term: Term, column: Column): Bounds {
  const { slack, rate } = frequencies;
  const listed = frequencies.listed[column];
  const rare = scaleUp(
    sampledSum(frequencies, column, (count) => (count <= slack ? term.of(count) : 0)),
    term.of(slack),
    rate,
  );
  const surelyCommon = sumOf(listed, (count) => (count > slack ? term.of(count) : 0));
  const maybeCommon = sumOf(listed, (count) => (count > 0 ? term.of(count + slack) : 0));
  return { low: surelyCommon + rare.low, high: maybeCommon + rare.high };
}

/** An upper bound: a convex sum is largest if unlisted samples go to the most frequent values. */
function mostConcentrated(
  listed: Float64Array,
  unlisted: number,
  slack: number,
  term: Term,
): number {
  let sum = 0;
  let left = unlisted;
  for (const count of listed.slice().sort().reverse()) {
    const extra = Math.min(left, slack);
    sum += term.of(count + extra);
    left -= extra;
  }
  return sum + Math.floor(left / slack) * term.of(slack) + term.of(left % slack);
}

/** Chernoff bounds on a sum of terms, each at most `largest`, from the sum of the sampled ones. */
function scaleUp(seen: number, largest: number, rate: number): Bounds {
  if (rate === 0) return { low: seen, high: Infinity };
  const margin = largest * LOG_INVERSE_DELTA;
  const lowestMean = seen + (2 * margin) / 3 - Math.sqrt((4 * margin ** 2) / 9 + 2 * margin * seen);
  const highestMean = seen + margin + Math.sqrt(margin ** 2 + 2 * margin * seen);
  return { low: Math.max(seen, lowestMean / rate), high: highestMean / rate };
}

function sampledSum(
  frequencies: Frequencies,
  column: Column,
  term: (count: number) => number,
): number {
  let sum = sumOf(frequencies.sampled[column], term);
  forEachTallied(frequencies, (count, values) => {
    sum += values * term(count);
  });
  return sum;
}

function sumOf(counts: Float64Array, term: (count: number) => number): number {
  let sum = 0;
  for (let i = 0; i < counts.length; i++) sum += term(counts[i]);
  return sum;
}
