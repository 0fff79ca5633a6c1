import { isUtf8 } from 'node:buffer';
import type { Label, Labels } from '../model/labels.ts';
import { ProtobufReader } from './protobuf-reader.ts';
import { LABEL, LABEL_NAME, LABEL_VALUE } from './schema.ts';

/**
 * A series' labels as remote write 1.0 encodes them, one byte to a character. A known series is
 * found by this string, so its labels are decoded only once.
 */
export type SeriesKey = string;

/** The part of a key for one label. The name and the value are also one byte to a character. */
export function labelKey(name: string, value: string): SeriesKey {
  return field(LABEL, field(LABEL_NAME, name) + field(LABEL_VALUE, value));
}

export function keyOfLabels(labels: Labels): SeriesKey {
  const asBytes = (text: string) => Buffer.from(text).toString('latin1');
  return labels.map(({ name, value }) => labelKey(asBytes(name), asBytes(value))).join('');
}

/** The labels as they were sent: in any order, and maybe repeated or empty. */
export function decodeKey(key: SeriesKey): { labels: Label[]; isUtf8: boolean } {
  const reader = new ProtobufReader(Buffer.from(key, 'latin1'));
  const decoded = { labels: [] as Label[], isUtf8: true };
  const text = (end: number) => {
    const textEnd = reader.fieldEnd(end);
    const bytes = reader.bytes.subarray(reader.offset, textEnd);
    reader.offset = textEnd;
    decoded.isUtf8 &&= isUtf8(bytes);
    return bytes.toString();
  };
  while (reader.offset < key.length) {
    reader.uint32(key.length);
    const end = reader.fieldEnd(key.length);
    const label = { name: '', value: '' };
    while (reader.offset < end) {
      const tag = reader.uint32(end);
      if (tag === LABEL_NAME) label.name = text(end);
      else if (tag === LABEL_VALUE) label.value = text(end);
      else reader.skip(tag, end);
    }
    decoded.labels.push(label);
  }
  return decoded;
}

function field(tag: number, content: string): string {
  let prefix = String.fromCharCode(tag);
  let length = content.length;
  for (; length >= 0x80; length >>>= 7) prefix += String.fromCharCode((length & 0x7f) | 0x80);
  return prefix + String.fromCharCode(length) + content;
}
