import {
  countBefore,
  NO_SAMPLES,
  type Samples,
  type Span,
  samplesWithin,
  sliceSamples,
} from '../../base/samples.ts';
import { type Head, SEAL_BATCH } from './head.ts';

/** A head in two arrays. */
export class PlainHead implements Head {
  length = 0;
  /** Has room past `length`. */
  #samples = NO_SAMPLES;
  #inserts = 0;

  get byteLength(): number {
    return 2 * this.#samples.times.byteLength;
  }

  get firstTime(): number {
    return this.length > 0 ? this.#samples.times[0] : Infinity;
  }

  get lastValue(): number {
    return this.length > 0 ? this.#samples.values[this.length - 1] : NaN;
  }

  timeBeforeNewest(places: number): number {
    return this.length > 0 ? this.#samples.times[Math.max(this.length - 1 - places, 0)] : -Infinity;
  }

  within(span: Span): Samples {
    return samplesWithin(this.#samples, span, this.length);
  }

  newestWithin(span: Span): Samples {
    return this.within(span);
  }

  oldest(): Samples {
    return sliceSamples(this.#samples, 0, this.length);
  }

  insert(time: number, value: number): boolean {
    if (this.length === this.#samples.times.length) this.assign(this.oldest());
    const { times, values } = this.#samples;
    let index = this.length++;
    if (time < times[index - 1]) {
      const end = index;
      index = countBefore(times, time, end);
      for (const column of [times, values]) column.copyWithin(index + 1, index, end);
    }
    times[index] = time;
    values[index] = value;
    return ++this.#inserts % SEAL_BATCH === 0;
  }

  dropOldest(count: number): void {
    const { times, values } = this.#samples;
    for (const column of [times, values]) column.copyWithin(0, count, this.length);
    this.length -= count;
  }

  assign({ times, values }: Samples): void {
    this.length = times.length;
    const capacity = this.length + (this.length >> 3) + SEAL_BATCH;
    this.#samples = { times: new Float64Array(capacity), values: new Float64Array(capacity) };
    this.#samples.times.set(times);
    this.#samples.values.set(values);
  }
}
