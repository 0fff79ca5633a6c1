// The universal sketch (UnivMon: Liu, Manousis, Vorsanger, Sekar and Braverman), with a choice of
// counters. A value reaches layer j with probability 2^-j. Each layer is a Count Sketch with a list
// of its heavy hitters.
//
// Departures, as in `univ`: only the deepest layer that a value reaches is updated, and the deeper
// half of the layers has a quarter of the columns. A list is scanned, where the paper has a heap.

import { hashNumber } from '../../src/sketch/common/hash.ts';
import { CellTable, type Entry } from './parts/cell-table.ts';
import type { CounterKind, Counters } from './parts/counters.ts';
import { CELL_BYTES, type FrequencyRival } from './parts/frequency-rival.ts';

const ROWS = 3;
const LAYER_SEED = 0x0421;
const ROW_SEED = 0xc500;

export interface UniversalShape {
  readonly layers: number;
  /** The share of the memory that the lists take. */
  readonly listShare: number;
  readonly counters: CounterKind;
}

export class Universal implements FrequencyRival {
  readonly byteLength: number;
  /** One bucket for each layer. */
  readonly #lists: CellTable;
  readonly #counters: Counters;
  readonly #layers: { readonly start: number; readonly columns: number }[] = [];
  #samples = 0;

  constructor(bytes: number, { layers, listShare, counters }: UniversalShape) {
    this.#lists = new CellTable(layers, Math.floor((listShare * bytes) / layers / CELL_BYTES));
    const listBytes = CELL_BYTES * this.#lists.counts.length;
    const widths = Array.from({ length: layers }, (_, layer) => (layer < layers / 2 ? 4 : 1));
    const unitBits = ROWS * counters.bits * widths.reduce<number>((sum, width) => sum + width, 0);
    const unit = Math.floor((8 * (bytes - listBytes)) / unitBits);
    let start = 0;
    for (const width of widths) {
      this.#layers.push({ start, columns: width * unit });
      start += ROWS * width * unit;
    }
    this.#counters = counters.create(start);
    this.byteLength = listBytes + (start * counters.bits) / 8;
  }

  add(value: number): void {
    this.#samples++;
    if (!this.#counters.admits()) return;
    const layer = this.#layerOf(value);
    const count = this.#estimate(value, layer, true);
    const cell = this.#lists.cellFor(value, layer);
    if (this.#lists.holds(cell, value) || count > this.#lists.counts[cell])
      this.#lists.set(cell, value, count);
  }

  countOf(value: number): number {
    return this.#estimate(value, this.#layerOf(value), false);
  }

  listed(): number[] {
    return this.#lists.listed();
  }

  merge(other: Universal): void {
    this.#samples += other.#samples;
    this.#counters.merge(other.#counters);
    for (const layer of this.#layers.keys())
      this.#lists.keepCommonest(
        layer,
        this.#lists.union(other.#lists, layer, (value) => Math.max(this.countOf(value), 1)),
      );
  }

  distinct(): number {
    return this.#sum(() => 1);
  }

  entropy(): number {
    return (
      Math.log2(this.#samples) - this.#sum((count) => count * Math.log2(count)) / this.#samples
    );
  }

  /** Σ g(f): each layer doubles the next one's sum, and corrects it by its own heavy hitters. */
  #sum(term: (count: number) => number): number {
    let sum = 0;
    let heavy: Entry[] = [];
    for (let layer = this.#layers.length - 1; layer >= 0; layer--) {
      const own = this.#lists
        .listed(layer, layer + 1)
        .map((value) => ({ value, count: Math.max(this.countOf(value), 1) }));
      heavy = [...own, ...heavy].sort((a, b) => b.count - a.count).slice(0, this.#lists.width);
      sum *= 2;
      for (const { value, count } of heavy)
        sum += this.#layerOf(value) === layer ? term(count) : -term(count);
    }
    return sum;
  }

  /** The median of the three rows, after one more sample of the value if `addsOne`. */
  #estimate(value: number, layer: number, addsOne: boolean): number {
    const { start, columns } = this.#layers[layer];
    let [sum, least, most] = [0, Infinity, -Infinity];
    for (let row = 0; row < ROWS; row++) {
      const hash = hashNumber(value, ROW_SEED + row);
      const cell = start + row * columns + ((hash >>> 1) % columns);
      const sign = hash & 1 ? 1 : -1;
      if (addsOne) this.#counters.add(cell, sign);
      const count = sign * this.#counters.at(cell);
      sum += count;
      least = Math.min(least, count);
      most = Math.max(most, count);
    }
    return Math.max(sum - least - most, 0);
  }

  #layerOf(value: number): number {
    return Math.min(Math.clz32(hashNumber(value, LAYER_SEED)), this.#layers.length - 1);
  }
}
