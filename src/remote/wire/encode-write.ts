import protobuf from 'protobufjs';
import snappy from 'snappyjs';
import * as layout from './layout.ts';
import { writeLabels } from './series-key.ts';
import type { OutgoingSeries, WriteBatch } from './write-batch.ts';

export type { OutgoingSeries };

export const WRITE_HEADERS = {
  'content-type': 'application/x-protobuf',
  'content-encoding': 'snappy',
  'x-prometheus-remote-write-version': '0.1.0',
} as const;

const MAX_REUSED_BYTES = 8 * 2 ** 20;
/** Reused, because growing a new buffer for each forwarded write triggers full collections. */
let spareWriter: protobuf.Writer | undefined;

/** The body of a remote write 1.0 request. */
export function encodeWrite(series: readonly OutgoingSeries[]): Uint8Array {
  const writer = protobuf.Writer.create();
  for (const { labels, times, values } of series) {
    writeLabels(writer.uint32(layout.V1_SERIES).fork(), labels);
    for (let i = 0; i < times.length; i++) writeSample(writer, times[i], values[i]);
    writer.ldelim();
  }
  return snappy.compress(writer.finish());
}

/** Encodes a batch's entries as remote write 1.0. Native histograms keep only their time span. */
export function encodeBatch(
  batch: WriteBatch,
  entries: readonly number[] = Array.from({ length: batch.seriesCount }, (_, entry) => entry),
): Uint8Array {
  const writer = spareWriter ?? protobuf.Writer.create();
  spareWriter = undefined;
  for (const entry of entries) {
    const histograms = batch.histograms.get(entry);
    writer.uint32(layout.V1_SERIES).fork().raw(batch.keyAt(entry));
    for (let i = batch.sampleOffsets[entry]; i < batch.sampleOffsets[entry + 1]; i++)
      writeSample(writer, batch.times[i], batch.stale[i] ? 'stale' : batch.values[i]);
    for (const time of histograms ? [histograms.start, histograms.end] : [])
      writer.uint32(layout.V1_HISTOGRAM).fork().uint32(layout.HISTOGRAM_TIME).int64(time).ldelim();
    writer.ldelim();
  }
  const message = writer.finish(true);
  const body = snappy.compress(message);
  if (message.length <= MAX_REUSED_BYTES) spareWriter = writer.reset();
  return body;
}

export function writeSample(writer: protobuf.Writer, time: number, value: number | 'stale'): void {
  writer.uint32(layout.SAMPLE).fork().uint32(layout.SAMPLE_VALUE);
  if (value === 'stale') writer.fixed32(layout.STALE_LOW_BITS).fixed32(layout.STALE_HIGH_BITS);
  else writer.double(value);
  writer.uint32(layout.SAMPLE_TIME).int64(time).ldelim();
}
