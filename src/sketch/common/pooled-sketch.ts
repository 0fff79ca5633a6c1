// The merge of many series' windows, whatever sketches they have. Shards and nodes exchange these.

import type { ByteReader, ByteWriter } from '../../base/bytes.ts';
import { type Bounds, type Estimate, unbounded } from '../../base/estimate.ts';
import { readValues, writeValues } from '../../base/number-codec.ts';
import type { Distribution } from './distribution.ts';
import {
  emptyRanges,
  isEachOneValue,
  overlappingDistribution,
  type PooledRanges,
  quantileOf,
  rangeDistribution,
} from './ranges.ts';
import { compareValues, readCounts, total, writeCounts } from './value-counts.ts';

/** Plain data, so that it can cross threads. */
export interface PooledSketch {
  readonly ranges: PooledRanges;
  readonly rankError: number;
  /** The range of all samples. `low` is -Inf if there may be a NaN. */
  readonly values: Bounds;
  /** `rankError` holds only for the ranks of values in this range. */
  readonly band: Bounds;
}

export const ANY_VALUE: Bounds = { low: -Infinity, high: Infinity };

/** With more ranges than this, they are widened until enough are equal. Exact values have more room. */
const [MAX_RANGES, MAX_EXACT_VALUES] = [2048, 20_000];
/** Widening starts by keeping this many bits of each end's mantissa. */
const FINEST_BITS = 12;
/** An edge's expected count is sent to the nearest 1/this of the edge. */
const SHARE_PARTS = 8;

interface Cell {
  readonly low: number;
  readonly high: number;
  inside: number;
  outer: number;
  expected: number;
}

/** Adds up distributions. Series that share bins share cells, so the sum stays small. */
export class SketchPooler {
  /** By their low end. */
  #cells = new Map<number, Cell[]>();
  #size = 0;
  #bits = Infinity;
  #isExact = true;
  #rankError = 0;
  #values: Bounds = { low: Infinity, high: -Infinity };
  #band = ANY_VALUE;

  constructor(private readonly maxCells = Infinity) {}

  get isEmpty(): boolean {
    return this.#size === 0;
  }

  addValues(values: Float64Array): void {
    let { low, high } = this.#values;
    for (const value of values) {
      this.#add(value + 0, value + 0, 1, 1, 1);
      low = Number.isNaN(value) ? -Infinity : Math.min(low, value);
      if (value > high) high = value;
    }
    this.#values = { low, high };
    this.#shrink();
  }

  /** `values` is the range of the distribution's samples. */
  addDistribution({ pool, lowOf, highOf, rankError }: Distribution, values: Bounds): void {
    for (let cell = 0; cell < pool.outer.length; cell++)
      if (pool.outer[cell] > 0)
        this.#add(
          lowOf(cell),
          highOf(cell),
          pool.inside[cell],
          pool.outer[cell],
          pool.expected[cell],
        );
    this.#rankError += rankError;
    this.#values = {
      low: Math.min(this.#values.low, values.low),
      high: Number.isNaN(values.high)
        ? this.#values.high
        : Math.max(this.#values.high, values.high),
    };
    this.#shrink();
  }

  addSketch(sketch: PooledSketch): void {
    this.addDistribution(distributionOf(sketch), sketch.values);
    const { low, high } = sketch.band;
    this.#band = { low: Math.max(this.#band.low, low), high: Math.min(this.#band.high, high) };
  }

  finish(): PooledSketch {
    const cells = [...this.#cells.values()].flat();
    // Sorted ends take less room on the wire.
    cells.sort((a, b) => compareValues(a.low, b.low));
    const ranges = emptyRanges(cells.length);
    cells.forEach(({ low, high, inside, outer, expected }, i) => {
      [ranges.lows[i], ranges.highs[i]] = [low, high];
      [ranges.inside[i], ranges.outer[i], ranges.expected[i]] = [inside, outer, expected];
    });
    return { ranges, rankError: this.#rankError, values: this.#values, band: this.#band };
  }

  #add(from: number, to: number, inside: number, outer: number, expected: number): void {
    const low = roundDown(from, this.#bits);
    const high = -roundDown(-to, this.#bits);
    if (low < high || inside < outer) this.#isExact = false;
    const similar = this.#cells.get(low);
    const cell = similar?.find((other) => other.high === high || Number.isNaN(high));
    if (cell) {
      cell.inside += inside;
      cell.outer += outer;
      cell.expected += expected;
      return;
    }
    const added = { low, high, inside, outer, expected };
    if (similar) similar.push(added);
    else this.#cells.set(low, [added]);
    this.#size++;
  }

  #shrink(): void {
    const limit = () => Math.min(this.#isExact ? MAX_EXACT_VALUES : MAX_RANGES, this.maxCells);
    while (this.#size > limit() && this.#bits > 0) {
      const cells = [...this.#cells.values()].flat();
      [this.#cells, this.#size] = [new Map(), 0];
      this.#bits = Math.min(this.#bits - 1, FINEST_BITS);
      for (const { low, high, inside, outer, expected } of cells)
        this.#add(low, high, inside, outer, expected);
    }
  }
}

export function addSketches(sketches: readonly PooledSketch[]): PooledSketch {
  if (sketches.length === 1) return sketches[0];
  const pooler = new SketchPooler();
  for (const sketch of sketches) pooler.addSketch(sketch);
  return pooler.finish();
}

export function distributionOf({ ranges, rankError }: PooledSketch): Distribution {
  return overlappingDistribution(ranges, rankError);
}

/** Whether the sketch is just the counts of the samples' values. */
export function isExactSketch({ ranges, rankError }: PooledSketch): boolean {
  return rankError === 0 && isEachOneValue(ranges) && total(ranges.inside) === total(ranges.outer);
}

export function pooledQuantile(sketch: PooledSketch, phi: number): Estimate {
  const { ranges, rankError, values, band } = sketch;
  const count = { low: total(ranges.inside), high: total(ranges.outer) };
  const isBanded = band.low > -Infinity || band.high < Infinity;
  const distribution = isBanded ? distributionOf(sketch) : rangeDistribution(ranges, rankError);
  const estimate = quantileOf(distribution, phi, { count, values });
  if (!isBanded) return estimate;
  const { value, low, high } = estimate;
  return low >= band.low && high <= band.high ? estimate : unbounded(value);
}

/** Layout: the rank error, the values' range, then the columns. The band is not sent. */
export function writePooledSketch(writer: ByteWriter, sketch: PooledSketch): void {
  const { lows, highs, inside, outer, expected } = sketch.ranges;
  const edge = outer.map((count, i) => count - inside[i]);
  const shares = edge.map((count, i) =>
    count > 0 ? Math.round((SHARE_PARTS * (expected[i] - inside[i])) / count) : 0,
  );
  for (const number of [sketch.rankError, sketch.values.low, sketch.values.high])
    writer.number(number);
  writer.varint(lows.length);
  writeValues(writer, lows);
  writeValues(writer, highs);
  for (const column of [inside, edge, shares])
    writeCounts(
      writer,
      column.map((count) => count + 1),
    );
}

export function readPooledSketch(reader: ByteReader): PooledSketch {
  const [rankError, low, high] = [reader.number(), reader.number(), reader.number()];
  const length = reader.varint();
  const ranges = emptyRanges(length);
  readValues(reader, ranges.lows, 0, length);
  readValues(reader, ranges.highs, 0, length);
  const readColumn = () => readCounts(reader, length).map((code) => code - 1);
  const [inside, edge, shares] = [readColumn(), readColumn(), readColumn()];
  for (let i = 0; i < length; i++) {
    ranges.inside[i] = inside[i];
    ranges.outer[i] = inside[i] + edge[i];
    ranges.expected[i] = inside[i] + (edge[i] * shares[i]) / SHARE_PARTS;
  }
  return { ranges, rankError, values: { low, high }, band: ANY_VALUE };
}

/** Keeps `bits` bits after a number's leading one. */
function roundDown(value: number, bits: number): number {
  if (bits === Infinity) return value;
  const unit = 2 ** (Math.floor(Math.log2(Math.abs(value))) - bits);
  const rounded = Math.floor(value / unit) * unit;
  return Number.isFinite(rounded) ? rounded : value;
}
