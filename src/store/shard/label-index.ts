import { LRUCache } from 'lru-cache';
import { compareLabels, type Label, type Labels, SharedLabel } from '../../base/labels.ts';
import {
  filtered,
  finish,
  ITEM_COST,
  mapped,
  shouldYield,
  sorted,
  type Work,
  withInserted,
} from '../../base/work.ts';
import {
  acceptedValues,
  type Matcher,
  queryTest,
  valueCost,
  valueTest,
} from '../../promql/matcher.ts';
import { MAX_MATCH_COST } from '../../promql/regex.ts';

const MAX_CACHED_SELECTIONS = 64;
/** The cached selections together may hold this many times as many items as the index. */
const CACHED_PER_ITEM = 4;
const ENTRY_BYTES = 48;

interface Labelled {
  readonly labels: Labels;
}

/** An item's place in the index. It outlives the item, so that a deletion need not search lists. */
interface Entry<Item> extends Labelled {
  /** Unset once it is deleted. */
  item: Item | undefined;
  /** How many items were added before it. */
  readonly serial: number;
}

/** Entries in the order in which they were added. Up to half of them may be deleted ones. */
class EntryList<Item> {
  entries: Entry<Item>[] = [];
  /** How many are not deleted. */
  size = 0;

  add(entry: Entry<Item>): void {
    // A push would reserve room for 17, and many values belong to one item alone.
    if (this.size++ === 0) this.entries = [entry];
    else this.entries.push(entry);
  }

  onDeleted(): void {
    if (2 * --this.size < this.entries.length) this.entries = this.entries.filter(isLive);
  }
}

class Posting<Item> extends EntryList<Item> {
  constructor(readonly label: SharedLabel) {
    super();
  }
}

interface Selection<Item> {
  /** Sorted by labels. */
  readonly entries: readonly Entry<Item>[];
  /** The entries' items. A deletion unsets this, so that it keeps no deleted item in memory. */
  items: readonly Item[] | undefined;
  /** How many items were tested. The next query tests newer ones, so writes never run a regex. */
  readonly tested: number;
}

/** An inverted index from labels to items, with a cache of recent selections. */
export class LabelIndex<Item extends Labelled> {
  /** Memory of the entries and postings, and of the labels that the items share. */
  byteLength = 0;
  #additions = 0;
  #deletions = 0;
  readonly #all = new EntryList<Item>();
  /** By label name, then by value. */
  readonly #postings = new Map<string, Map<string, Posting<Item>>>();
  readonly #selections = new LRUCache<string, Selection<Item>>({ max: MAX_CACHED_SELECTIONS });

  /** Interns labels. The caller must then add an item that has them. */
  share(labels: Labels): Labels {
    return labels.map((label) => this.#postingOf(label).label);
  }

  add(item: Item): void {
    const entry = { labels: item.labels, item, serial: this.#additions++ };
    this.#all.add(entry);
    for (const label of item.labels) this.#postingOf(label).add(entry);
    this.byteLength += ENTRY_BYTES;
  }

  /** Costs a pass over each item's shortest posting, so delete many items at once. */
  deleteAll(items: ReadonlySet<Item>): void {
    if (items.size === 0) return;
    const lists = new Set<EntryList<Item>>();
    for (const { labels } of items) lists.add(this.#shortestList(labels));
    for (const { entries } of lists)
      for (const entry of entries) if (entry.item && items.has(entry.item)) this.#delete(entry);
    for (const selection of this.#selections.values()) selection.items = undefined;
    this.#trimSelections();
  }

  /** Like `selecting`, but runs to the end without yielding. */
  select(matchers: readonly Matcher[], dotMatchesNewline: boolean): readonly Item[] {
    return finish(this.selecting(matchers, dotMatchesNewline));
  }

  /**
   * The matching items, sorted by labels: all that were there at the start and were not deleted by
   * the end. May throw a QueryTooLarge.
   */
  *selecting(matchers: readonly Matcher[], dotMatchesNewline: boolean): Work<readonly Item[]> {
    const key = JSON.stringify([matchers, dotMatchesNewline]);
    const known = this.#selections.peek(key);
    const [tested, deletions] = [this.#additions, this.#deletions];
    if (known?.items && known.tested === tested) return known.items;

    const candidates = known
      ? [this.#addedSince(known.tested)]
      : yield* this.#candidates(matchers, dotMatchesNewline);
    const matches = queryTest(matchers, dotMatchesNewline);
    const found: Entry<Item>[] = [];
    // Leave items added during a yield to the next query, which would otherwise have them twice.
    for (const list of candidates)
      for (const entry of list)
        if (entry.item && entry.serial < tested && (yield* matches(entry.labels)))
          found.push(entry);

    let { entries = [], items } = known ?? {};
    if (!items || found.length > 0) {
      const kept = items ? entries : yield* filtered(entries, isLive, 1);
      entries = yield* withInserted(kept, yield* sorted(found, byLabels), byLabels);
      items = yield* mapped(entries, ({ item }) => item as Item, 1);
    }
    if (deletions !== this.#deletions) items = undefined;
    this.#selections.set(key, { entries, items, tested });
    this.#trimSelections();
    return items ?? (yield* this.selecting(matchers, dotMatchesNewline));
  }

  #delete(entry: Entry<Item>): void {
    entry.item = undefined;
    this.#deletions++;
    this.#all.onDeleted();
    this.byteLength -= ENTRY_BYTES;
    for (const label of entry.labels) {
      const posting = this.#postingOf(label);
      posting.onDeleted();
      if (posting.size > 0) continue;
      const byValue = this.#postings.get(label.name);
      byValue?.delete(label.value);
      if (byValue?.size === 0) this.#postings.delete(label.name);
      this.byteLength -= postingBytes(label);
    }
  }

  #trimSelections(): void {
    let cached = sizeOf([...this.#selections.values()].map(({ entries }) => entries));
    while (cached > CACHED_PER_ITEM * this.#all.size)
      cached -= this.#selections.pop()?.entries.length ?? cached;
  }

  #addedSince(serial: number): Entry<Item>[] {
    const { entries } = this.#all;
    return entries.slice(entries.findLastIndex((entry) => entry.serial < serial) + 1);
  }

  #shortestList(labels: Labels): EntryList<Item> {
    let shortest = this.#all;
    for (const { name, value } of labels) {
      const posting = this.#postings.get(name)?.get(value);
      if (posting && posting.size < shortest.size) shortest = posting;
    }
    return shortest;
  }

  #postingOf(label: Label): Posting<Item> {
    const { name, value } = label;
    const known = this.#postings.get(name)?.get(value);
    if (known) return known;
    const posting = new Posting<Item>(new SharedLabel(name, value));
    this.#postings.set(name, (this.#postings.get(name) ?? new Map()).set(value, posting));
    this.byteLength += postingBytes(label);
    return posting;
  }

  /** The postings of the most selective matcher. */
  *#candidates(matchers: readonly Matcher[], dotMatchesNewline: boolean): Work<Entry<Item>[][]> {
    let [candidates, size] = [[this.#all.entries], this.#all.entries.length];
    for (const matcher of matchers) {
      const postings = yield* this.#postingsFor(matcher, dotMatchesNewline, size);
      if (postings && sizeOf(postings) < size) [candidates, size] = [postings, sizeOf(postings)];
      if (shouldYield(ITEM_COST)) yield;
    }
    return candidates;
  }

  /** Undefined if the matcher also selects items without the label, or would cost over `budget`. */
  *#postingsFor(
    matcher: Matcher,
    dotMatchesNewline: boolean,
    budget: number,
  ): Work<Entry<Item>[][] | undefined> {
    const accepts = valueTest(matcher, dotMatchesNewline);
    if (accepts('')) return undefined;
    const byValue = this.#postings.get(matcher.name);
    if (!byValue) return [];
    const listed = acceptedValues(matcher);
    if (!listed && byValue.size > budget) return undefined;
    const costOf = valueCost(matcher, dotMatchesNewline);
    const postings = new Set<Entry<Item>[]>();
    for (const value of listed ?? byValue.keys()) {
      const [posting, cost] = [byValue.get(value), costOf(value)];
      // The other matchers may yet rule out a value that is too long for this one.
      if (posting && (cost > MAX_MATCH_COST || accepts(value))) postings.add(posting.entries);
      if (shouldYield(ITEM_COST + cost)) yield;
    }
    return [...postings];
  }
}

function isLive({ item }: Entry<unknown>): boolean {
  return item !== undefined;
}

function byLabels(a: Labelled, b: Labelled): number {
  return compareLabels(a.labels, b.labels);
}

/** Memory of a posting: its objects, measured on Node 20, and its text, both plain and as JSON. */
function postingBytes({ name, value }: Label): number {
  return 268 + 2 * (name.length + value.length);
}

function sizeOf(lists: readonly (readonly unknown[])[]): number {
  return lists.reduce((size, { length }) => size + length, 0);
}
