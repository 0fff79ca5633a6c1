// Remote read, in its streamed form. The reply is a run of frames:
//
//     the payload's length (varint) | its CRC-32C (big-endian) | a ChunkedReadResponse

import protobuf from 'protobufjs';
import snappy from 'snappyjs';
import type { Label } from '../../base/labels.ts';
import type { Span } from '../../base/samples.ts';
import type { Matcher } from '../../promql/matcher.ts';
import { crc32c } from './crc32c.ts';
import { WireError } from './wire-error.ts';

const { root } = protobuf.parse(`
  syntax = "proto3";
  message Matcher { int32 type = 1; string name = 2; string value = 3; }
  message Query { int64 start = 1; int64 end = 2; repeated Matcher matchers = 3; }
  message ReadRequest { repeated Query queries = 1; repeated int32 accepted = 2; }
  message Label { string name = 1; string value = 2; }
  message Chunk { int64 start = 1; int64 end = 2; int32 encoding = 3; bytes data = 4; }
  message Series { repeated Label labels = 1; repeated Chunk chunks = 2; }
  message ChunkedReadResponse { repeated Series series = 1; int32 query = 2; }
`);
const REQUEST = root.lookupType('ReadRequest');
const RESPONSE = root.lookupType('ChunkedReadResponse');

const OPERATORS = ['=', '!=', '=~', '!~'];
const STREAMED_XOR_CHUNKS = 1;
/** The limit in Prometheus's own client. Its frames are about 1 MiB. */
const MAX_FRAME_BYTES = 50_000_000;

export const XOR_ENCODING = 1;
export const HISTOGRAM_ENCODINGS = [2, 3, 5, 6];
export const STREAM_TYPE = 'application/x-streamed-protobuf';
export const READ_HEADERS = {
  'content-type': 'application/x-protobuf',
  'content-encoding': 'snappy',
  'x-prometheus-remote-read-version': '0.1.0',
} as const;

export interface Chunk {
  readonly start: number | protobuf.Long;
  readonly end: number | protobuf.Long;
  readonly encoding: number;
  readonly data: Uint8Array;
}

export interface Frame {
  /** A series may continue in the next frame. */
  readonly series: readonly { readonly labels: Label[]; readonly chunks: Chunk[] }[];
  /** Index of the request's query that this frame answers. */
  readonly query: number;
}

export function encodeRead(
  wanted: readonly { readonly matchers: readonly Matcher[]; readonly span: Span }[],
): Uint8Array {
  const queries = wanted.map(({ matchers, span }) => ({
    ...span,
    matchers: matchers.map((one) => ({ ...one, type: OPERATORS.indexOf(one.operator) })),
  }));
  return snappy.compress(REQUEST.encode({ queries, accepted: [STREAMED_XOR_CHUNKS] }).finish());
}

/** Throws a WireError, also if the backend fails midway and sends its error as text. */
export async function* decodeFrames(body: AsyncIterable<Buffer>): AsyncGenerator<Frame> {
  let pieces: Buffer[] = [];
  let [length, needed] = [0, 1];
  for await (const piece of body) {
    pieces.push(piece);
    length += piece.length;
    // A frame may come in many pieces, which are joined only once.
    if (length < needed) continue;
    let rest = pieces.length === 1 ? piece : Buffer.concat(pieces);
    let frame = locate(rest);
    for (; frame && frame.end <= rest.length; frame = locate(rest)) {
      const payload = rest.subarray(frame.start, frame.end);
      if (crc32c(payload) !== rest.readUInt32BE(frame.start - 4))
        throw new WireError('a frame has a wrong checksum');
      yield RESPONSE.decode(payload) as unknown as Frame;
      rest = rest.subarray(frame.end);
    }
    [pieces, length, needed] = [rest.length > 0 ? [rest] : [], rest.length, frame?.end ?? 1];
  }
  if (length > 0) throw new WireError('the stream is cut off');
}

/** Position of the first frame's payload, once its length has arrived. */
function locate(bytes: Buffer): { start: number; end: number } | undefined {
  for (let i = 0, length = 0; i < bytes.length; i++) {
    length += (bytes[i] & 0x7f) * 2 ** (7 * i);
    if (length > MAX_FRAME_BYTES || i > 4) throw new WireError('a frame is too large');
    const start = i + 5;
    if (bytes[i] < 0x80) return { start, end: start + length };
  }
  return undefined;
}
