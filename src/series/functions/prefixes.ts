// heavy_prefixes_over_time: hierarchical heavy hitters among IPv4 addresses.

import { bounded, type Estimate, exactly, mapEstimate } from '../../base/estimate.ts';
import { COMPARISON_COST, finish, inBlocks, shouldYield, type Work } from '../../base/work.ts';
import { formatPrefix, isAddress, PREFIX_LENGTHS, prefixOf } from '../../sketch/common/prefixes.ts';
import { total } from '../../sketch/common/value-counts.ts';
import type { FrequencySketch } from '../../sketch/sketch.ts';
import type { WindowView } from '../buckets/window-view.ts';
import { countValues } from './exact.ts';
import { checkResultCount, type Result, type SeriesResult } from './window-function.ts';

/** The samples that are known by their prefix at one level, and by no narrower one. */
interface Level {
  readonly listed: Readonly<Record<'values' | 'inside' | 'outer' | 'expected', ArrayLike<number>>>;
  /** The most samples of one prefix that neither this level nor a narrower one has. */
  readonly slack: number;
}

/** A prefix's listed samples, without those of its reported descendants. */
type Tally = Record<keyof Estimate, number>;

const NOTHING: Level['listed'] = { values: [], inside: [], outer: [], expected: [] };

export function* exactHeavyPrefixes(samples: Float64Array, share: number): Work<SeriesResult> {
  const { values, counts } = yield* countValues(samples);
  const listed = { values, inside: counts, outer: counts, expected: counts };
  const levelAt = (level: number) => ({ listed: level === 0 ? listed : NOTHING, slack: 0 });
  return yield* findHeavy(levelAt, exactly(leastCount(share, samples.length)));
}

export function heavyPrefixes(
  view: WindowView,
  sketch: FrequencySketch,
  share: number,
): SeriesResult {
  const { listed, slack, counts, prefixesAt } = sketch.frequencies(view.parts(sketch), true);
  const unlisted = counts.outer - total(listed.outer);
  const fromAddresses = (level: number) => ({
    listed: level === 0 ? listed : NOTHING,
    slack: Math.min(slack * 256 ** level, unlisted),
  });
  const least = mapEstimate(view.count, (count) => leastCount(share, count));
  return finish(findHeavy(prefixesAt ?? fromAddresses, least));
}

/** The fewest samples that make up a share. The product may round up: 0.07 * 100 is over 7. */
function leastCount(share: number, count: number): number {
  return Math.ceil(share * count * (1 - 2 * Number.EPSILON));
}

/** Goes from the narrowest level to the widest. Each prefix hands on what it does not report. */
function* findHeavy(levelAt: (level: number) => Level, least: Estimate): Work<SeriesResult> {
  const results: Result[] = [];
  let inDoubt = false;
  /** Whether an unlisted prefix may be heavy, and so have taken any samples from its ancestors. */
  let mayLack = false;
  let tallies = new Map<number, Tally>();
  for (const level of PREFIX_LENGTHS.keys()) {
    const { listed, slack } = levelAt(level);
    const addListed = (from: number, to: number) => {
      for (let i = from; i < to; i++)
        if (isAddress(listed.values[i]))
          add(tallies, listed.values[i], listed.expected[i], listed.inside[i], listed.outer[i]);
    };
    yield* inBlocks(listed.values.length, addListed, COMPARISON_COST);

    const parents = new Map<number, Tally>();
    for (const [prefix, tally] of tallies) {
      const [low, high] = [mayLack ? 0 : Math.max(tally.low, 0), tally.high + slack];
      const [isHeavy, mayBeHeavy] = [low >= least.high, high >= least.low];
      const isReported = isHeavy || (mayBeHeavy && tally.value >= least.value);
      inDoubt ||= mayBeHeavy && !isHeavy;
      if (isReported) {
        const label = { name: 'prefix', value: formatPrefix(prefix, level) };
        results.push({ label, estimate: bounded(Math.round(tally.value), low, high) });
        checkResultCount('heavy_prefixes_over_time', results.length);
      }
      // A wider level may still list up to `slack` of a heavy prefix's samples.
      const handedOn = mayBeHeavy ? Math.min(tally.low, 0) - slack : tally.low;
      const parent = prefixOf(prefix, level + 1);
      add(parents, parent, isReported ? 0 : tally.value, handedOn, isHeavy ? 0 : tally.high);
      if (shouldYield(COMPARISON_COST)) yield;
    }
    mayLack ||= slack > 0 && slack >= least.low;
    tallies = parents;
  }
  return { results, inDoubt: inDoubt || mayLack };
}

function add(
  tallies: Map<number, Tally>,
  prefix: number,
  value: number,
  low: number,
  high: number,
): void {
  const tally = tallies.get(prefix) ?? { value: 0, low: 0, high: 0 };
  tally.value += value;
  tally.low += low;
  tally.high += high;
  tallies.set(prefix, tally);
}
