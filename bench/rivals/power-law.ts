// Quantiles of the values' counts, from Gallardo Pavesi's thesis. A TowerSketch feeds an array of the
// top counts, a HyperLogLog counts the values, and a power law stands for all below the top.
//
// Departures: the array keeps values where the thesis keeps tags, but is charged for tags. The
// HyperLogLog has the usual correction for few values.

import { hashNumber } from '../../src/sketch/common/hash.ts';
import { CellTable } from './parts/cell-table.ts';
import { ConservativeRows } from './parts/conservative-rows.ts';

const TOWER_BITS = [8, 8, 8, 16, 16, 32];
/** Each bucket has two spare cells, since the top values do not spread evenly. */
const [TOP_PER_BUCKET, WIDTH] = [4, 6];
/** A tag and a count of 20 bits each. */
const CELL_BYTES = 5;
const REGISTER_BITS = 5;
const SEED = 0x4109;

export interface PowerLawShape {
  /** How many top counts it keeps: a multiple of four. */
  readonly top: number;
  /** The HyperLogLog has 2^precision registers. At least 7. */
  readonly precision: number;
}

export class PowerLawFit {
  readonly #tower: ConservativeRows;
  readonly #table: CellTable;
  readonly #registers: Uint8Array;

  /** The TowerSketch takes the bytes that the other two leave. */
  constructor(
    bytes: number,
    private readonly shape: PowerLawShape,
  ) {
    this.#table = new CellTable(shape.top / TOP_PER_BUCKET, WIDTH);
    this.#registers = new Uint8Array(2 ** shape.precision);
    const taken =
      CELL_BYTES * this.#table.counts.length + (REGISTER_BITS * this.#registers.length) / 8;
    this.#tower = new ConservativeRows(bytes - taken, TOWER_BITS);
  }

  add(value: number): void {
    const count = this.#tower.add(value, 1);
    const cell = this.#table.cellFor(value);
    if (count > this.#table.counts[cell]) this.#table.set(cell, value, count);

    const { precision } = this.shape;
    const hash = hashNumber(value, SEED);
    const register = hash % this.#registers.length;
    const rank = Math.clz32(hash >>> precision) - precision + 1;
    if (rank > this.#registers[register]) this.#registers[register] = rank;
  }

  distinct(): number {
    const { length } = this.#registers;
    const harmonic = this.#registers.reduce((sum, rank) => sum + 2 ** -rank, 0);
    const estimate = ((0.7213 / (1 + 1.079 / length)) * length ** 2) / harmonic;
    const empty = this.#registers.filter((rank) => rank === 0).length;
    return estimate <= 2.5 * length && empty > 0 ? length * Math.log(length / empty) : estimate;
  }

  /** The count at each quantile φ. */
  quantiles(phis: readonly number[]): number[] {
    const top = this.#table.counts
      .filter((count) => count > 0)
      .sort()
      .reverse()
      .subarray(0, this.shape.top);
    const fitted = fitLowerHalf(top);
    const values = Math.round(this.distinct());
    return phis.map((phi) => {
      const rank = values - Math.ceil(phi * values) + 1;
      return top[rank - 1] ?? Math.max(fitted(rank), 1);
    });
  }
}

/** Fits log count to log rank by least squares. Ranks start at 1. */
function fitLowerHalf(descending: Uint32Array): (rank: number) => number {
  const points = Array.from(descending, (count, i) => ({
    x: Math.log(i + 1),
    y: Math.log(count),
  })).slice(descending.length >> 1);
  const meanOf = (term: (point: { x: number; y: number }) => number) =>
    points.reduce((sum, point) => sum + term(point), 0) / points.length;
  const [meanX, meanY] = [meanOf(({ x }) => x), meanOf(({ y }) => y)];
  const slope =
    meanOf(({ x, y }) => (x - meanX) * (y - meanY)) / meanOf(({ x }) => (x - meanX) ** 2);
  return (rank) => Math.exp(meanY + slope * (Math.log(rank) - meanX));
}
