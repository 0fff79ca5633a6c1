import { countBefore, type Samples, sliceSamples } from '../model/samples.ts';

const FIRST_CAPACITY = 8;

/** A series' newest samples, in time order. */
export class RawTail {
  times = new Float64Array(FIRST_CAPACITY);
  values = new Float64Array(FIRST_CAPACITY);
  length = 0;

  constructor(readonly capacity: number) {}

  get byteLength(): number {
    return 2 * this.times.byteLength;
  }

  /** A view, which the next change overwrites. */
  get samples(): Samples {
    return sliceSamples(this, 0, this.length);
  }

  has(time: number): boolean {
    const index = countBefore(this.times, time, this.length);
    return index < this.length && this.times[index] === time;
  }

  /** The tail must have room, and no sample at this time. */
  insert(time: number, value: number): void {
    if (this.length === this.times.length) this.#reserve(2 * this.length);
    const { times, values, length } = this;
    let index = length;
    if (length > 0 && time < times[length - 1]) {
      index = countBefore(times, time, length);
      times.copyWithin(index + 1, index, length);
      values.copyWithin(index + 1, index, length);
    }
    times[index] = time;
    values[index] = value;
    this.length++;
  }

  dropOldest(count: number): void {
    this.times.copyWithin(0, count, this.length);
    this.values.copyWithin(0, count, this.length);
    this.length -= count;
  }

  /** There must be fewer than `capacity`, and they must not be a view of the tail. */
  assign({ times, values }: Samples): void {
    if (times.length > this.times.length) this.#reserve(times.length);
    this.times.set(times);
    this.values.set(values);
    this.length = times.length;
  }

  #reserve(size: number): void {
    const { times, values } = this;
    this.times = new Float64Array(Math.min(size, this.capacity));
    this.values = new Float64Array(this.times.length);
    this.times.set(times);
    this.values.set(values);
  }
}
