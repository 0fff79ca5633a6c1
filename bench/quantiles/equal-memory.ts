// Every contender on every series, with a summary of the same size.

import { errorOf, mean, median, Statistics } from '../../harness/statistics.ts';
import { table } from '../../harness/terminal.ts';
import { relativeError } from '../../src/base/estimate.ts';
import { figure } from '../text.ts';
import { type Builder, type Contender, OURS, RIVALS, TAILS } from './contenders.ts';
import type { DataSet } from './data.ts';
import { type RankErrors, rankErrors } from './scores.ts';
import { largestWithin } from './size-search.ts';

export const BUDGET = 1024;
const MODES = ['streamed', 'merged'] as const;

interface Score {
  readonly size: number;
  readonly rank: RankErrors;
  /** Relative errors of the value, at each of TAILS. */
  readonly tails: readonly number[];
  readonly provenP99: number;
  /** In milliseconds, for one sample and for one merge. */
  readonly updateTime: number;
  readonly mergeTime: number;
}

/** One series' scores. A contender that cannot merge has no `merged`. */
type Scores = Partial<Record<(typeof MODES)[number], Score>>;

export function equalMemoryTables(sets: readonly DataSet[]): { ranks: string; tails: string } {
  const [ranks, tails]: string[][][] = [[], []];
  for (const contender of [...Object.values(OURS), ...Object.values(RIVALS)]) {
    const bySet = sets.map(({ series }) => series.map((values) => scoresOf(contender, values)));
    const all = bySet.flat();
    const time = (mode: keyof Scores, key: 'updateTime' | 'mergeTime') =>
      shown(1000 * median(all.map((scores) => scores[mode]?.[key] ?? NaN)));
    const [latency, real = []] = ['latency', 'real'].map(
      (wanted) => bySet[sets.findIndex(({ name }) => name === wanted)],
    );
    ranks.push([
      contender.name,
      ...bySet.map((scores) => percentages(scores, ({ rank }) => rank.mean)),
    ]);
    tails.push([
      contender.name,
      ...TAILS.map((_, i) => percentages(latency, (score) => score.tails[i])),
      percentages(real, (score) => score.tails[0]),
      percentages(latency, ({ rank }) => rank.proven),
      percentages(latency, ({ provenP99 }) => provenP99),
      time('streamed', 'updateTime'),
      time('merged', 'mergeTime'),
    ]);
  }
  return {
    ranks: table(['Rank error, %', ...sets.map(({ name }) => name)], ranks),
    tails: table(
      [
        'Error, %',
        'p99',
        'p99.9',
        'Real p99',
        'Proven rank',
        'Proven p99',
        'Update, µs',
        'Merge, µs',
      ],
      tails,
    ),
  };
}

function scoresOf(contender: Contender, values: Float64Array): Scores {
  const exact = new Statistics(values);
  const best = (builders: readonly Builder[], start: number) =>
    builders
      .map((build) => scoreOf(build, start))
      .sort((a, b) => a.rank.mean - b.rank.mean)
      .at(0);

  function scoreOf(build: Builder, start: number): Score {
    const { size, summary } = largestWithin(BUDGET, { ...contender.sizes, start }, (tried) => {
      const started = performance.now();
      const built = build(values, tried);
      return { time: performance.now() - started, ...built };
    });
    const estimates = TAILS.map(summary.quantile);
    const [p99] = estimates;
    return {
      size,
      rank: rankErrors(summary, exact),
      tails: estimates.map(({ value }, i) => errorOf(value, exact.quantile(TAILS[i]))),
      provenP99: relativeError(p99),
      updateTime: summary.time / values.length,
      mergeTime: summary.mergeTime ?? NaN,
    };
  }

  // Merged summaries are quicker to build, so their size starts the search for the streamed one.
  const merged = best(contender.merged, contender.sizes.start);
  return { merged, streamed: best(contender.streamed, merged?.size ?? contender.sizes.start) };
}

/** The mean over some series, streamed and then merged. */
function percentages(all: readonly Scores[], shareOf: (score: Score) => number): string {
  const [streamed, merged] = MODES.map((mode) =>
    shown(100 * mean(all.map(({ [mode]: score }) => (score ? shareOf(score) : NaN)))),
  );
  return streamed === merged ? streamed : `${streamed} / ${merged}`;
}

function shown(value: number): string {
  return Number.isFinite(value) ? figure(Number(value.toFixed(3))) : '–';
}
