import { type ByteReader, type ByteWriter, bitLength } from '../../base/bytes.ts';
import { readValues, writeValues } from '../../base/number-codec.ts';

/**
 * How often each value occurs. Values ascend, with NaN lowest as in Prometheus's quantiles. 0 and
 * -0 are one value, and so are all NaNs. Counts are positive.
 */
export interface ValueCounts {
  readonly values: number[];
  readonly counts: number[];
}

/** ValueCounts that are only read, so they may be in typed arrays. */
export interface CountColumns {
  readonly values: readonly number[] | Float64Array;
  readonly counts: readonly number[] | Float64Array;
}

export function emptyValueCounts(): ValueCounts {
  return { values: [], counts: [] };
}

export function precedes(a: number, b: number): boolean {
  return a < b || (Number.isNaN(a) && !Number.isNaN(b));
}

/** `precedes`, for a sort. */
export function compareValues(a: number, b: number): number {
  return Number(precedes(b, a)) - Number(precedes(a, b));
}

/** Adds a count for a value that is no lower than any added before. */
export function appendCount({ values, counts }: ValueCounts, value: number, count: number): void {
  const last = values.length - 1;
  if (last >= 0 && !precedes(values[last], value)) counts[last] += count;
  else {
    values.push(value);
    counts.push(count);
  }
}

/** Returns a sorted copy, with NaN lowest. */
export function sortedValues(values: Float64Array): Float64Array {
  const sorted = values.slice().sort();
  let numbers = sorted.length;
  while (numbers > 0 && Number.isNaN(sorted[numbers - 1])) numbers--;
  const nans = sorted.length - numbers;
  return nans === 0 ? sorted : sorted.copyWithin(nans, 0, numbers).fill(NaN, 0, nans);
}

const sortBuffer = new Float64Array(48);

/** Insertion sort into a reused array: faster than a native sort for a new bucket's few values. */
function sortFew(values: Float64Array): Float64Array {
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    let place = i;
    for (; place > 0 && precedes(value, sortBuffer[place - 1]); place--)
      sortBuffer[place] = sortBuffer[place - 1];
    sortBuffer[place] = value;
  }
  return sortBuffer;
}

export function valueCountsOf(values: Float64Array): ValueCounts {
  const sorted = values.length <= sortBuffer.length ? sortFew(values) : sortedValues(values);
  const list = emptyValueCounts();
  for (let i = 0; i < values.length; i++) appendCount(list, sorted[i] + 0, 1);
  return list;
}

export function addValueCounts(a: CountColumns, b: CountColumns): ValueCounts {
  const sum = emptyValueCounts();
  let i = 0;
  let j = 0;
  while (i < a.values.length && j < b.values.length) {
    if (precedes(b.values[j], a.values[i])) appendCount(sum, b.values[j], b.counts[j++]);
    else appendCount(sum, a.values[i], a.counts[i++]);
  }
  for (; i < a.values.length; i++) appendCount(sum, a.values[i], a.counts[i]);
  for (; j < b.values.length; j++) appendCount(sum, b.values[j], b.counts[j]);
  return sum;
}

/** Adds up many lists by a merge sort in two flat buffers: a query may have 100,000s of entries. */
export function sumValueCounts<List extends CountColumns>(
  lists: readonly List[],
): List | ValueCounts {
  if (lists.length <= 3)
    return lists
      .slice(1)
      .reduce<List | ValueCounts>(addValueCounts, lists[0] ?? emptyValueCounts());
  const size = total(lists.map(({ values }) => values.length));
  let source: Runs = { values: new Float64Array(size), counts: new Float64Array(size), ends: [0] };
  let target: Runs = { values: new Float64Array(size), counts: new Float64Array(size), ends: [0] };
  for (const { values, counts } of lists) {
    const start = source.ends[source.ends.length - 1];
    source.values.set(values, start);
    source.counts.set(counts, start);
    source.ends.push(start + values.length);
  }
  for (; source.ends.length > 2; [source, target] = [target, source]) mergePairs(source, target);
  const sum = emptyValueCounts();
  for (let i = 0; i < source.ends[1]; i++) {
    sum.values.push(source.values[i]);
    sum.counts.push(source.counts[i]);
  }
  return sum;
}

/** ValueCounts laid end to end. Run i is [ends[i], ends[i + 1]), and ends[0] is 0. */
interface Runs {
  readonly values: Float64Array;
  readonly counts: Float64Array;
  ends: number[];
}

function mergePairs({ values, counts, ends }: Runs, target: Runs): void {
  const { values: mergedValues, counts: mergedCounts } = target;
  target.ends = [0];
  for (let run = 1, length = 0; run < ends.length; run += 2) {
    const middle = ends[run];
    const end = ends[run + 1] ?? middle;
    for (let i = ends[run - 1], j = middle; i < middle || j < end; length++) {
      const takesLeft = j === end || (i < middle && !precedes(values[j], values[i]));
      const takesRight = i === middle || (j < end && !precedes(values[i], values[j]));
      mergedValues[length] = values[takesLeft ? i : j];
      mergedCounts[length] = (takesLeft ? counts[i++] : 0) + (takesRight ? counts[j++] : 0);
    }
    target.ends.push(length);
  }
}

/** The entries that pass a test, and the others. */
export function splitValueCounts(
  { values, counts }: ValueCounts,
  passes: (value: number, count: number) => boolean,
): [ValueCounts, ValueCounts] {
  const [passed, failed] = [emptyValueCounts(), emptyValueCounts()];
  for (let i = 0; i < values.length; i++)
    appendCount(passes(values[i], counts[i]) ? passed : failed, values[i], counts[i]);
  return [passed, failed];
}

/** Binary search in values that ascend as those of ValueCounts do. -1 if it is not there. */
export function indexOfValue(values: ArrayLike<number>, value: number): number {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (precedes(values[middle], value)) low = middle + 1;
    else high = middle;
  }
  return low < values.length && !precedes(value, values[low]) ? low : -1;
}

export function filterValueCounts(
  list: CountColumns,
  keep: (value: number, count: number) => boolean,
): ValueCounts {
  const kept = emptyValueCounts();
  list.values.forEach((value, i) => {
    if (keep(value, list.counts[i])) appendCount(kept, value, list.counts[i]);
  });
  return kept;
}

/** Looks up the count of each of `values`, which must ascend. */
export function countsAt(list: CountColumns, values: ArrayLike<number>): Float64Array {
  const counts = new Float64Array(values.length);
  for (let i = 0, j = 0; i < values.length && j < list.values.length; ) {
    if (precedes(values[i], list.values[j])) i++;
    else if (precedes(list.values[j], values[i])) j++;
    else counts[i++] = list.counts[j++];
  }
  return counts;
}

export function total(counts: ArrayLike<number>, from = 0, to = counts.length): number {
  let sum = 0;
  for (let i = from; i < to; i++) sum += counts[i];
  return sum;
}

/** Keeps the `size` most frequent values, lowest first on ties. `dropped` is the next count. */
export function mostFrequent<List extends CountColumns>(
  list: List,
  size: number,
  maxTies = size,
): { kept: List | ValueCounts; dropped: number } {
  if (list.values.length <= size) return { kept: list, dropped: 0 };
  const descending = Float64Array.from(list.counts).sort().reverse();
  const dropped = descending[size];
  let ties = Math.min(size - descending.indexOf(dropped), maxTies);
  const kept = filterValueCounts(
    list,
    (_, count) => count > dropped || (count === dropped && ties-- > 0),
  );
  return { kept, dropped };
}

/** Layout: the number of values, the values, and their counts. */
export function writeValueCounts(writer: ByteWriter, { values, counts }: CountColumns): void {
  writer.varint(values.length);
  writeValues(writer, values);
  writeCounts(writer, counts);
}

export function readValueCounts(reader: ByteReader): ValueCounts {
  const length = reader.varint();
  if (length > readBuffer.length) readBuffer = new Float64Array(2 * length);
  readValues(reader, readBuffer, 0, length);
  const values: number[] = [];
  for (let i = 0; i < length; i++) values.push(readBuffer[i]);
  return { values, counts: readCounts(reader, length) };
}

let readBuffer = new Float64Array(256);

/** Layout: 0 if every count is 1. Otherwise 1 + the Exp-Golomb order, then the codes. */
export function writeCounts(writer: ByteWriter, counts: CountColumns['counts']): void {
  let [max, bits] = [1, 0];
  for (const count of counts) {
    max = Math.max(max, count);
    bits += bitLength(count - 1);
  }
  const order = Math.floor(bits / counts.length);
  writer.varint(max > 1 ? 1 + order : 0);
  if (max > 1) for (const count of counts) writer.golomb(count - 1, order);
  writer.align();
}

export function readCounts(reader: ByteReader, length: number): number[] {
  const order = reader.varint() - 1;
  const counts = new Array<number>(length).fill(1);
  for (let i = 0; order >= 0 && i < length; i++) counts[i] += reader.golomb(order);
  reader.align();
  return counts;
}
