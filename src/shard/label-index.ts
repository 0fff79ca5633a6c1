import { compareLabels, type Labels, SharedLabel } from '../model/labels.ts';
import { acceptedValues, labelsTest, type Matcher, valueTest } from '../promql/matcher.ts';

const MOST_KEPT_SELECTIONS = 64;
/** All kept selections together may be this many times as long as the index. */
const KEPT_PER_ITEM = 4;

interface Labelled {
  readonly labels: Labels;
}

interface Posting<Item> {
  readonly label: SharedLabel;
  items: Item[];
}

/** Finds items by their labels. */
export class LabelIndex<Item extends Labelled> {
  /** Of the labels that its items share. */
  byteLength = 0;
  #all: Item[] = [];
  /** By name, then by value. */
  readonly #postings = new Map<string, Map<string, Posting<Item>>>();
  /** Least recently made first. */
  readonly #selections = new Map<
    string,
    { matches(labels: Labels): boolean; items: readonly Item[] }
  >();

  /** The same labels, as objects that other items have too. An item with them must then be added. */
  share(labels: Labels): Labels {
    return labels.map(({ name, value }) => this.#postingOf(name, value).label);
  }

  add(item: Item): void {
    this.#all.push(item);
    for (const { name, value } of item.labels) {
      const posting = this.#postingOf(name, value);
      // A push would reserve room for 17, and many values belong to one item alone.
      if (posting.items.length === 0) posting.items = [item];
      else posting.items.push(item);
    }
    for (const [key, { matches }] of this.#selections)
      if (matches(item.labels)) this.#selections.delete(key);
  }

  /** It takes a pass over all items, so give it many at once. */
  deleteAll(items: ReadonlySet<Item>): void {
    if (items.size === 0) return;
    const stays = (item: Item) => !items.has(item);
    const postings = new Set<Posting<Item>>();
    for (const { labels } of items)
      for (const { name, value } of labels) postings.add(this.#postingOf(name, value));
    for (const posting of postings) {
      posting.items = posting.items.filter(stays);
      if (posting.items.length > 0) continue;
      const { name, value } = posting.label;
      const byValue = this.#postings.get(name);
      byValue?.delete(value);
      if (byValue?.size === 0) this.#postings.delete(name);
      this.byteLength -= postingBytes(name, value);
    }
    this.#all = this.#all.filter(stays);
    this.#selections.clear();
  }

  /** Sorted by labels. */
  select(matchers: readonly Matcher[], dotMatchesNewline: boolean): readonly Item[] {
    const selections = this.#selections;
    const key = JSON.stringify([matchers, dotMatchesNewline]);
    const known = selections.get(key);
    if (known) return known.items;

    const matches = labelsTest(matchers, dotMatchesNewline);
    const items: Item[] = [];
    for (const candidates of this.#candidates(matchers, dotMatchesNewline))
      for (const item of candidates) if (matches(item.labels)) items.push(item);
    items.sort((a, b) => compareLabels(a.labels, b.labels));
    let kept = items.length + sizeOf([...selections.values()].map((selection) => selection.items));
    for (const [oldestKey, oldest] of selections) {
      if (selections.size < MOST_KEPT_SELECTIONS && kept <= KEPT_PER_ITEM * this.#all.length) break;
      selections.delete(oldestKey);
      kept -= oldest.items.length;
    }
    selections.set(key, { matches, items });
    return items;
  }

  #postingOf(name: string, value: string): Posting<Item> {
    const known = this.#postings.get(name)?.get(value);
    if (known) return known;
    const posting = { label: new SharedLabel(name, value), items: [] };
    this.#postings.set(name, (this.#postings.get(name) ?? new Map()).set(value, posting));
    this.byteLength += postingBytes(name, value);
    return posting;
  }

  /** Those of the most selective matcher. */
  #candidates(matchers: readonly Matcher[], dotMatchesNewline: boolean): Item[][] {
    let candidates = [this.#all];
    for (const matcher of matchers) {
      const postings = this.#postingsFor(matcher, dotMatchesNewline, sizeOf(candidates));
      if (postings && sizeOf(postings) < sizeOf(candidates)) candidates = postings;
    }
    return candidates;
  }

  /** Undefined if the matcher also selects items without the label, or would cost over `budget`. */
  #postingsFor(matcher: Matcher, dotMatchesNewline: boolean, budget: number): Item[][] | undefined {
    const accepts = valueTest(matcher, dotMatchesNewline);
    if (accepts('')) return undefined;
    const byValue = this.#postings.get(matcher.name);
    if (!byValue) return [];
    const listed = acceptedValues(matcher);
    if (!listed && byValue.size > budget) return undefined;
    const values = listed ? new Set(listed) : [...byValue.keys()].filter(accepts);
    return [...values].map((value) => byValue.get(value)?.items ?? []);
  }
}

/** Its objects, measured on Node 20, and its text: as it is, and as JSON. */
function postingBytes(name: string, value: string): number {
  return 260 + 2 * (name.length + value.length);
}

function sizeOf(lists: readonly (readonly unknown[])[]): number {
  return lists.reduce((size, { length }) => size + length, 0);
}
