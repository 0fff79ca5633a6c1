import { hashNumber } from './hash.ts';
import { type CountColumns, sortedValues, total } from './value-counts.ts';

/** Adds up lists of counts in a hash table, for when little of the sum has to be sorted. */
export class ValueCounter {
  /** In the order in which the lists first have them. */
  readonly values: Float64Array;
  readonly #counts: Float64Array;
  /** For each slot, 1 + the index of its value, or 0. A taken slot sends a value to the next. */
  readonly #slots: Int32Array;

  /** The lists need not be sorted, but must not have -0. */
  constructor(lists: readonly CountColumns[]) {
    const most = total(lists.map(({ values }) => values.length));
    this.values = new Float64Array(most);
    this.#counts = new Float64Array(most);
    this.#slots = new Int32Array(2 ** Math.ceil(Math.log2(2 * most + 1)));
    let length = 0;
    for (const list of lists) length = this.#add(list, length);
    this.values = this.values.subarray(0, length);
  }

  valuesWhere(keep: (value: number, count: number) => boolean): Float64Array {
    const { values } = this;
    const kept: number[] = [];
    for (let i = 0; i < values.length; i++)
      if (keep(values[i], this.#counts[i])) kept.push(values[i]);
    return new Float64Array(kept);
  }

  /** The counts of some of `values`, in the order of ValueCounts. */
  sorted(some: Float64Array): CountColumns {
    const values = sortedValues(some);
    const counts = new Float64Array(values.length);
    for (let i = 0; i < values.length; i++)
      counts[i] = this.#counts[this.#slots[this.#slotOf(values[i])] - 1];
    return { values, counts };
  }

  /** Like the function `mostFrequent`, but on ties it keeps the values that came first. */
  mostFrequent(size: number, maxTies: number): { kept: CountColumns; dropped: number } {
    const { values } = this;
    if (values.length <= size) return { kept: this.sorted(values), dropped: 0 };
    // Most counts are 1, and need no sorting.
    const repeated: number[] = [];
    for (let i = 0; i < values.length; i++) if (this.#counts[i] > 1) repeated.push(this.#counts[i]);
    const descending = new Float64Array(repeated).sort().reverse();
    const dropped = descending[size] ?? 1;
    const higher = dropped > 1 ? descending.indexOf(dropped) : descending.length;
    let ties = Math.min(size - higher, maxTies);
    const kept = this.valuesWhere(
      (_, count) => count > dropped || (count === dropped && ties-- > 0),
    );
    return { kept: this.sorted(kept), dropped };
  }

  /** Returns the new number of values. */
  #add({ values, counts }: CountColumns, known: number): number {
    let length = known;
    for (let i = 0; i < values.length; i++) {
      const slot = this.#slotOf(values[i]);
      if (this.#slots[slot] === 0) {
        this.values[length++] = values[i];
        this.#slots[slot] = length;
      }
      this.#counts[this.#slots[slot] - 1] += counts[i];
    }
    return length;
  }

  /** The slot that has a value, or else the free one that would. */
  #slotOf(value: number): number {
    const slots = this.#slots;
    const mask = slots.length - 1;
    let slot = hashNumber(value, 0) & mask;
    while (slots[slot] !== 0 && !Object.is(this.values[slots[slot] - 1], value))
      slot = (slot + 1) & mask;
    return slot;
  }
}
