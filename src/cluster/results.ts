// Converts query responses to and from the messages that nodes exchange.

import { ByteReader, pack } from '../base/bytes.ts';
import { type Labels, labelsFrom, labelsJson } from '../base/labels.ts';
import { readPooledSketch, writePooledSketch } from '../sketch/common/pooled-sketch.ts';
import type { Pool, RawResponse, WindowResponse } from '../store/request/window-request.ts';
import {
  type PackedResponse,
  packResponse,
  type ResponseReader,
} from '../store/threads/packed-response.ts';
import type { Message } from './protocol.ts';
import type { TrackingReply } from './tracking.ts';

type ResponseHead = Omit<PackedResponse, 'flags' | 'numbers' | 'labels'> &
  Pick<WindowResponse, 'reads' | 'selector' | 'samplesSaved'> & {
    readonly labels: readonly [number, string][];
    /** Whether `flags` holds pools. Such a response has no columns. */
    readonly hasPools?: boolean;
    readonly tracking?: TrackingReply;
  };

export type TrackedResponse = WindowResponse & Pick<ResponseHead, 'tracking'>;

interface SamplesHead {
  readonly warnings: readonly string[];
  readonly series: readonly { labels: Labels; length: number; isEstimate: boolean }[];
}

export function responseMessage(response: TrackedResponse): Message<ResponseHead> {
  const { flags, numbers, labels, ...rest } = packResponse(response);
  const { reads, selector, samplesSaved, pools, tracking } = response;
  const head = { ...rest, labels: [...labels], reads, selector, samplesSaved, tracking };
  return pools
    ? { head: { ...head, hasPools: true }, flags: packPools(pools) }
    : { head, flags, numbers };
}

export function unpackResponseMessage(
  { head, flags, numbers }: Required<Message<ResponseHead>>,
  reader: ResponseReader,
): TrackedResponse {
  const { reads, selector, samplesSaved, tracking } = head;
  const response = reader.unpack({ ...head, labels: new Map(head.labels), flags, numbers });
  const pools = head.hasPools ? unpackPools(flags) : undefined;
  return { ...response, reads, selector, samplesSaved, pools, tracking };
}

/** Layout: a list of each pool's labels as JSON, and of each step's sketch, after 1 if it has one. */
function packPools(pools: readonly Pool[]): Uint8Array {
  return pack((writer) =>
    writer.list(pools, ({ labels, steps }) => {
      writer.text(labelsJson(labels));
      writer.list(steps, (sketch) => {
        writer.varint(Number(sketch !== undefined));
        if (sketch) writePooledSketch(writer, sketch);
      });
    }),
  );
}

function unpackPools(bytes: Uint8Array): Pool[] {
  const reader = new ByteReader(bytes);
  return reader.list(() => ({
    labels: labelsFrom(JSON.parse(reader.text())),
    steps: reader.list(() => (reader.varint() ? readPooledSketch(reader) : undefined)),
  }));
}

export function samplesMessage({ series, warnings }: RawResponse): Message<SamplesHead> {
  const columns = series.flatMap(({ times, values, lows, highs }) =>
    lows && highs ? [times, values, lows, highs] : [times, values],
  );
  const numbers = new Float64Array(columns.reduce((sum, { length }) => sum + length, 0));
  let end = 0;
  for (const column of columns) {
    numbers.set(column, end);
    end += column.length;
  }
  const heads = series.map(({ labels, times, lows }) => ({
    labels,
    length: times.length,
    isEstimate: lows !== undefined,
  }));
  return { head: { warnings, series: heads }, numbers };
}

export function unpackSamplesMessage(message: Required<Message<SamplesHead>>): RawResponse {
  const { head, numbers } = message;
  let end = 0;
  const series = head.series.map(({ labels, length, isEstimate }) => {
    const next = () => {
      end += length;
      return numbers.subarray(end - length, end);
    };
    const samples = { labels, times: next(), values: next() };
    return isEstimate ? { ...samples, lows: next(), highs: next() } : samples;
  });
  return { series, warnings: head.warnings };
}
