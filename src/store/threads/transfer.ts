// Large results cross threads in parts, so that the main thread can yield between them. Node would
// otherwise deserialize each message whole, and all waiting messages in one go.

import { deserialize, serialize } from 'node:v8';
import { concatenated, type Work } from '../../base/work.ts';
import type { WindowResponse } from '../request/window-request.ts';
import type { Method } from './link.ts';
import { buffersOf } from './messages.ts';
import { type PackedResponse, packResponse, type ResponseReader } from './packed-response.ts';

const SERIES_PER_PART = 1000;

export interface Parts {
  readonly value: unknown;
  /** The buffers that are transferred instead of copied. */
  readonly transferList: ArrayBuffer[];
}

export function packForTransfer(method: Method, result: unknown): Parts {
  if (method === 'answer') {
    const { columns, pools, inDoubt, warnings } = result as WindowResponse;
    if (pools) return { value: result, transferList: [] };
    const length = Math.max(columns.length, inDoubt.length, 1);
    const uncertain = partsOf(inDoubt, length);
    const value = partsOf(columns, length).map((part, i) =>
      packResponse({ columns: part, inDoubt: uncertain[i], warnings }),
    );
    return { value, transferList: value.flatMap(buffersOf) };
  }
  if (method === 'labels') return serialized(result as unknown[]);
  if (method !== 'rawSamples') return { value: result, transferList: [] };
  const { series, ...rest } = result as { series: unknown[] };
  const { value, transferList } = serialized(series);
  return { value: { ...rest, series: value }, transferList };
}

/** Reassembles a result that `packForTransfer` took apart. */
export function* unpackTransfer(
  method: Method,
  value: unknown,
  reader: ResponseReader,
): Work<unknown> {
  if (method === 'answer' && Array.isArray(value)) {
    const parts = yield* readEach(value as PackedResponse[], (part) => reader.unpack(part));
    return {
      ...parts[0],
      columns: concatenated(parts.map(({ columns }) => columns)),
      inDoubt: concatenated(parts.map(({ inDoubt }) => inDoubt)),
    };
  }
  if (method === 'labels') return concatenated(yield* readEach(value as Uint8Array[], deserialize));
  if (method !== 'rawSamples') return value;
  const { series, ...rest } = value as { series: Uint8Array[] };
  return { ...rest, series: concatenated(yield* readEach(series, deserialize)) };
}

function serialized(items: readonly unknown[]): Parts {
  const value = partsOf(items).map((part) => new Uint8Array(serialize(part)));
  return { value, transferList: value.map(({ buffer }) => buffer) };
}

/** Cuts `items` into as many parts as a list of `length` items would fill. */
function partsOf<Item>(items: readonly Item[], length = items.length): Item[][] {
  return Array.from({ length: Math.ceil(length / SERIES_PER_PART) }, (_, i) =>
    items.slice(i * SERIES_PER_PART, (i + 1) * SERIES_PER_PART),
  );
}

function* readEach<Part, Result>(parts: Part[], read: (part: Part) => Result): Work<Result[]> {
  const results: Result[] = [];
  for (const part of parts) {
    if (results.length > 0) yield;
    results.push(read(part));
  }
  return results;
}
