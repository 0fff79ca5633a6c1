import type { Labels } from '../../base/labels.ts';
import type { Span } from '../../base/samples.ts';
import { encodeKey } from './series-key.ts';

export type WriteVersion = 1 | 2;

/** A write request's body as it arrived, still compressed. */
export interface EncodedWrite {
  readonly body: Uint8Array;
  readonly version: WriteVersion;
}

export interface OutgoingSeries {
  readonly labels: Labels;
  readonly times: ArrayLike<number>;
  readonly values: ArrayLike<number | 'stale'>;
}

/** Samples in the order that they were sent. */
export type SampleColumns = Pick<WriteBatch, 'times' | 'values' | 'stale'>;

type Columns = Omit<WriteBatch, 'id' | 'seriesCount' | 'sampleCount' | `${string}At`>;

let nextId = 0;

/** A write request in columns. An entry is one series with its samples, and a series may have several. */
export class WriteBatch {
  /** Identifies the batch without keeping its memory alive. */
  readonly id = nextId++;
  /** The entries' keys, end to end. See series-key.ts. */
  readonly keys: Buffer;
  /** Where each entry's key and samples start, and then where the last one's end. */
  readonly keyOffsets: Int32Array;
  readonly sampleOffsets: Int32Array;
  readonly times: Float64Array;
  readonly values: Float64Array;
  /** 1 for a stale marker. */
  readonly stale: Uint8Array;
  /** By entry: the time span of its native histograms, if it has any. */
  readonly histograms: ReadonlyMap<number, Span>;
  readonly histogramCount: number;
  readonly exemplarCount: number;
  readonly seriesCount: number;
  readonly sampleCount: number;

  constructor(columns: Columns) {
    this.keys = columns.keys;
    this.keyOffsets = columns.keyOffsets;
    this.sampleOffsets = columns.sampleOffsets;
    this.times = columns.times;
    this.values = columns.values;
    this.stale = columns.stale;
    this.histograms = columns.histograms;
    this.histogramCount = columns.histogramCount;
    this.exemplarCount = columns.exemplarCount;
    this.seriesCount = columns.keyOffsets.length - 1;
    this.sampleCount = columns.times.length;
  }

  static of(series: readonly OutgoingSeries[]): WriteBatch {
    const keys = series.map(({ labels }) => encodeKey(labels));
    const sampleOffsets = offsetsOf(series.map(({ times }) => times));
    const count = sampleOffsets[series.length];
    const [times, values] = [new Float64Array(count), new Float64Array(count)];
    const stale = new Uint8Array(count);
    for (const [entry, one] of series.entries())
      for (let i = 0, at = sampleOffsets[entry]; i < one.times.length; i++, at++) {
        const value = one.values[i];
        times[at] = one.times[i];
        values[at] = value === 'stale' ? NaN : value;
        stale[at] = Number(value === 'stale');
      }
    return new WriteBatch({
      keys: Buffer.concat(keys),
      keyOffsets: offsetsOf(keys),
      sampleOffsets,
      times,
      values,
      stale,
      histograms: new Map(),
      histogramCount: 0,
      exemplarCount: 0,
    });
  }

  keyAt(entry: number): Buffer {
    return this.keys.subarray(this.keyOffsets[entry], this.keyOffsets[entry + 1]);
  }

  keyLengthAt(entry: number): number {
    return this.keyOffsets[entry + 1] - this.keyOffsets[entry];
  }

  sampleCountAt(entry: number): number {
    return this.sampleOffsets[entry + 1] - this.sampleOffsets[entry];
  }
}

function offsetsOf(parts: readonly ArrayLike<number>[]): Int32Array {
  const offsets = new Int32Array(parts.length + 1);
  for (const [i, { length }] of parts.entries()) offsets[i + 1] = offsets[i] + length;
  return offsets;
}
