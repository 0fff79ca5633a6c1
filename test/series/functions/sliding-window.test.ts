import { expect, test } from 'vitest';
import { SlidingWindow, ThetaSketch, UddSketch } from '../../../src/index.ts';

function windowOf(values, sketches = [new UddSketch(), new ThetaSketch()]) {
  const window = new SlidingWindow({ retention: Infinity, sketches });
  for (const [i, value] of values.entries()) window.append(i * 1000, value);
  return window;
}

const ALL = { start: 0, end: 1e9 };
const PATTERN = [1, 1, 1, 1, 2, 2, 4, 8];

// Once inside the raw samples, and once mostly in buckets.
test.each([1, 1000])('the extra functions give their defined values over %d repeats', (repeats) => {
  const window = windowOf(Array(repeats).fill(PATTERN).flat());
  const of = (name, ...args) => window.evaluate(`${name}_over_time`, ALL, ...args);
  const only = (name, ...args) => of(name, ...args)[0].value;
  expect(only('distinct')).toBe(4);
  expect(only('entropy')).toBeCloseTo(1.75, 12);
  expect(only('l1')).toBe(8 * repeats);
  expect(only('l2')).toBeCloseTo(Math.sqrt(22) * repeats, 9);
  expect(only('sum2')).toBeCloseTo(92 * repeats, 6);
  expect(only('median')).toBe(1.5);
  expect([only('count_le', 2), only('count_gt', 2)]).toEqual([6 * repeats, 2 * repeats]);
  expect([only('share_le', 2), only('share_gt', 2)]).toEqual([0.75, 0.25]);
  expect(of('topk', 3).map(({ label, value }) => [label.value, value / repeats])).toEqual([
    ['1', 4],
    ['2', 2],
    ['4', 1],
  ]);
  expect(of('quantiles', 'phi', 0.25, 1).map(({ label, value }) => [label, value])).toEqual([
    [{ name: 'phi', value: '0.25' }, 1],
    [{ name: 'phi', value: '1' }, 8],
  ]);
});

test('0 and -0 are one value, and so are all NaNs', () => {
  expect(windowOf([0, -0, NaN, NaN]).evaluate('distinct_over_time', ALL)[0].value).toBe(2);
});

test('an evenly spaced series has an exact count in any past window', () => {
  const window = windowOf(Array(50_000).fill(1));
  expect(window.evaluate('count_over_time', { start: 1234_500, end: 7_777_000 })).toEqual([
    { value: 6543, low: 6543, high: 6543, inDoubt: false },
  ]);
});

test('a burst at the edge counts only on its own side of it', () => {
  const window = windowOf(Array.from({ length: 50_000 }, (_, i) => (i === 5000 ? 99 : 1)));
  const maxFrom = (start) => window.evaluate('max_over_time', { start, end: ALL.end })[0];
  expect(maxFrom(5_000_000)).toMatchObject({ value: 99, low: 99, high: 99 });
  expect(maxFrom(5_000_001)).toMatchObject({ value: 1, low: 1 });
});

test('sums survive cancellation and overflow across buckets', () => {
  const cancelling = windowOf([1e100, ...Array(5000).fill(1), -1e100]);
  expect(cancelling.evaluate('sum_over_time', ALL)[0].value).toBe(5000);
  expect(windowOf(Array(5000).fill(1e308)).evaluate('avg_over_time', ALL)[0].value).toBe(1e308);
});

test('misuse is an error that names the cause', () => {
  const window = windowOf(Array(3000).fill(1), []);
  expect(() => window.evaluate('abs', ALL)).toThrow('abs is not a window function');
  expect(() => window.evaluate('quantile_over_time', ALL)).toThrow('takes (scalar, matrix)');
  expect(() => window.evaluate('quantile_over_time', ALL, 0.5)).toThrow(
    'needs a sketch such as udd',
  );
});

test('missing options are named', () => {
  expect(() => new SlidingWindow({ window: 60_000 })).toThrow(/`retention`.*`sketches`/);
});
