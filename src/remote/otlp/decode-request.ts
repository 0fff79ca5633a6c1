// Decodes a large request a part at a time. Whole, it would block the thread for seconds, and its
// objects would take many times its size.

import type protobuf from 'protobufjs';
import { messageOf } from '../../base/errors.ts';
import { countWork, type Work } from '../../base/work.ts';
import { tooMany, WireError } from '../wire/wire-error.ts';
import type { Format } from './formats.ts';
import { type MetricsRequest, REQUEST } from './messages.ts';

/** A message up to this size is decoded whole, in a few milliseconds. */
const WHOLE_BYTES = 64 * 1024;
/** The limit on what cannot be split. */
const MAX_PART_BYTES = 256 * 1024;
const MAX_ITEMS = 1_000_000;
/** The library's errors quote the wrong value in full. */
const MAX_CAUSE_LENGTH = 300;

/** The fields that lead to data points. */
const NESTED_FIELD =
  /^(?:resourceMetrics|scopeMetrics|metrics|gauge|sum|histogram|exponentialHistogram|summary|dataPoints)$/;

/** Throws a WireError, as do the request's lists while they are read. */
export function decodeRequest(
  format: Format,
  body: Buffer,
  wholeBytes = WHOLE_BYTES,
): Work<MetricsRequest> {
  function* decode(type: protobuf.Type, bytes: Buffer): Work<object> {
    try {
      if (bytes.length <= wholeBytes) return decodeWhole(format, type, bytes);
      const { rest, nested } = yield* split(format, type, bytes);
      const message = decodeWhole(format, type, rest);
      for (const [{ name, repeated, resolvedType }, ranges] of nested) {
        const items = decodeEach(resolvedType as protobuf.Type, bytes, ranges);
        message[name] = repeated ? items : yield* items.next().value as Work<object>;
      }
      return message;
    } catch (error) {
      if (error instanceof WireError) throw error;
      const cause = messageOf(error).slice(0, MAX_CAUSE_LENGTH);
      throw new WireError(`the body is not OTLP metrics in ${format.name}: ${cause}`);
    }
  }

  function* decodeEach(type: protobuf.Type, bytes: Buffer, ranges: readonly number[]) {
    for (let i = 0; i < ranges.length; i += 2)
      yield decode(type, bytes.subarray(ranges[i], ranges[i + 1]));
  }

  return decode(REQUEST, body);
}

function decodeWhole(format: Format, type: protobuf.Type, bytes: Buffer): Record<string, unknown> {
  countWork(bytes.length);
  return type.toObject(format.decode(type, bytes), { longs: BigInt, bytes: String });
}

/** Returns a message without its nested ones, and by field, where each of those starts and ends. */
function* split(
  format: Format,
  type: protobuf.Type,
  bytes: Buffer,
): Work<{ rest: Buffer; nested: Map<protobuf.Field, number[]> }> {
  const fields = type.fieldsArray.filter((one) => one.resolvedType && NESTED_FIELD.test(one.name));
  const nested = new Map<protobuf.Field, number[]>();
  const rest: Buffer[] = [];
  let restBytes = 0;
  yield* format.split(bytes, fields, {
    nested(field, start, end) {
      if (!field.repeated && nested.size > 0) throw new Error('a metric has more than one type');
      const ranges = nested.get(field) ?? [];
      nested.set(field, ranges);
      if (ranges.push(start, end) > 2 * MAX_ITEMS) throw tooMany(MAX_ITEMS, field.name);
    },
    rest(start, end) {
      restBytes += end - start;
      if (restBytes > MAX_PART_BYTES)
        throw tooMany(MAX_PART_BYTES, 'bytes in one data point, description, scope or resource');
      if (start < end) rest.push(bytes.subarray(start, end));
    },
  });
  return { rest: Buffer.concat(rest), nested };
}
