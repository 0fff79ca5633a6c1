import protobuf from 'protobufjs';
import snappy from 'snappyjs';
import type { Labels } from '../../base/labels.ts';
import { countWork } from '../../base/work.ts';
import { writeSample } from '../wire/encode-write.ts';
import * as layout from '../wire/layout.ts';
import { type MetricMetadata, writeMetadata } from '../wire/metadata.ts';
import { writeLabels } from '../wire/series-key.ts';
import { tooMany, WireError } from '../wire/wire-error.ts';
import type { EncodedWrite } from '../wire/write-batch.ts';
import type { NativeHistogram } from './native-histogram.ts';

const HISTOGRAM = protobuf
  .parse(`
    syntax = "proto3";
    message Span { sint32 offset = 1; uint32 length = 2; }
    message Histogram {
      optional uint64 count = 1; double sum = 3; sint32 schema = 4;
      double zeroThreshold = 5; optional uint64 zeroCount = 6;
      repeated Span negativeSpans = 8; repeated sint64 negativeDeltas = 9;
      repeated Span positiveSpans = 11; repeated sint64 positiveDeltas = 12;
      repeated double customValues = 16;
    }
  `)
  .root.lookupType('Histogram');
const HISTOGRAM_SUM = (3 << 3) | layout.FIXED_64;

/** A few milliseconds of compressing. */
const WRITE_BYTES = 256 * 1024;

/** Encodes series and metadata as remote write 1.0, in as many small requests as they need. */
export class WriteEncoder {
  readonly #writes: EncodedWrite[] = [];
  readonly #series = protobuf.Writer.create();
  /** As from Prometheus, metadata goes in requests of its own. */
  readonly #metadata = protobuf.Writer.create();
  #flushedBytes = 0;

  /** `maxBytes` limits all requests together, before they are compressed. */
  constructor(private readonly maxBytes: number) {}

  addSamples(labels: Labels, times: readonly number[], value: number | 'stale'): void {
    this.#addSeries(labels, (writer) => {
      for (const time of times) writeSample(writer, time, value);
    });
  }

  addHistogram(labels: Labels, time: number, histogram: NativeHistogram | 'stale'): void {
    this.#addSeries(labels, (writer) => {
      writer.uint32(layout.V1_HISTOGRAM).fork();
      if (histogram === 'stale') {
        // A stale marker is an empty histogram with that NaN as its sum.
        HISTOGRAM.encode({ count: 0, zeroCount: 0 }, writer).uint32(HISTOGRAM_SUM);
        writer.fixed32(layout.STALE_LOW_BITS).fixed32(layout.STALE_HIGH_BITS);
      } else HISTOGRAM.encode(histogram, writer);
      writer.uint32(layout.HISTOGRAM_TIME).int64(time).ldelim();
    });
  }

  addMetadata(entry: MetricMetadata): void {
    this.#add(this.#metadata, (writer) => writeMetadata(writer, entry));
  }

  finish(): EncodedWrite[] {
    for (const writer of [this.#series, this.#metadata]) if (writer.pos > 0) this.#flush(writer);
    return this.#writes;
  }

  #addSeries(labels: Labels, writeSamples: (writer: protobuf.Writer) => void): void {
    this.#add(this.#series, (writer) => {
      const start = writer.uint32(layout.V1_SERIES).fork().pos;
      // The decoder would refuse this too, but only after the earlier requests were stored.
      if (writeLabels(writer, labels).pos - start > layout.MAX_KEY_BYTES)
        throw tooMany(layout.MAX_KEY_BYTES, 'bytes of labels in one series');
      writeSamples(writer);
      writer.ldelim();
    });
  }

  #add(writer: protobuf.Writer, write: (writer: protobuf.Writer) => void): void {
    const start = writer.pos;
    write(writer);
    countWork(writer.pos - start);
    if (this.#flushedBytes + this.#series.pos + this.#metadata.pos > this.maxBytes) {
      const message = `the series and their labels are over limits.decompressed_bytes (${this.maxBytes}); send smaller batches`;
      throw new WireError(message, 'too_large');
    }
    if (writer.pos >= WRITE_BYTES) this.#flush(writer);
  }

  #flush(writer: protobuf.Writer): void {
    this.#flushedBytes += writer.pos;
    // The copy frees the compressor's buffer, which is as large as its input.
    const body = Buffer.from(snappy.compress(writer.finish(true)));
    this.#writes.push({ body, version: 1 });
    writer.reset();
  }
}
