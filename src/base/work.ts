// Pausable loops and sorts. Work that grows with a query or its data is a generator that yields
// wherever it may be paused. `TimeSlice.run` pauses it there, and stops it if the query has ended.

export type Work<Result> = Generator<void, Result, void>;
/** Work, or just its result if that takes negligible time. */
export type Pausable<Result> = Result | Work<Result>;

/** The cost between yields. Cost is counted in points: one point is the handling of one number. */
const POINTS_PER_YIELD = 2048;
/** The cost of handling an item with labels, in points. */
export const ITEM_COST = 128;
export const COMPARISON_COST = 16;
/** The most points that a loop handles without a chance to yield. */
export const BLOCK = 4096;

/** The longest runs given to the built-in sorts, which cannot pause. */
const ITEM_RUN = 2048;
const NUMBER_RUN = 8 * BLOCK;

let spent = 0;

/** Counts work just done, and says whether to yield: `if (shouldYield(cost)) yield`. */
export function shouldYield(cost: number): boolean {
  spent += cost;
  if (spent < POINTS_PER_YIELD) return false;
  spent = 0;
  return true;
}

/** Counts work in code that cannot yield, so that the enclosing loop yields sooner. */
export function countWork(cost: number): void {
  spent += cost;
}

export function isWork<Result>(work: Pausable<Result>): work is Work<Result> {
  return typeof (work as Partial<Work<Result>> | undefined)?.next === 'function';
}

export function* resultOf<Result>(work: Pausable<Result>): Work<Result> {
  return isWork(work) ? yield* work : work;
}

/** Runs work to its end without pausing. Use it for short work, or outside a query. */
export function finish<Result>(work: Pausable<Result>): Result {
  if (!isWork(work)) return work;
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
  }
}

/** A finished generator, for work that needed no pause. */
const DONE: Work<void> = (function* () {})();

type BlockVisitor = (from: number, to: number) => void;

/** Visits the indexes below `length`, a block at a time. `cost` is the cost of one index. */
export function inBlocks(length: number, visit: BlockVisitor, cost = 1): Work<void> {
  // Most loops are short, and cost less than creating a generator.
  if (spent + length * cost >= POINTS_PER_YIELD) return blocks(length, visit, cost);
  spent += length * cost;
  visit(0, length);
  return DONE;
}

function* blocks(length: number, visit: BlockVisitor, cost: number): Work<void> {
  const size = Math.ceil(BLOCK / cost);
  for (let from = 0; from < length; from += size) {
    const to = Math.min(from + size, length);
    visit(from, to);
    if (shouldYield((to - from) * cost)) yield;
  }
}

export function* someIndex(length: number, test: (index: number) => boolean): Work<boolean> {
  for (let i = 0; i < length; i++) {
    if (test(i)) return true;
    if (shouldYield(1)) yield;
  }
  return false;
}

export function* each<Item>(
  items: Iterable<Item>,
  visit: (item: Item) => void,
  cost = ITEM_COST,
): Work<void> {
  for (const item of items) {
    visit(item);
    if (shouldYield(cost)) yield;
  }
}

export function* mapped<Item, Result>(
  items: readonly Item[],
  map: (item: Item, index: number) => Result,
  cost = ITEM_COST,
): Work<Result[]> {
  const results: Result[] = [];
  for (let i = 0; i < items.length; i++) {
    results.push(map(items[i], i));
    if (shouldYield(cost)) yield;
  }
  return results;
}

export function* filtered<Item>(
  items: readonly Item[],
  test: (item: Item) => boolean,
  cost = ITEM_COST,
): Work<Item[]> {
  const kept: Item[] = [];
  for (let i = 0; i < items.length; i++) {
    if (test(items[i])) kept.push(items[i]);
    if (shouldYield(cost)) yield;
  }
  return kept;
}

/** Like `flat`, but copies each list whole, which is many times faster. */
export function concatenated<Item>(lists: readonly (readonly Item[])[]): Item[] {
  return ([] as Item[]).concat(...lists);
}

/** Groups items by key, in the order in which the keys first appear. */
export function* grouped<Item, Key>(
  items: readonly Item[],
  keyOf: (item: Item) => Key,
): Work<Map<Key, Item[]>> {
  const groups = new Map<Key, Item[]>();
  for (let i = 0; i < items.length; i++) {
    const key = keyOf(items[i]);
    const group = groups.get(key);
    if (group) group.push(items[i]);
    else groups.set(key, [items[i]]);
    if (shouldYield(ITEM_COST)) yield;
  }
  return groups;
}

/** Returns a stably sorted copy. May yield after each comparison, as long labels compare slowly. */
export function sorted<Item>(
  items: readonly Item[],
  compare: (a: Item, b: Item) => number,
  cost = COMPARISON_COST,
): Work<Item[]> {
  return mergeRuns(items.slice(), 1, compare, cost);
}

/** Merges two sorted lists. It searches the first, so it compares little if the second is short. */
export function* withInserted<Item>(
  items: readonly Item[],
  added: readonly Item[],
  compare: (a: Item, b: Item) => number,
): Work<Item[]> {
  const merged: Item[] = [];
  let next = 0;
  for (const item of added) {
    let [low, high] = [next, items.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (compare(items[middle], item) <= 0) low = middle + 1;
      else high = middle;
      if (shouldYield(COMPARISON_COST)) yield;
    }
    while (next < low) merged.push(items[next++]);
    merged.push(item);
  }
  return merged.concat(items.slice(next));
}

/** Like `sorted`, but faster. `compare` must be cheap, such as a subtraction. */
export function* sortedByNumber<Item>(
  items: readonly Item[],
  compare: (a: Item, b: Item) => number,
): Work<Item[]> {
  const runs: Item[] = [];
  for (let from = 0; from < items.length; from += ITEM_RUN) {
    const run = items.slice(from, from + ITEM_RUN).sort(compare);
    runs.push(...run);
    if (shouldYield(run.length * COMPARISON_COST)) yield;
  }
  return items.length > ITEM_RUN
    ? yield* mergeRuns(runs, ITEM_RUN, compare, COMPARISON_COST)
    : runs;
}

/** Sorts numbers, none of them NaN. Returns either `values`, sorted in place, or a new array. */
export function* sortedNumbers(values: Float64Array): Work<Float64Array> {
  for (let from = 0; from < values.length; from += NUMBER_RUN)
    if (shouldYield(values.subarray(from, from + NUMBER_RUN).sort().length)) yield;
  return yield* mergeRuns(values, NUMBER_RUN, (a: number, b: number) => (a > b ? 1 : 0), 1);
}

interface List<Item> {
  [index: number]: Item;
  readonly length: number;
  slice(): List<Item>;
}

/**
 * A pausable merge sort of a list that consists of sorted runs of `run` items. Runs that are in
 * order count as one, since a list often has just a few sorted parts, such as one from each shard.
 */
function* mergeRuns<Item, Items extends List<Item>>(
  list: Items,
  run: number,
  compare: (a: Item, b: Item) => number,
  cost: number,
): Work<Items> {
  let ends: number[] = [];
  for (let at = run; at < list.length; at += run) {
    if (!(compare(list[at - 1], list[at]) <= 0)) ends.push(at);
    if (shouldYield(cost)) yield;
  }
  if (ends.push(list.length) === 1) return list;

  let [source, target] = [list, list.slice() as Items];
  while (ends.length > 1) {
    const merged: number[] = [];
    for (let pair = 0, start = 0; pair < ends.length; pair += 2) {
      const middle = ends[pair];
      const end = ends[Math.min(pair + 1, ends.length - 1)];
      for (let at = start, i = start, j = middle; at < end; at++) {
        const takesLeft = i < middle && (j === end || compare(source[i], source[j]) <= 0);
        target[at] = source[takesLeft ? i++ : j++];
        if (shouldYield(cost)) yield;
      }
      merged.push(end);
      start = end;
    }
    [source, target, ends] = [target, source, merged];
  }
  return source;
}
