import { describe, expect, test } from 'vitest';
import { fed, mergedRival } from '../../bench/frequencies/build.ts';
import { flooded, withSteadyClients, zipf } from '../../bench/frequencies/data.ts';
import {
  exactCounts,
  exactPrefixes,
  exactSteady,
  scorePrefixes,
} from '../../bench/frequencies/exact.ts';
import { aee } from '../../bench/rivals/aee.ts';
import { CountMin } from '../../bench/rivals/count-min.ts';
import { Elastic, THREE_WIDE_ROWS } from '../../bench/rivals/elastic.ts';
import { ElasticC } from '../../bench/rivals/elastic-c.ts';
import { ElasticHH } from '../../bench/rivals/elastic-hh.ts';
import { hsac } from '../../bench/rivals/hsac.ts';
import { PLAIN } from '../../bench/rivals/parts/counters.ts';
import type { FrequencyRival } from '../../bench/rivals/parts/frequency-rival.ts';
import { PowerLawFit } from '../../bench/rivals/power-law.ts';
import { PublishedResidual } from '../../bench/rivals/residual-sketch.ts';
import { Saptm } from '../../bench/rivals/saptm.ts';
import { SteadySketch } from '../../bench/rivals/steady-sketch.ts';
import { Universal } from '../../bench/rivals/universal.ts';
import { seededRandom } from '../../harness/random.ts';
import { errorOf, mean, Statistics } from '../../harness/statistics.ts';

const values = zipf(3000, 1, 2000);
const counts = exactCounts(values);
const exact = new Statistics(values);
const commonest = [...counts].sort((a, b) => b[1] - a[1]).slice(0, 5);

/** Streamed, and merged if it can be. */
function bothWays(create: () => FrequencyRival): FrequencyRival[] {
  const streamed = fed(create(), values);
  return streamed.merge ? [streamed, mergedRival(create, values).result] : [streamed];
}

const undercounted = (sketch: Pick<FrequencyRival, 'countOf'>) =>
  [...counts].filter(([value, count]) => sketch.countOf(value) < count);

const universal = (counters = PLAIN) =>
  new Universal(8192, { layers: 6, listShare: 0.25, counters });

describe('counts', () => {
  test.each<[string, number, () => FrequencyRival]>([
    ['Elastic', 2048, () => new Elastic(2048, 0.5, THREE_WIDE_ROWS)],
    ['Elastic-C', 2048, () => new ElasticC(2048, 0.5)],
    ['Elastic_HH', 1024, () => new ElasticHH(1024)],
    ['Universal', 8192, universal],
  ])('%s lists and counts the commonest values in %i bytes', (_, bytes, create) => {
    for (const sketch of bothWays(create)) {
      expect(sketch.byteLength).toBeLessThanOrEqual(bytes);
      for (const [value, count] of commonest) {
        expect(sketch.listed()).toContain(value);
        expect(errorOf(sketch.countOf(value), count)).toBeLessThan(0.15);
      }
    }
  });

  test('Elastic, Elastic-C and Count-Min never count too few', () => {
    const sketches = [
      ...bothWays(() => new Elastic(512, 0.5, THREE_WIDE_ROWS)),
      ...bothWays(() => new ElasticC(512, 0.5)),
      fed(new CountMin(512, PLAIN), values),
    ];
    expect(sketches.flatMap(undercounted)).toEqual([]);
  });

  test('Elastic_HH gives a newcomer the rarest count plus one, after as many misses', () => {
    const sketch = fed(new ElasticHH(64), Float64Array.of(1, 2, 3, 4, 5, 6, 7, 8));
    expect(sketch.countOf(8)).toBe(0);
    sketch.add(9);
    expect([sketch.countOf(1), sketch.countOf(9)]).toEqual([0, 2]);
  });

  test('SAPTM is exact, though most values spill to the host', () => {
    for (const sketch of bothWays(() => new Saptm(520, seededRandom(1)))) {
      expect(new Map(sketch.listed().map((value) => [value, sketch.countOf(value)]))).toEqual(
        counts,
      );
      expect(sketch.entropy?.()).toBeCloseTo(exact.entropy, 9);
    }
  });

  test('Universal estimates distinct values and entropy', () => {
    const sketch = fed(universal(), values);
    expect(errorOf(sketch.distinct(), exact.distinct)).toBeLessThan(0.25);
    expect(errorOf(sketch.entropy(), exact.entropy)).toBeLessThan(0.1);
  });
});

describe.each([
  ['AEE', 127, () => aee(8, seededRandom(1))],
  ['HSAC', 63, () => hsac(12, seededRandom(1))],
])('%s counters', (_, limit, kindOf) => {
  const kind = kindOf();
  const countTo = (samples: number) => {
    const counters = kind.create(2);
    for (let i = 0; i < samples; i++) {
      if (!counters.admits()) continue;
      counters.add(0, 1);
      counters.add(1, -1);
    }
    return counters;
  };

  test('are exact while they fit', () => {
    expect([countTo(limit).at(0), countTo(limit).at(1)]).toEqual([limit, -limit]);
  });

  test('are right on average after that, and when merged', () => {
    const trials = Array.from({ length: 50 }, () => {
      const counters = countTo(1500);
      counters.merge(countTo(500));
      return counters;
    });
    expect(errorOf(mean(trials.map((counters) => counters.at(0))), 2000)).toBeLessThan(0.04);
    expect(errorOf(mean(trials.map((counters) => counters.at(1))), -2000)).toBeLessThan(0.04);
  });
});

describe('ResidualSketch', () => {
  const flood = flooded(values, 0.4, [24, 16]);
  const [least, lengths] = [300, [32, 24, 16, 8]];
  const truth = exactPrefixes(flood, least, lengths);
  const create = (bytes: number, pinAt: number) =>
    new PublishedResidual(bytes, { lengths: [32, 24, 16], pinAt }, seededRandom(1));

  test.each([20, 270])('is exact with room for every prefix, pinned at %i', (pinAt) => {
    expect(truth.size).toBe(2);
    expect(fed(create(2 ** 20, pinAt), flood).heavyPrefixes(least, lengths)).toEqual(truth);
  });

  test('finds the networks in little memory, streamed and merged', () => {
    const merged = mergedRival(() => create(4096, Infinity), flood).result;
    for (const sketch of [fed(create(4096, 270), flood), merged]) {
      const { f1, error } = scorePrefixes(sketch.heavyPrefixes(least, lengths), truth);
      expect(f1).toBe(1);
      expect(error).toBeLessThan(0.1);
    }
  });
});

describe('SteadySketch', () => {
  const rule = { periods: 5, variance: 5 };
  const reportsOf = (periods: Float64Array[]) => {
    const sketch = new SteadySketch(2 ** 17, rule);
    return periods.map((period) => {
      sketch.startPeriod();
      return [...period.filter((value) => sketch.add(value))].sort();
    });
  };

  test('reports each steady value once a period, as its ring turns', () => {
    const all = withSteadyClients(values);
    const periods = Array.from({ length: 15 }, (_, i) => all.subarray(200 * i, 200 * (i + 1)));
    const truth = periods.map((period, i) =>
      (i < 5 ? [] : exactSteady(periods.slice(i - 5, i).map(exactCounts), rule))
        .filter((value) => period.includes(value))
        .sort(),
    );
    expect(truth.flat().length).toBeGreaterThan(100);
    expect(reportsOf(periods)).toEqual(truth);
  });

  test('sees through counters that wrap', () => {
    const periods = [254, 257, 255, 258, 256, 1].map((length) => new Float64Array(length).fill(7));
    expect(reportsOf(periods).at(-1)).toEqual([7]);
  });
});

test('the power-law fit gives the quantiles of counts that follow one', () => {
  const ranked = Array.from({ length: 1000 }, (_, i) => Math.round(1000 / (i + 1)));
  const sketch = new PowerLawFit(2 ** 16, { top: 32, precision: 12 });
  for (const [value, count] of ranked.entries()) fed(sketch, new Float64Array(count).fill(value));
  const truth = new Statistics(Float64Array.from(ranked));
  expect(errorOf(sketch.distinct(), 1000)).toBeLessThan(0.05);
  for (const phi of [0.5, 0.9, 0.99, 1])
    expect(errorOf(sketch.quantiles([phi])[0], truth.quantile(phi))).toBeLessThan(0.12);
});
