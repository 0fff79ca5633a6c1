import { expect, test } from 'vitest';
import { Lstm } from '../../bench/rivals/lstm.ts';
import { BAD_ERROR, CountMin, countsOf, Talent } from '../../bench/rivals/talent.ts';
import { dataset } from '../../harness/datasets.ts';
import { seededRandom } from '../../harness/random.ts';
import { errorOf, mean } from '../../harness/statistics.ts';

test.each([
  ['squared', (output: number) => (output - 1) ** 2 / 2],
  ['logistic', (output: number) => Math.log1p(Math.exp(-output))],
] as const)("the LSTM's gradient of the %s loss is the measured slope", (loss, lossOf) => {
  const [model, inputs, step] = [new Lstm(3, seededRandom(1)), [0.3, -1, 2], 1e-6];
  const gradient = new Float64Array(model.weights.length);
  model.addGradient({ inputs, target: 1 }, loss, gradient);
  const before = lossOf(model.predict(inputs));
  for (const [i, weight] of model.weights.entries()) {
    model.weights[i] = weight + step;
    expect(gradient[i]).toBeCloseTo((lossOf(model.predict(inputs)) - before) / step, 5);
    model.weights[i] = weight;
  }
});

test('TalentSketch beats any fixed verdict, and brings estimates nearer the exact counts', () => {
  const [training, keys] = [1, 2].map((seed) => dataset('zipf', 800, seed));
  const options = { columns: 400, every: 1, steps: 60, random: seededRandom(1) };
  const [models, sketch] = [new Talent([training], options), new CountMin(keys, options.columns)];
  const results = [...countsOf(keys)].map(([key, truth]) => {
    const { isFlagged, count } = models.judge(sketch, key);
    const before = errorOf(sketch.countersOf(key)[0], truth);
    const isBad = before > BAD_ERROR;
    return { isBad, isRight: isFlagged === isBad, before, after: errorOf(count, truth) };
  });
  const meanOf = (key: keyof (typeof results)[number]) =>
    mean(results.map((result) => Number(result[key])));
  expect(meanOf('isRight')).toBeGreaterThan(Math.max(meanOf('isBad'), 1 - meanOf('isBad')));
  expect(meanOf('after')).toBeLessThan(meanOf('before'));
});
