import type { Labels } from '../model/labels.ts';
import { acceptedValues, labelsTest, type Matcher, valueTest } from '../promql/matcher.ts';

/** Finds items by their labels. */
export class LabelIndex<Item extends { readonly labels: Labels }> {
  readonly #all = new Set<Item>();
  /** By name, then by value. */
  readonly #postings = new Map<string, Map<string, Set<Item>>>();

  add(item: Item): void {
    this.#all.add(item);
    for (const { name, value } of item.labels) {
      const byValue = this.#postings.get(name) ?? new Map<string, Set<Item>>();
      this.#postings.set(name, byValue.set(value, (byValue.get(value) ?? new Set()).add(item)));
    }
  }

  delete(item: Item): void {
    this.#all.delete(item);
    for (const { name, value } of item.labels) {
      const byValue = this.#postings.get(name);
      const items = byValue?.get(value);
      items?.delete(item);
      if (items?.size === 0) byValue?.delete(value);
      if (byValue?.size === 0) this.#postings.delete(name);
    }
  }

  /** Takes the candidates of the most selective matcher, and tests the others on those. */
  select(matchers: readonly Matcher[], dotMatchesNewline: boolean): Item[] {
    let candidates = [this.#all];
    for (const matcher of matchers) {
      const postings = this.#postingsFor(matcher, dotMatchesNewline, sizeOf(candidates));
      if (postings && sizeOf(postings) < sizeOf(candidates)) candidates = postings;
    }
    const matches = labelsTest(matchers, dotMatchesNewline);
    const selected: Item[] = [];
    for (const items of candidates)
      for (const item of items) if (matches(item.labels)) selected.push(item);
    return selected;
  }

  /** Undefined if the matcher also selects items without the label, or would cost over `budget`. */
  #postingsFor(
    matcher: Matcher,
    dotMatchesNewline: boolean,
    budget: number,
  ): Set<Item>[] | undefined {
    const accepts = valueTest(matcher, dotMatchesNewline);
    if (accepts('')) return undefined;
    const byValue = this.#postings.get(matcher.name);
    if (!byValue) return [];
    const listed = acceptedValues(matcher);
    if (!listed && byValue.size > budget) return undefined;
    const values = listed ? new Set(listed) : [...byValue.keys()].filter(accepts);
    return [...values].map((value) => byValue.get(value)).filter((items) => items !== undefined);
  }
}

function sizeOf(sets: readonly Set<unknown>[]): number {
  return sets.reduce((size, set) => size + set.size, 0);
}
