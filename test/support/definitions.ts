// The functions over values' counts, written plainly from their definitions.

import { Statistics } from '../../harness/statistics.ts';
import { countsOf } from './merging.ts';

export const frequencyQuantileOf = (values, phi) =>
  new Statistics(Float64Array.from(countsOf(values).values())).quantile(phi);

/** Each heavy prefix's count, by its label. */
export function heavyPrefixesOf(values, share) {
  const heavy = {};
  let left = [...values].filter((value) => value >>> 0 === value);
  for (const bytes of [4, 3, 2, 1]) {
    const nameOf = (value) =>
      `${[0, 1, 2, 3].map((i) => (i < bytes ? (value >>> (24 - 8 * i)) & 255 : 0)).join('.')}/${8 * bytes}`;
    const names = left.map(nameOf);
    for (const [name, count] of countsOf(names))
      if (count / values.length >= share) heavy[name] = count;
    left = left.filter((_, i) => !(names[i] in heavy));
  }
  return heavy;
}

/** Each steady value's mean count, by its label. The window is (from, to]. */
export function steadyValuesOf({ times, values }, from, to, periods, variance) {
  const byValue = new Map();
  for (const [i, time] of times.entries()) {
    if (time <= from || time > to) continue;
    if (!byValue.has(values[i])) byValue.set(values[i], Array(periods).fill(0));
    byValue.get(values[i])[Math.ceil(((time - from) * periods) / (to - from)) - 1]++;
  }
  const meanOf = (numbers) => numbers.reduce((sum, number) => sum + number) / periods;
  const isSteady = (counts) =>
    !counts.includes(0) && meanOf(counts.map((n) => (n - meanOf(counts)) ** 2)) <= variance + 1e-9;
  return Object.fromEntries(
    [...byValue].filter(([, counts]) => isSteady(counts)).map(([v, counts]) => [v, meanOf(counts)]),
  );
}
