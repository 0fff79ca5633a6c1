// Merges hundreds of theta summaries at once. The result keeps few of their values, so they are
// added up in hash tables, and only those that are kept are sorted.

import { LONG_HASH_RANGE } from '../common/hash.ts';
import { ValueCounter } from '../common/value-counter.ts';
import { type CountColumns, total } from '../common/value-counts.ts';
import {
  hashesBelow,
  type Summary,
  type ThetaSizes,
  TIED_SHARE,
  thresholdOf,
  unsortedHashesBelow,
} from './summary.ts';

/** How many more hashes than needed to aim for, so that chance seldom leaves too few. */
const SPARE = 1.1;

export function fold(
  summaries: readonly Summary<CountColumns>[],
  sizes: ThetaSizes,
): Summary<CountColumns> {
  const count = total(summaries.map((summary) => summary.count));
  const slack = total(summaries.map((summary) => summary.slack));
  const before = thresholdOf(summaries);
  const tables = new ValueCounter(summaries.map(({ table }) => table));
  if (before === LONG_HASH_RANGE && tables.values.length <= sizes.values)
    return {
      count,
      table: tables.sorted(tables.values),
      slack,
      threshold: before,
      hashes: undefined,
    };

  const { kept, dropped } = tables.mostFrequent(
    sizes.commonest,
    Math.ceil(TIED_SHARE * sizes.commonest),
  );
  const { values, counts } = lowestHashes(summaries, before, sizes.values + 1);
  const threshold = values[sizes.values] ?? Math.min(before, LONG_HASH_RANGE - 1);
  const length = values.at(-1) === threshold ? values.length - 1 : values.length;
  const hashes = { values: values.subarray(0, length), counts: counts.subarray(0, length) };
  return { count, table: kept, slack: slack + dropped, threshold, hashes };
}

/** The `most` lowest hashes below `threshold`, with their counts in all the summaries. */
function lowestHashes(
  summaries: readonly Summary<CountColumns>[],
  threshold: number,
  most: number,
): { values: Float64Array; counts: Float64Array } {
  // The longest list may be an earlier fold's. It is sorted already, and has most of the result.
  const sizeOf = ({ hashes }: Summary<CountColumns>) => hashes?.values.length ?? 0;
  const longest = summaries.reduce((a, b) => (sizeOf(b) > sizeOf(a) ? b : a));
  const others = new ValueCounter(
    summaries
      .toSpliced(summaries.indexOf(longest), 1)
      .map((other) =>
        other.hashes ? hashesBelow(threshold, other) : unsortedHashesBelow(threshold, other.table),
      ),
  );
  // Hashes are uniform, so the lowest are below a known cutoff.
  const cutoff = (SPARE * threshold * most) / others.values.length;
  const lowest = others.valuesWhere((hash) => hash < cutoff);
  const sorted = others.sorted(lowest.length >= most ? lowest : others.values);
  return addHashes(hashesBelow(threshold, longest), sorted, most);
}

function addHashes(
  a: CountColumns,
  b: CountColumns,
  most: number,
): { values: Float64Array; counts: Float64Array } {
  const capacity = Math.min(a.values.length + b.values.length, most);
  const [values, counts] = [new Float64Array(capacity), new Float64Array(capacity)];
  let length = 0;
  for (let i = 0, j = 0; length < capacity; length++) {
    const left = i < a.values.length ? a.values[i] : Infinity;
    const right = j < b.values.length ? b.values[j] : Infinity;
    if (left === Infinity && right === Infinity) break;
    values[length] = Math.min(left, right);
    counts[length] = (left <= right ? a.counts[i++] : 0) + (right <= left ? b.counts[j++] : 0);
  }
  return { values: values.subarray(0, length), counts: counts.subarray(0, length) };
}
