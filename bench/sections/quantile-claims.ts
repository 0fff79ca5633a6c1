import { normal } from '../../harness/random.ts';
import { mean, Statistics } from '../../harness/statistics.ts';
import { table } from '../../harness/terminal.ts';
import { type Builder, layeredStream, OURS, RIVALS } from '../quantiles/contenders.ts';
import { drawn, KINDS } from '../quantiles/data.ts';
import { type RankErrors, rankErrors } from '../quantiles/scores.ts';
import { largestWithin, type SizeRange } from '../quantiles/size-search.ts';
import { PSquare } from '../rivals/p-square.ts';
import type { Section } from '../run.ts';
import { count, figure } from '../text.ts';

/** The paper, its claim, and what was measured. */
type Row = [string, string, string];

const CHUNKS = 16;

export const quantileClaims: Section = {
  name: 'quantile-claims',
  title: "The quantile papers' claims",
  async measure(run) {
    const length = run.size(2 ** 17, 2 ** 13);
    return table(
      ['Paper', 'Claim', 'Measured'],
      [spline(length), greenwaldKhanna(), qdigest(length / 2), pSquare(), magnifier(length / 2)],
      3,
    );
  },
};

function spline(length: number): Row {
  const lengths = [length / 16, length];
  const [short, long] = lengths.map((samples) => {
    const values = KINDS.smooth(samples, 1);
    const [ofKll, ofSpline] = [OURS.kll, OURS.spline].map(
      ({ sizes, mergedFrom }) =>
        errorsWithin(1600, sizes, mergedFrom(samples / CHUNKS), values).mean,
    );
    return `${figure(ofKll / ofSpline)} times at ${count(samples)}`;
  });
  return [
    'SplineSketch',
    'Rank error 10 to 1,000 times below KLL',
    `In 1.6 kB, ${short} normal samples and ${long}. The paper has 10⁸, and so less noise in a bin.`,
  ];
}

function greenwaldKhanna(): Row {
  const [size, levels] = [256, 7];
  const values = KINDS.latency(size * 2 ** levels, 1);
  const summary = OURS.gk.mergedFrom(size)(values, size + 1);
  const { worst, proven } = rankErrors(summary, new Statistics(values));
  return [
    'Greenwald-Khanna',
    `A prune to B entries adds at most 1/2B: ${share(levels / (2 * size))} for ${levels} prunes to ${size}`,
    `At worst ${share(worst)}, and ${share(proven)} proven.`,
  ];
}

function qdigest(length: number): Row {
  const [precision, layers] = [16, 4];
  const values = KINDS.integers(length, 1);
  const layered = layeredStream(layers)(values, precision);
  const { worst } = rankErrors(layered, new Statistics(values));
  const { sizes, mergedFrom } = OURS.qdigest;
  const eager = errorsWithin(layered.bytes, sizes, mergedFrom(length / CHUNKS), values);
  return [
    'q-digest',
    'Layers keep ranks within ε, in asymptotically less space than the eager form',
    `At ε = ${share(1 / precision)}, ${layers} layers err by ${share(worst)} in ${count(layered.bytes)} bytes. In those the eager form proves ${share(eager.proven)}: the paper's constants are not tuned.`,
  ];
}

function pSquare(): Row {
  const [runs, length] = [200, 1000];
  const laws = [
    { make: drawn((random) => -Math.log(1 - random())), median: Math.LN2 },
    { make: drawn(normal), median: 0 },
    { make: drawn((random) => Math.exp(normal(random))), median: 1 },
    { make: drawn((random) => random()), median: 0.5 },
  ];
  const ratios = laws.map(({ make, median }) => {
    const [ofMarkers, ofSorting]: number[][] = [[], []];
    for (let seed = 1; seed <= runs; seed++) {
      const values = make(length, seed);
      const markers = PSquare.forQuantile(0.5);
      for (const value of values) markers.add(value);
      ofMarkers.push((markers.quantile(0.5) - median) ** 2);
      ofSorting.push((new Statistics(values).quantile(0.5) - median) ** 2);
    }
    return mean(ofMarkers) / mean(ofSorting);
  });
  const [least, most] = [Math.min(...ratios), Math.max(...ratios)].map((ratio) => ratio.toFixed(2));
  return [
    'P²',
    "A median's squared error is close to that of sorting",
    `${least} to ${most} times it, on its four distributions.`,
  ];
}

function magnifier(length: number): Row {
  const pareto = drawn((random) => 1 / (1 - random()));
  const [steady, drifting] = [pareto, KINDS.drifting].map((make) => {
    const values = make(length, 1);
    const [theirs, ofKll] = [RIVALS.magnifier, OURS.kll].map(({ sizes, streamed, merged }) => {
      const builders = merged.length > 0 ? merged : streamed;
      return Math.min(...builders.map((build) => errorsWithin(10_240, sizes, build, values).mean));
    });
    return `${share(theirs)} against ${share(ofKll)}`;
  });
  return [
    'MagnifierSketch',
    'For one key in 10 KB, rank error like that of KLL',
    `${steady} on Pareto data, and ${drifting} with drift: it remembers only recent batches.`,
  ];
}

function errorsWithin(
  budget: number,
  sizes: SizeRange,
  build: Builder,
  values: Float64Array,
): RankErrors {
  const { summary } = largestWithin(budget, sizes, (size) => build(values, size));
  return rankErrors(summary, new Statistics(values));
}

function share(value: number): string {
  return `${figure(100 * value)}%`;
}
