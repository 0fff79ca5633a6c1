import fc from 'fast-check';
import { expect, test } from 'vitest';
import { integerBetween, seededRandom } from '../../../harness/random.ts';
import { PlainHead } from '../../../src/series/buckets/plain-head.ts';
import { flatHistogram, makeSeries, seriesRecipes } from '../../support/series.ts';

const pairsOf = ({ times, values }) => Array.from(times, (time, i) => [time, values[i]]);

test.each([
  ['plain', () => new PlainHead()],
  ['flat', () => flatHistogram({ retention: 1, sketches: [] }).head],
])('a %s head holds what a sorted array would, through late samples and drops', (_, newHead) => {
  fc.assert(
    fc.property(seriesRecipes(1, 900), fc.constantFrom(0, 10, 400), (recipe, lateness) => {
      const random = seededRandom(recipe.seed);
      const arrivals = pairsOf(makeSeries(recipe))
        .map((pair, i) => ({ pair, at: i + lateness * random() }))
        .sort((a, b) => a.at - b.at);
      const [head, held] = [newHead(), []];
      for (const { pair } of arrivals) {
        head.insert(...pair);
        held.splice(held.findLastIndex(([time]) => time < pair[0]) + 1, 0, pair);
        if (random() > 0.02) continue;
        const [start, end] = [0, 0]
          .map(() => integerBetween(random, held[0][0] - 1, held.at(-1)[0] + 1))
          .sort((a, b) => a - b);
        const within = held.filter(([time]) => start <= time && time <= end);
        expect(pairsOf(head.within({ start, end }))).toEqual(within);
        expect(pairsOf(head.newestWithin({ start, end })).slice(-2)).toEqual(within.slice(-2));
        const count = integerBetween(random, 0, held.length >> 3);
        if (count > 0) head.dropOldest(count);
        held.splice(0, count);
        expect([head.length, head.firstTime]).toEqual([held.length, held[0][0]]);
      }
      expect(pairsOf(head.within({ start: -Infinity, end: Infinity }))).toEqual(held);
    }),
  );
});
