import { expect, test } from 'vitest';
import { quantiles } from '../../../src/series/functions/quantiles.ts';
import { UddSketch } from '../../../src/sketch/udd/udd.ts';
import { fill, flatHistogram, makeSeries } from '../../support/series.ts';
import { countUp } from '../../support/servers.ts';

const STEP = 15_000;

function filledWith(sketch, samples) {
  return fill(
    flatHistogram({ retention: Infinity, bucketsPerSize: 10, sketches: [sketch] }),
    samples,
  );
}

test.each([10, 200])('a graph at %d samples a step keeps at most one merge', (samplesPerStep) => {
  const [sketch, samples] = [new UddSketch(), makeSeries({ shape: 'up', length: 8000 })];
  const histogram = filledWith(sketch, samples);
  const before = histogram.byteLength;
  const [start, step] = [samples.times[0], samplesPerStep * STEP];
  const merger = histogram.slidingMerger({ start, end: Infinity }, step);
  for (const i of countUp(6000 / samplesPerStep)) {
    const window = { start: start + i * step, end: start + i * step + 1000 * STEP };
    expect(quantiles(histogram.view(window, { merger }), sketch, [0.5])[0].value).toBe(1);
  }
  expect(histogram.byteLength - before).toBeLessThan(400);
});

test('a kept merge is exact for as many values as the sketch is set to count', () => {
  const sketch = new UddSketch({ exactValues: 5000 });
  const times = Float64Array.from(countUp(4000), (i) => i * STEP);
  const histogram = filledWith(sketch, { times, values: times.map((_, i) => i) });
  for (const _ of ['cold', 'warm']) {
    const view = histogram.view({ start: 0, end: 4000 * STEP });
    expect(quantiles(view, sketch, [0.5])).toEqual([{ value: 1999.5, low: 1999.5, high: 1999.5 }]);
  }
});
