import type { Span } from '../model/samples.ts';
import type { SeriesKey } from './series-key.ts';
import { WireError } from './wire-error.ts';

export const MAX_BATCH_SERIES = 1_000_000;
export const MAX_BATCH_SAMPLES = 10_000_000;

const FIRST_CAPACITY = 4096;

export interface BatchSeries {
  readonly key: SeriesKey;
  /** Its samples are those from `from` up to, but not including, `to`. */
  readonly from: number;
  readonly to: number;
  /** When its native histograms are from, if it has any. */
  readonly histograms: Span | undefined;
}

/** A decoded request. A series may be in it more than once. */
export class WriteBatch {
  readonly series: BatchSeries[] = [];
  times = new Float64Array(FIRST_CAPACITY);
  values = new Float64Array(FIRST_CAPACITY);
  /** 1 for a stale marker. */
  stale = new Uint8Array(FIRST_CAPACITY);
  sampleCount = 0;
  histogramCount = 0;
  exemplarCount = 0;

  addSeries(series: BatchSeries): void {
    if (this.series.length === MAX_BATCH_SERIES) throw tooMany(MAX_BATCH_SERIES, 'series');
    this.series.push(series);
  }

  addSample(time: number, value: number, isStale: boolean): void {
    if (this.sampleCount === this.times.length) this.#grow();
    this.times[this.sampleCount] = time;
    this.values[this.sampleCount] = value;
    this.stale[this.sampleCount++] = Number(isStale);
  }

  #grow(): void {
    if (this.sampleCount === MAX_BATCH_SAMPLES) throw tooMany(MAX_BATCH_SAMPLES, 'samples');
    const { times, values, stale } = this;
    const capacity = Math.min(4 * this.sampleCount, MAX_BATCH_SAMPLES);
    this.times = new Float64Array(capacity);
    this.values = new Float64Array(capacity);
    this.stale = new Uint8Array(capacity);
    this.times.set(times);
    this.values.set(values);
    this.stale.set(stale);
  }
}

function tooMany(limit: number, what: string): WireError {
  return new WireError(`the request has more than ${limit} ${what}`, 'too_large');
}
