import { ByteReader, pack } from '../model/bytes.ts';
import { CompensatedSum } from '../model/compensated-sum.ts';
import type { Samples } from '../model/samples.ts';

/** Exact statistics of consecutive samples. Two neighbours' totals add up to those of both. */
export class Totals {
  count = 0;
  nans = 0;
  readonly sum = new CompensatedSum();
  /** Σ (v - mean)². */
  spread = 0;
  firstTime = NaN;
  first = NaN;
  lastTime = NaN;
  last = NaN;
  /** NaN only if every sample is. The latest of equals gives the time. */
  min = NaN;
  minTime = NaN;
  max = NaN;
  maxTime = NaN;
  /** The least and most time between neighbours, which bound how many samples a span holds. */
  minGap = Infinity;
  maxGap = 0;
  changes = 0;
  /** How often the value fell, and the sum of the values that it fell from. */
  resets = 0;
  resetSum = 0;

  static of({ times, values }: Samples): Totals {
    const totals = new Totals();
    if (times.length === 0) return totals;
    totals.firstTime = times[0];
    totals.first = values[0];
    for (let i = 0; i < times.length; i++) {
      const time = times[i];
      const value = values[i];
      if (i > 0) totals.#stepTo(time, value);
      totals.#noteExtremes(value, time, value, time);
      totals.sum.add(value);
      totals.nans += Number(Number.isNaN(value));
      totals.lastTime = time;
      totals.last = value;
    }
    totals.count = times.length;
    const { mean } = totals;
    for (let i = 0; i < values.length; i++) totals.spread += (values[i] - mean) ** 2;
    return totals;
  }

  /** The sum of consecutive totals that were packed. */
  static unpack(records: readonly Uint8Array[]): Totals {
    const sum = new Totals();
    for (const record of records) sum.append(unpacked.#read(new ByteReader(record)));
    return sum;
  }

  get mean(): number {
    // Division can miss a constant by a digit, and give it a spread.
    return this.min === this.max && this.nans === 0 ? this.min : this.sum.value / this.count;
  }

  /** Σ (v - origin)². */
  squaresAbout(origin: number): number {
    return this.count === 0 ? 0 : this.spread + this.count * (this.mean - origin) ** 2;
  }

  /** Adds samples that all come later. */
  append(later: Totals): this {
    if (later.count === 0) return this;
    if (this.count === 0) {
      this.firstTime = later.firstTime;
      this.first = later.first;
    } else {
      this.#stepTo(later.firstTime, later.first);
      const weight = (this.count * later.count) / (this.count + later.count);
      this.spread += weight * (later.mean - this.mean) ** 2;
    }
    this.count += later.count;
    this.nans += later.nans;
    this.sum.add(later.sum.rounded);
    this.sum.add(later.sum.lost);
    this.spread += later.spread;
    this.lastTime = later.lastTime;
    this.last = later.last;
    this.#noteExtremes(later.min, later.minTime, later.max, later.maxTime);
    this.minGap = Math.min(this.minGap, later.minGap);
    this.maxGap = Math.max(this.maxGap, later.maxGap);
    this.changes += later.changes;
    this.resets += later.resets;
    this.resetSum += later.resetSum;
    return this;
  }

  pack(): Uint8Array {
    return pack((writer) => {
      writer.varint(this.count);
      writer.varint(this.nans);
      writer.zigzag(this.firstTime);
      writer.varint(this.lastTime - this.firstTime);
      writer.varint(this.minTime - this.firstTime);
      writer.varint(this.maxTime - this.firstTime);
      writer.varint(this.count > 1 ? this.minGap : 0);
      writer.varint(this.maxGap);
      writer.varint(this.changes);
      writer.varint(this.resets);
      writer.float(this.sum.rounded);
      writer.float(this.sum.lost);
      writer.float(this.spread);
      writer.float(this.first);
      writer.float(this.last);
      writer.float(this.min);
      writer.float(this.max);
      writer.float(this.resetSum);
    });
  }

  #read(reader: ByteReader): this {
    this.count = reader.varint();
    this.nans = reader.varint();
    this.firstTime = reader.zigzag();
    this.lastTime = this.firstTime + reader.varint();
    this.minTime = this.firstTime + reader.varint();
    this.maxTime = this.firstTime + reader.varint();
    this.minGap = reader.varint() || Infinity;
    this.maxGap = reader.varint();
    this.changes = reader.varint();
    this.resets = reader.varint();
    this.sum.rounded = reader.float();
    this.sum.lost = reader.float();
    this.spread = reader.float();
    this.first = reader.float();
    this.last = reader.float();
    this.min = reader.float();
    this.max = reader.float();
    this.resetSum = reader.float();
    return this;
  }

  #stepTo(time: number, value: number): void {
    this.minGap = Math.min(this.minGap, time - this.lastTime);
    this.maxGap = Math.max(this.maxGap, time - this.lastTime);
    if (value !== this.last && !(Number.isNaN(value) && Number.isNaN(this.last))) this.changes++;
    if (value < this.last) {
      this.resets++;
      this.resetSum += this.last;
    }
  }

  #noteExtremes(min: number, minTime: number, max: number, maxTime: number): void {
    if (min <= this.min || Number.isNaN(this.min)) {
      this.min = min;
      this.minTime = minTime;
    }
    if (max >= this.max || Number.isNaN(this.max)) {
      this.max = max;
      this.maxTime = maxTime;
    }
  }
}

/** Reused for each record, because every number in a new object is an allocation. */
const unpacked = new Totals();
