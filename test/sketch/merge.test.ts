import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../harness/random.ts';
import { sliceSamples } from '../../src/base/samples.ts';
import { DISTINCT, INFORMATION, SQUARE } from '../../src/sketch/common/frequencies.ts';
import { sumBounds } from '../../src/sketch/common/frequency-bounds.ts';
import { total } from '../../src/sketch/common/value-counts.ts';
import { KllSketch } from '../../src/sketch/kll.ts';
import { SamplingSketch } from '../../src/sketch/sampling.ts';
import { FOLD_SCALE } from '../../src/sketch/sketch.ts';
import { thetaHash } from '../../src/sketch/theta/summary.ts';
import { ThetaSketch } from '../../src/sketch/theta/theta.ts';
import { UddSketch } from '../../src/sketch/udd/udd.ts';
import { UnivSketch } from '../../src/sketch/univ/univ.ts';
import { countsOf, mergedSummary, partsOf } from '../support/merging.ts';
import { makeSeries, seriesRecipes } from '../support/series.ts';

function forMerged(sketch, check) {
  fc.assert(
    fc.property(seriesRecipes(1, 2500), (recipe) => {
      const samples = makeSeries(recipe);
      check(mergedSummary(sketch, samples, seededRandom(recipe.seed)), samples);
    }),
  );
}

describe('udd', () => {
  const sketch = new UddSketch();
  // A copy, because the next call reuses a pool's memory.
  const poolOf = (...summaries) => structuredClone(sketch.distribution(partsOf(...summaries)).pool);

  test('merging in any order gives the summary of all the samples at once', () => {
    forMerged(sketch, (merged, samples) => expect(merged).toEqual(sketch.summarize(samples)));
  });

  test('a fold gives the distribution that its summaries give', () => {
    forMerged(sketch, (merged, samples) => {
      const other = sketch.summarize(sliceSamples(samples, 0, 20));
      const folded = sketch.fold(partsOf(merged, other));
      expect(poolOf(folded)).toEqual(poolOf(merged, other));
    });
  });

  test('a few values are counted exactly', () => {
    const samples = makeSeries({ shape: 'fewValues', length: 5000 });
    const { pool } = sketch.distribution(partsOf(sketch.summarize(samples)));
    expect(new Map(Array.from(pool.values, (value, i) => [value, pool.inside[i]]))).toEqual(
      countsOf(samples.values),
    );
  });

  test.each([0.0001, 0.01, 0.5])(
    'any double is in a bin that is within %d of it',
    (relativeError) => {
      const coarse = new UddSketch({ exactValues: 0, bins: 1, relativeError });
      fc.assert(
        fc.property(fc.double(), (value) => {
          // The two infinities never share a bin, which forces every collapse.
          const values = Float64Array.of(value, Infinity, -Infinity);
          const { pool, lowOf, highOf } = coarse.distribution(
            partsOf(coarse.summarize({ values })),
          );
          if (Number.isNaN(value)) return Number.isNaN(lowOf(0));
          const cell = pool.values.findIndex((_, i) => lowOf(i) <= value && value <= highOf(i));
          expect(cell).not.toBe(-1);
          if (!Number.isFinite(value) || Math.abs(value) < 1e-300) return;
          const width =
            (highOf(cell) / 2 - lowOf(cell) / 2) / Math.abs(highOf(cell) / 2 + lowOf(cell) / 2);
          expect(width).toBeLessThanOrEqual(relativeError * 1.000001);
        }),
        { numRuns: 1000 },
      );
    },
  );
});

describe('kll', () => {
  const sketch = new KllSketch({ k: 32 });

  test('weights add up to the count, in bounded space, and ranks keep their stated error', () => {
    const ranks = { checked: 0, wrong: 0 };
    forMerged(sketch, (merged, { values }) => {
      const { pool, rankError } = sketch.distribution(partsOf(merged));
      expect(total(pool.inside)).toBe(values.length);
      expect(pool.values.length).toBeLessThan(3 * 32 + 8 * 8);
      expect(rankError).toBeLessThan(0.3 * values.length + 1);
      pool.values.forEach((value, cell) => {
        const truth = values.filter((other) => other <= value || Number.isNaN(other)).length;
        ranks.checked++;
        if (Math.abs(total(pool.inside, 0, cell + 1) - truth) > rankError) ranks.wrong++;
      });
    });
    expect(ranks.wrong / ranks.checked).toBeLessThan(0.01);
  });
});

describe.each([
  ['theta', new ThetaSketch({ values: 64, commonest: 16 })],
  ['univ', new UnivSketch({ exactValues: 64, layers: 8, columns: 64, heavyHitters: 32 })],
])('%s', (_, sketch) => {
  test('sampled counts are exact, and listed ones are low by at most the slack', () => {
    forMerged(sketch, (merged, { values }) => {
      const truth = countsOf(values);
      for (const summary of [merged, sketch.fold(partsOf(merged))]) {
        const { listed, sampled, overlap, slack, counts } = sketch.frequencies(partsOf(summary));
        expect(counts.inside).toBe(values.length);
        const byHash = new Map([...truth].map(([value, count]) => [thetaHash(value), count]));
        expect([...sampled.inside]).toEqual(
          Array.from(sampled.values, (key) => (overlap ? byHash : truth).get(key)),
        );
        const floors = new Map(Array.from(listed.values, (value, i) => [value, listed.inside[i]]));
        const shortfalls = [...truth].map(([value, count]) => count - (floors.get(value) ?? 0));
        expect(Math.min(...shortfalls)).toBeGreaterThanOrEqual(0);
        expect(Math.max(...shortfalls)).toBeLessThanOrEqual(slack);
      }
    });
  });

  test('a summary is exact while it is a map, and then stops growing', () => {
    forMerged(sketch, (merged, { values }) => {
      const truth = [...countsOf(values).values()];
      expect(merged.length).toBeLessThan(4000);
      if (truth.length > 64) return;
      const frequencies = sketch.frequencies(partsOf(merged));
      expect(frequencies.expectedSum(DISTINCT)).toBe(truth.length);
      expect(frequencies.expectedSum(SQUARE)).toBe(total(truth.map((count) => count ** 2)));
    });
  });
});

test('theta samples the same values however it was merged', () => {
  const sketch = new ThetaSketch({ values: 64, commonest: 16 });
  const sampleOf = (summary) => sketch.frequencies(partsOf(summary)).sampled;
  forMerged(sketch, (merged, samples) =>
    expect(sampleOf(merged)).toEqual(sampleOf(sketch.summarize(samples))),
  );
});

describe("theta's fold", () => {
  const sizes = { values: 16, commonest: 4 };
  const sketch = new ThetaSketch(sizes);

  /** The first piece is an edge, the last is raw, and the others are folded in two steps. */
  function forFolded(check) {
    fc.assert(
      fc.property(seriesRecipes(1, 1200), fc.constantFrom(10, 70), (recipe, size) => {
        const samples = makeSeries(recipe);
        const pieces = [];
        for (let from = 0; from < recipe.length; from += size)
          pieces.push(sliceSamples(samples, from, Math.min(from + size, recipe.length)));
        const [edge, ...inside] = pieces.map((piece) => sketch.summarize(piece));
        const core = sketch.fold(partsOf(...inside.slice(3)));
        const fold = sketch.fold(partsOf(...inside.slice(0, 3), core));
        check(fold, inside, {
          raw: pieces[0].values.slice(0, 5),
          edges: [{ summary: edge, share: 0.3 }],
        });
      }),
    );
  }

  test('has the lowest hashes of its parts, and their counts less at most the slack', () => {
    forFolded((fold, inside) => {
      const [folded, pooled] = [[fold], inside].map((parts) =>
        sketch.frequencies(partsOf(...parts)),
      );
      const length = Math.min(pooled.sampled.values.length, FOLD_SCALE * sizes.values);
      expect(folded.sampled.inside).toHaveLength(length);
      if (pooled.overlap || !folded.overlap) {
        expect(folded.sampled.values).toEqual(pooled.sampled.values.slice(0, length));
        expect(folded.sampled.inside).toEqual(pooled.sampled.inside.slice(0, length));
      }
      const floors = new Map(
        Array.from(folded.listed.values, (v, i) => [v, folded.listed.inside[i]]),
      );
      const losses = Array.from(
        pooled.listed.values,
        (v, i) => pooled.listed.inside[i] - (floors.get(v) ?? 0),
      );
      expect(Math.min(...losses)).toBeGreaterThanOrEqual(0);
      expect(Math.max(...losses)).toBeLessThanOrEqual(folded.slack - pooled.slack);
    });
  });

  test('gives the same sums and bounds when tallied, and wherever its bytes lie', () => {
    let tallies = 0;
    forFolded((fold, _, rest) => {
      const unaligned = Buffer.concat([Buffer.of(0), fold]).subarray(1);
      const plain = sketch.frequencies({ ...rest, inside: [unaligned] });
      const tallied = sketch.frequencies({ ...rest, inside: [fold] }, true);
      if (total(tallied.tallied ?? []) > 0) tallies++;
      for (const term of [DISTINCT, SQUARE, INFORMATION]) {
        const figuresOf = (frequencies) => [
          frequencies.expectedSum(term),
          ...['inside', 'outer'].flatMap((column) =>
            Object.values(sumBounds(frequencies, term, column)),
          ),
        ];
        expect(figuresOf(tallied)).toEqual(
          figuresOf(plain).map((value) => expect.closeTo(value, 4)),
        );
      }
    });
    expect(tallies).toBeGreaterThan(0);
  });

  test('merges like any other summary', () => {
    forFolded((fold, inside, { edges: [{ summary }] }) => {
      const sampleOf = (merged) => sketch.frequencies(partsOf(merged)).sampled;
      const stepwise = inside.reduce((older, newer) => sketch.merge(older, newer), summary);
      expect(sampleOf(sketch.merge(summary, fold))).toEqual(sampleOf(stepwise));
    });
  });
});

describe('sampling', () => {
  const sketch = new SamplingSketch();

  test('merging keeps the samples that one pass would', () => {
    forMerged(sketch, (merged, samples) =>
      expect(sketch.kept(merged)).toEqual(sketch.kept(sketch.summarize(samples))),
    );
  });

  test('keeps a tenth of the samples by default', () => {
    const { times } = sketch.kept(sketch.summarize(makeSeries({ shape: 'up', length: 100_000 })));
    expect(times.length / 100_000).toBeCloseTo(0.1, 2);
  });
});
