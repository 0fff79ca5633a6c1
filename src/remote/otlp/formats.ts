// OTLP/HTTP's two encodings of one schema.

import { isUtf8 } from 'node:buffer';
import protobuf from 'protobufjs';
import protojson from 'protobufjs/ext/protojson.js';
import { inBlocks, shouldYield, type Work } from '../../base/work.ts';
import { LENGTH_DELIMITED } from '../wire/layout.ts';

export interface Format {
  readonly name: string;
  readonly contentType: string;
  decode(type: protobuf.Type, bytes: Buffer): protobuf.Message;
  encode(type: protobuf.Type, value: object): Buffer;
  /** Finds the messages that some fields of a message hold, and decodes nothing. */
  split(bytes: Buffer, fields: readonly protobuf.Field[], parts: PartVisitor): Work<void>;
}

/** Receives the parts of a message, as ranges of its bytes. */
export interface PartVisitor {
  nested(field: protobuf.Field, start: number, end: number): void;
  /** These ranges, joined, are the message without its nested ones. */
  rest(start: number, end: number): void;
}

const START_GROUP = 3;
const FIELD_COST = 8;

export const PROTOBUF: Format = {
  name: 'protobuf',
  contentType: 'application/x-protobuf',
  decode: (type, bytes) => type.decode(bytes),
  encode: (type, value) => Buffer.from(type.encode(value).finish()),
  *split(bytes, fields, parts) {
    const reader = protobuf.Reader.create(bytes);
    let restStart = 0;
    while (reader.pos < bytes.length) {
      const fieldStart = reader.pos;
      const tag = reader.tag();
      const field = fields.find(({ id }) => tag === ((id << 3) | LENGTH_DELIMITED));
      if (field) {
        const size = reader.size();
        reader.skip(size);
        parts.rest(restStart, fieldStart);
        parts.nested(field, reader.pos - size, reader.pos);
        restStart = reader.pos;
      }
      // Proto3 has no groups, and skipping one could not pause.
      else if ((tag & 7) === START_GROUP) throw new Error('it has a group');
      else reader.skipType(tag & 7);
      if (shouldYield(FIELD_COST)) yield;
    }
    parts.rest(restStart, bytes.length);
  },
};

/** A 64-bit integer without quotes. `JSON.parse` would round it, maybe to an earlier millisecond. */
const BARE_INTEGER = /("(?:timeUnixNano|intValue)"\s*:\s*)(-?\d{16,})(?=\s*[,}])/g;
const [SPACE, QUOTE, BACKSLASH, COMMA] = Buffer.from(' "\\,');
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('[]{}');
/** Longer than any field's name. */
const MAX_KEY_BYTES = 32;

export const JSON_FORMAT: Format = {
  name: 'JSON',
  contentType: 'application/json',
  decode(type, bytes) {
    if (!isUtf8(bytes)) throw new Error('it is not UTF-8');
    const value = JSON.parse(bytes.toString().replace(BARE_INTEGER, '$1"$2"'));
    return protojson.fromJson(type, value, { ignoreUnknownFields: true });
  },
  encode: (type, value) => Buffer.from(protojson.toJsonString(type, value)),
  // This only matches brackets. Every other byte is in some part, and is checked as that is decoded.
  *split(bytes, fields, parts) {
    let [depth, keyStart, keyEnd, itemStart, restStart, lastToken] = [0, 0, 0, 0, 0, 0];
    let [isInString, isEscaped] = [false, false];
    let field: protobuf.Field | undefined;

    const openValue = (at: number) => {
      const key = bytes.toString('latin1', keyStart, Math.min(keyEnd, keyStart + MAX_KEY_BYTES));
      field = fields.find(({ name }) => name === protobuf.util.camelCase(key));
      if (!field) return;
      parts.rest(restStart, at + 1);
      itemStart = field.repeated ? at + 1 : at;
      restStart = at + 1;
    };
    const closeValue = (at: number) => {
      if (!field) return;
      const isEmptyList = lastToken === restStart - 1;
      if (!field.repeated) parts.nested(field, itemStart, at + 1);
      else if (!isEmptyList) parts.nested(field, itemStart, at);
      restStart = at;
    };

    yield* inBlocks(bytes.length, (from, to) => {
      for (let at = from; at < to; at++) {
        const byte = bytes[at];
        if (isInString) {
          if (isEscaped || byte === BACKSLASH) isEscaped = !isEscaped;
          else if (byte === QUOTE) {
            isInString = false;
            keyEnd = at;
          }
        } else if (byte === QUOTE) {
          isInString = true;
          keyStart = at + 1;
        } else if (byte === OPEN_LIST || byte === OPEN_OBJECT) {
          if (++depth === 2) openValue(at);
        } else if (byte === CLOSE_LIST || byte === CLOSE_OBJECT) {
          if (depth-- === 2) closeValue(at);
        } else if (byte === COMMA && depth === 2 && field?.repeated) {
          parts.nested(field, itemStart, at);
          itemStart = at + 1;
        }
        if (byte > SPACE) lastToken = at;
      }
    });
    if (depth > 0) throw new Error('it is cut off');
    parts.rest(restStart, bytes.length);
  },
};

export const FORMATS = [PROTOBUF, JSON_FORMAT];
