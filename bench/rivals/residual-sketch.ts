// ResidualSketch (Liu, Tian, Wang, Wu, Wu, Yang and Xie), as published: a CocoSketch for each of a
// few prefix lengths. A prefix that becomes heavy is pinned, and the wider blocks stop counting it.
// With one block, it is CocoSketch (Zhang, Liu, Wang and others).
//
// Departures: the paper does not give the number of rows, and its listing omits the pinning that its
// text describes. It has no merge. This one needs blocks that never pin.

import type { Random } from '../../harness/random.ts';
import { hashNumber } from '../../src/sketch/common/hash.ts';
import { CELL_BYTES } from './parts/frequency-rival.ts';
import { networkOf, prefixName } from './parts/networks.ts';

const ROWS = 2;
const SEED = 0xc0c0;

export interface ResidualShape {
  /** The blocks' prefix lengths, from 32 down. */
  readonly lengths: readonly number[];
  /** The count at which a prefix is pinned: a little under that at which it will be reported. */
  readonly pinAt: number;
}

export class PublishedResidual {
  readonly #blocks: CocoBlock[];
  readonly #pinAt: number;

  constructor(bytes: number, { lengths, pinAt }: ResidualShape, random: Random) {
    const columns = Math.floor(bytes / lengths.length / ROWS / CELL_BYTES);
    this.#blocks = lengths.map((length) => new CocoBlock(length, columns, random));
    this.#pinAt = pinAt;
  }

  add(address: number): void {
    for (let level = 0; level < this.#blocks.length; level++) {
      const block = this.#blocks[level];
      const cell = block.add(address);
      if (cell < 0) continue;
      if (block.isPinned[cell]) return;
      if (block.counts[cell] < this.#pinAt) continue;
      block.isPinned[cell] = 1;
      // The wider blocks have not seen this sample.
      this.#takeFromWider(level, address, block.counts[cell] - 1);
      return;
    }
  }

  merge(other: PublishedResidual): void {
    if (this.#pinAt < Infinity) throw new RangeError('blocks that pin cannot be merged');
    for (const [level, block] of this.#blocks.entries()) block.merge(other.#blocks[level]);
  }

  /** The prefixes with `least` samples outside their reported descendants. `lengths` descend. */
  heavyPrefixes(least: number, lengths: readonly number[]): Map<string, number> {
    const heavy = new Map<string, number>();
    const reported: { network: number; count: number }[] = [];
    for (const length of lengths) {
      const counts = this.#countsAt(length);
      for (const { network, count } of reported) addTo(counts, networkOf(network, length), -count);
      for (const [network, count] of counts) {
        if (count < least) continue;
        reported.push({ network, count });
        heavy.set(prefixName(network, length), count);
      }
    }
    return heavy;
  }

  /** Adds up the widest block that can tell these prefixes apart, and what narrower ones pinned. */
  #countsAt(length: number): Map<number, number> {
    const blocks = this.#blocks.filter((block) => block.length >= length);
    const sums = new Map<number, number>();
    for (const block of blocks)
      block.counts.forEach((count, cell) => {
        if (block === blocks.at(-1) || block.isPinned[cell])
          addTo(sums, networkOf(block.networks[cell], length), count);
      });
    return sums;
  }

  #takeFromWider(level: number, address: number, count: number): void {
    for (const block of this.#blocks.slice(level + 1)) {
      const cell = block.find(address);
      if (cell < 0) continue;
      block.counts[cell] = Math.max(block.counts[cell] - count, 0);
      if (block.isPinned[cell]) return;
    }
  }
}

class CocoBlock {
  readonly networks: Uint32Array;
  readonly counts: Uint32Array;
  /** It takes a bit of the count. */
  readonly isPinned: Uint8Array;

  constructor(
    readonly length: number,
    private readonly columns: number,
    private readonly random: Random,
  ) {
    this.networks = new Uint32Array(ROWS * columns);
    this.counts = new Uint32Array(ROWS * columns);
    this.isPinned = new Uint8Array(ROWS * columns);
  }

  /** Counts a sample. Returns its prefix's cell if it already had one, or else -1. */
  add(address: number): number {
    const network = networkOf(address, this.length);
    let lowest = -1;
    for (let row = 0; row < ROWS; row++) {
      const cell = this.#cellOf(network, row);
      if (this.networks[cell] === network) {
        this.counts[cell]++;
        return cell;
      }
      if (!this.isPinned[cell] && (lowest < 0 || this.counts[cell] < this.counts[lowest]))
        lowest = cell;
    }
    if (lowest >= 0) this.#contest(lowest, network, 1);
    return -1;
  }

  find(address: number): number {
    const network = networkOf(address, this.length);
    for (let row = 0; row < ROWS; row++) {
      const cell = this.#cellOf(network, row);
      if (this.networks[cell] === network) return cell;
    }
    return -1;
  }

  merge(other: CocoBlock): void {
    other.counts.forEach((count, cell) => {
      if (count > 0) this.#contest(cell, other.networks[cell], count);
    });
  }

  /** The newcomer wins the cell in proportion to its count, which keeps every sum unbiased. */
  #contest(cell: number, network: number, count: number): void {
    this.counts[cell] += count;
    if (this.random() * this.counts[cell] < count) this.networks[cell] = network;
  }

  #cellOf(network: number, row: number): number {
    return row * this.columns + (hashNumber(network, SEED + row) % this.columns);
  }
}

function addTo(sums: Map<number, number>, key: number, amount: number): void {
  sums.set(key, (sums.get(key) ?? 0) + amount);
}
