import protobuf from 'protobufjs';
import snappy from 'snappyjs';
import type { Labels } from '../model/labels.ts';
import * as schema from './schema.ts';

export interface OutgoingSeries {
  readonly labels: Labels;
  readonly times: ArrayLike<number>;
  readonly values: ArrayLike<number | 'stale'>;
}

export const WRITE_HEADERS = {
  'content-type': 'application/x-protobuf',
  'content-encoding': 'snappy',
  'x-prometheus-remote-write-version': '0.1.0',
} as const;

/** The body of a remote write 1.0 request. */
export function encodeWrite(series: readonly OutgoingSeries[]): Uint8Array {
  const writer = protobuf.Writer.create();
  for (const { labels, times, values } of series) {
    writer.uint32(schema.V1_SERIES).fork();
    for (const { name, value } of labels) {
      writer.uint32(schema.LABEL).fork();
      writer
        .uint32(schema.LABEL_NAME)
        .string(name)
        .uint32(schema.LABEL_VALUE)
        .string(value)
        .ldelim();
    }
    for (let i = 0; i < times.length; i++) {
      const value = values[i];
      writer.uint32(schema.SAMPLE).fork().uint32(schema.SAMPLE_VALUE);
      if (value === 'stale') writer.fixed32(schema.STALE_LOW_BITS).fixed32(schema.STALE_HIGH_BITS);
      else writer.double(value);
      writer.uint32(schema.SAMPLE_TIME).int64(times[i]).ldelim();
    }
    writer.ldelim();
  }
  return snappy.compress(writer.finish());
}
