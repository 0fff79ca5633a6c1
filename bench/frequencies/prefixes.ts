// Heavy prefixes at equal memory: `residual` and `theta` against ResidualSketch.

import { seededRandom } from '../../harness/random.ts';
import { table } from '../../harness/terminal.ts';
import { PREFIX_LENGTHS } from '../../src/sketch/common/prefixes.ts';
import { PublishedResidual } from '../rivals/residual-sketch.ts';
import { best, fed, fitted, mergedRival, mergedSummary, streamedSummary } from './build.ts';
import { hundredths } from './cells.ts';
import { exactPrefixes, type PrefixScore, scorePrefixes } from './exact.ts';
import { evaluatorOf, isProven, OURS } from './ours.ts';

const BLOCKS = [[32], [32, 12], [32, 16], [32, 24], [32, 24, 12], [32, 24, 16], PREFIX_LENGTHS];
/** The share of the threshold at which ResidualSketch pins a prefix. */
export const PIN_SHARE = 0.9;

export function comparePrefixes(values: Float64Array, share: number, budget: number): string {
  const least = share * values.length;
  const truth = exactPrefixes(values, least, PREFIX_LENGTHS);
  const row = (name: string, scores: PrefixScore[], proven: string) => [
    name,
    scores.map(({ f1 }) => hundredths(f1)).join(' / '),
    scores.map(({ error }) => hundredths(error)).join(' / '),
    proven,
  ];

  const ours = (['residual', 'theta'] as const).map((name) => {
    const ways = [streamedSummary, mergedSummary].map((build) =>
      evaluatorOf(fitted(OURS[name], build, values, budget).result, values)(
        'heavy_prefixes',
        share,
      ),
    );
    const scores = ways.map((results) =>
      scorePrefixes(new Map(results.map(({ label, value }) => [label?.value ?? '', value])), truth),
    );
    const proven = ways.map((results) => (results.length > 0 && isProven(results) ? 'yes' : 'no'));
    return row(`\`${name}\``, scores, proven.join(' / '));
  });

  const random = seededRandom(5);
  const create = (lengths: readonly number[], pinAt: number) =>
    new PublishedResidual(budget, { lengths, pinAt }, random);
  const published = [
    (lengths: readonly number[]) => fed(create(lengths, PIN_SHARE * least), values),
    (lengths: readonly number[]) => mergedRival(() => create(lengths, Infinity), values).result,
  ].map((build) =>
    best(
      BLOCKS.map((lengths) =>
        scorePrefixes(build(lengths).heavyPrefixes(least, PREFIX_LENGTHS), truth),
      ),
      ({ f1, error }) => error - f1,
    ),
  );
  return table(
    [`${truth.size} heavy prefixes`, 'F1, %', 'Error, %', 'Proven'],
    [...ours, row('ResidualSketch', published, '–')],
  );
}
