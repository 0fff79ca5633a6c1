import fc from 'fast-check';
import { integerBetween, normal, seededRandom } from '../../harness/random.ts';
import { Arenas } from '../../src/series/flat/arenas.ts';
import { FlatHistogram } from '../../src/series/flat/flat-histogram.ts';

const pick = (random, options) => options[integerBetween(random, 0, options.length - 1)];

export const FINITE_SHAPES = {
  constant: () => 0.1,
  up: (random) => Number(random() > 0.02),
  fewValues: (random) => integerBetween(random, -3, 3) / 4,
  integers: (random) => Math.floor(300 * random() ** 3),
  signed: (random) => 100 * normal(random),
  latency: (random) => Math.exp(2 * normal(random)),
  tiny: (random) => 1e-300 * random(),
  narrow: (random) => 1e9 + normal(random),
  counter: (random, i) => (i % 1500) * 10 + Math.floor(10 * random()),
  falling: (_, i) => -i * 0.3,
  bursts: (random, i) => (i % 700 < 9 ? 1000 : 1) * (1 + random()),
};

const SHAPES = {
  ...FINITE_SHAPES,
  rareSpecials: (random) =>
    random() < 0.002 ? pick(random, [NaN, Infinity, -Infinity, -0]) : random(),
  someNaN: (random) => (random() < 0.3 ? NaN : random()),
  allNaN: () => NaN,
  someInfinite: (random) => (random() < 0.2 ? Infinity : random()),
};

/** Sketch sizes at which short series get lossy summaries. */
export const SMALL_SIZES = {
  kll: { k: 16 },
  gk: { entries: 8 },
  spline: { bins: 6 },
  qdigest: { nodes: 16 },
  theta: { values: 32, commonest: 8 },
  univ: { exactValues: 32, layers: 8, columns: 32, heavyHitters: 16 },
  elastic: { slots: 16, columns: 32 },
  residual: { prefixes: 8 },
};

const SPACINGS = {
  even: () => 15_000,
  tight: () => 1,
  jittered: (random) => integerBetween(random, 995, 1005),
  irregular: (random) => integerBetween(random, 1, 5000),
  outages: (random) => (random() < 0.01 ? integerBetween(random, 2, 500) : 1) * 1000,
};

export function makeSeries({ shape, spacing = 'even', length, start = 1.7e12, seed = 1 }) {
  const random = seededRandom(seed);
  let time = start;
  const times = new Float64Array(length).map(() => {
    time += SPACINGS[spacing](random);
    return time;
  });
  return { times, values: new Float64Array(length).map((_, i) => SHAPES[shape](random, i)) };
}

/** Arguments for makeSeries. A failure prints these, not thousands of samples. */
export function seriesRecipes(minLength, maxLength) {
  return fc.record({
    shape: fc.constantFrom(...Object.keys(SHAPES)),
    spacing: fc.constantFrom(...Object.keys(SPACINGS)),
    length: fc.integer({ min: minLength, max: maxLength }),
    start: fc.constantFrom(1.7e12, 0, -100_000),
    seed: fc.nat(),
  });
}

let [arenas, made] = [new Arenas(), 0];

/** A histogram of the store's kind. Its memory is collected with that of its neighbours. */
export function flatHistogram(options) {
  if (++made % 100 === 0) arenas = new Arenas();
  return new FlatHistogram(options, arenas);
}

export function fill(histogram, { times, values }) {
  for (const [i, time] of times.entries()) histogram.append(time, values[i]);
  return histogram;
}

/** The first time, last time and count of each of a histogram's buckets. */
export function columnsOf(buckets) {
  const column = (name) => Array.from({ length: buckets.length }, (_, i) => buckets[name](i));
  return {
    firstTimes: column('firstTime'),
    lastTimes: column('lastTime'),
    counts: column('count'),
  };
}
