// Our sketches and the rivals at equal memory: the counts of single values, distinct and entropy.

import { seededRandom } from '../../harness/random.ts';
import { errorOf, mean, Statistics } from '../../harness/statistics.ts';
import { table } from '../../harness/terminal.ts';
import { aee } from '../rivals/aee.ts';
import { Elastic, ONE_BYTE_ROW, THREE_WIDE_ROWS } from '../rivals/elastic.ts';
import { ElasticC } from '../rivals/elastic-c.ts';
import { ElasticHH } from '../rivals/elastic-hh.ts';
import { hsac } from '../rivals/hsac.ts';
import { type CounterKind, PLAIN } from '../rivals/parts/counters.ts';
import type { FrequencyRival } from '../rivals/parts/frequency-rival.ts';
import { Saptm } from '../rivals/saptm.ts';
import { Universal } from '../rivals/universal.ts';
import {
  type Built,
  best,
  fed,
  fitted,
  mergedRival,
  mergedSummary,
  streamedSummary,
  timed,
} from './build.ts';
import { hundredths, short } from './cells.ts';
import { exactCounts } from './exact.ts';
import { evaluatorOf, OURS } from './ours.ts';

export const TOP = 100;
const RARE_SAMPLE = 300;
const SHARES = [0.25, 0.5, 0.75];

/** What a sketch says of a series. NaN stands for what it cannot say, here and in a Score. */
interface Answers {
  readonly bytes: number;
  readonly commonest: readonly number[];
  readonly distinct: number;
  readonly entropy: number;
  countOf(value: number): number;
  /** How far apart the proven bounds on a value's count are. */
  widthFor(value: number): number;
}

type Score = Record<
  'top' | 'width' | 'found' | 'rare' | 'distinct' | 'entropy' | 'bytes' | 'update' | 'merge',
  number
>;

interface Contender {
  readonly name: string;
  /** Streamed, and then merged if it can be. */
  measure(truth: Truth, budget: number): Score[];
}

class Truth {
  readonly #counts: Map<number, number>;
  readonly #statistics: Statistics;
  readonly #top: number[];
  /** Spread over the rarer half of the values. */
  readonly #rare: number[];

  constructor(readonly values: Float64Array) {
    this.#counts = exactCounts(values);
    this.#statistics = new Statistics(values);
    const ranked = commonestFirst([...this.#counts.keys()], (value) => this.#countOf(value));
    const rarer = ranked.slice(ranked.length >> 1);
    this.#top = ranked.slice(0, TOP);
    this.#rare = rarer.filter((_, i) => i % Math.ceil(rarer.length / RARE_SAMPLE) === 0);
  }

  score(answers: Answers, { milliseconds, mergeMilliseconds = NaN }: Built<unknown>): Score {
    const least = Math.min(...this.#top.map((value) => this.#countOf(value)));
    const found = answers.commonest.filter((value) => this.#countOf(value) >= least);
    return {
      top: mean(this.#top.map((value) => errorOf(answers.countOf(value), this.#countOf(value)))),
      width: mean(this.#top.map((value) => answers.widthFor(value) / this.#countOf(value))),
      found: found.length / this.#top.length,
      rare: mean(
        this.#rare.map((value) => Math.abs(answers.countOf(value) - this.#countOf(value))),
      ),
      distinct: errorOf(answers.distinct, this.#statistics.distinct),
      entropy: errorOf(answers.entropy, this.#statistics.entropy),
      bytes: answers.bytes,
      update: (1e3 * milliseconds) / this.values.length,
      merge: 1e3 * mergeMilliseconds,
    };
  }

  #countOf(value: number): number {
    return this.#counts.get(value) ?? 0;
  }
}

function ours(name: keyof typeof OURS): Contender {
  const measure: Contender['measure'] = (truth, budget) =>
    [streamedSummary, mergedSummary].map((build) => {
      const built = fitted(OURS[name], build, truth.values, budget);
      const evaluate = evaluatorOf(built.result, truth.values);
      const general = (name: string) =>
        built.result.sketch.specialty ? NaN : evaluate(name)[0].value;
      const answers: Answers = {
        bytes: built.result.bytes.length,
        commonest: evaluate('topk', TOP).map(({ label }) => Number(label?.value)),
        distinct: general('distinct'),
        entropy: general('entropy'),
        countOf: (value) => evaluate('count_eq', value)[0].value,
        widthFor: (value) => mean(evaluate('count_eq', value).map(({ low, high }) => high - low)),
      };
      return truth.score(answers, built);
    });
  return { name: `\`${name}\``, measure };
}

/** Of its shapes, a rival gets the one with the least sum of errors when streamed. */
function rival(name: string, shapes: readonly ((bytes: number) => FrequencyRival)[]): Contender {
  const measure: Contender['measure'] = (truth, budget) => {
    const scoreOf = (built: Built<FrequencyRival>) => truth.score(answersOf(built.result), built);
    const streamed = (create: (bytes: number) => FrequencyRival) =>
      scoreOf(timed(() => fed(create(budget), truth.values)));
    const create = best(shapes, (shape) => {
      const { top, distinct, entropy } = streamed(shape);
      return top + (distinct || 0) + (entropy || 0);
    });
    if (!create(budget).merge) return [streamed(create)];
    return [streamed(create), scoreOf(mergedRival(() => create(budget), truth.values))];
  };
  return { name, measure };
}

function answersOf(sketch: FrequencyRival): Answers {
  return {
    bytes: sketch.byteLength,
    commonest: commonestFirst(sketch.listed(), (value) => sketch.countOf(value)).slice(0, TOP),
    distinct: sketch.distinct?.() ?? NaN,
    entropy: sketch.entropy?.() ?? NaN,
    countOf: (value) => sketch.countOf(value),
    widthFor: () => NaN,
  };
}

function commonestFirst(values: readonly number[], countOf: (value: number) => number): number[] {
  return values
    .map((value) => ({ value, count: countOf(value) }))
    .sort((a, b) => b.count - a.count)
    .map(({ value }) => value);
}

function contenders(): Contender[] {
  const random = seededRandom(4);
  const universal = (name: string, ...kinds: CounterKind[]) =>
    rival(
      name,
      kinds.flatMap((counters) =>
        [8, 11].flatMap((layers) =>
          SHARES.map(
            (listShare) => (bytes: number) => new Universal(bytes, { layers, listShare, counters }),
          ),
        ),
      ),
    );
  return [
    ...(['theta', 'univ', 'elastic'] as const).map(ours),
    rival(
      'Elastic',
      [ONE_BYTE_ROW, THREE_WIDE_ROWS].flatMap((rows) =>
        SHARES.map((share) => (bytes: number) => new Elastic(bytes, share, rows)),
      ),
    ),
    rival(
      'Elastic-C',
      SHARES.map((share) => (bytes) => new ElasticC(bytes, share)),
    ),
    rival('Elastic_HH', [(bytes) => new ElasticHH(bytes)]),
    universal('Universal', PLAIN),
    universal('Universal, AEE', aee(16, random), aee(8, random)),
    universal('Universal, HSAC', hsac(16, random)),
    rival('SAPTM', [(bytes) => new Saptm(bytes, random)]),
  ];
}

/** Two tables. A data set of several series gets their mean. */
export function compareCounts(datasets: Record<string, Float64Array[]>, budget: number): string[] {
  const truths = Object.values(datasets).map((series) => series.map((values) => new Truth(values)));
  const results = contenders().map(({ name, measure }) => ({
    name,
    scores: truths.map((series) => series.map((truth) => measure(truth, budget))),
  }));
  /** The means of one field, streamed and merged. */
  const meansOf = (scores: Score[][][], field: keyof Score) =>
    [0, 1].map((way) =>
      mean(scores.map((series) => mean(series.map((ways) => ways[way]?.[field] ?? NaN)))),
    );
  const pair = (means: number[], format = hundredths) =>
    means.every(Number.isNaN) ? '–' : means.map(format).join(' / ');
  const byDataset = (name: string, scores: Score[][][], field: keyof Score) => [
    name,
    ...scores.map((series) => pair(meansOf([series], field))),
  ];
  return [
    table(
      [`Top ${TOP}: error, %`, ...Object.keys(datasets)],
      [
        ...results.map(({ name, scores }) => byDataset(name, scores, 'top')),
        ...results
          .filter(({ scores }) => !Number.isNaN(scores[0][0][0].width))
          .map(({ name, scores }) => byDataset(`${name} bounds`, scores, 'width')),
      ],
    ),
    table(
      ['Mean', 'KiB', 'Found, %', 'Rare', 'Distinct, %', 'Entropy, %', 'Sample, µs', 'Merge, µs'],
      results.map(({ name, scores }) => [
        name,
        short(meansOf(scores, 'bytes')[0] / 1024),
        pair(meansOf(scores, 'found')),
        pair(meansOf(scores, 'rare'), short),
        pair(meansOf(scores, 'distinct')),
        pair(meansOf(scores, 'entropy')),
        pair(meansOf(scores, 'update'), short),
        short(meansOf(scores, 'merge')[1]),
      ]),
    ),
  ];
}
