// A series' key is its labels as remote write 1.0 encodes them. Known series are looked up by
// these bytes, so their labels are decoded only once.

import { isUtf8 } from 'node:buffer';
import protobuf from 'protobufjs';
import { type Label, type Labels, SharedLabel } from '../../base/labels.ts';
import { LABEL, LABEL_NAME, LABEL_VALUE } from './layout.ts';
import { ProtobufReader } from './protobuf-reader.ts';

const MAX_RECENT_BYTES = 2 * 2 ** 20;
const BYTES_PER_LABEL = 300;

/** Labels by their encoding. New series mostly have the labels of those just before them. */
const recent = new Map<string, Label>();
let recentBytes = 0;

export function encodeKey(labels: Labels): Uint8Array {
  return writeLabels(protobuf.Writer.create(), labels).finish();
}

export function writeLabels(writer: protobuf.Writer, labels: Labels): protobuf.Writer {
  for (const { name, value } of labels) {
    writer.uint32(LABEL).fork().uint32(LABEL_NAME).string(name);
    writer.uint32(LABEL_VALUE).string(value).ldelim();
  }
  return writer;
}

/** Decodes labels as they were sent: unsorted, maybe repeated or empty. Throws a WireError. */
export function decodeKey(key: Buffer): { labels: Label[]; isUtf8: boolean } {
  const reader = new ProtobufReader(key);
  const text = key.toString('latin1');
  const decoded = { labels: [] as Label[], isUtf8: true };
  while (reader.offset < key.length) {
    reader.uint32(key.length);
    const end = reader.fieldEnd(key.length);
    const encoding = text.slice(reader.offset, end);
    let label = recent.get(encoding);
    if (!label) {
      const found = readLabel(reader, end);
      label = found.label;
      if (found.isUtf8) remember(encoding, label, key.length);
      else decoded.isUtf8 = false;
    }
    decoded.labels.push(label);
    reader.offset = end;
  }
  return decoded;
}

function readLabel(reader: ProtobufReader, end: number): { label: Label; isUtf8: boolean } {
  let [name, value, isValid] = ['', '', true];
  while (reader.offset < end) {
    const tag = reader.uint32(end);
    if (tag !== LABEL_NAME && tag !== LABEL_VALUE) {
      reader.skip(tag, end, 2);
      continue;
    }
    const textEnd = reader.fieldEnd(end);
    const text = reader.bytes.toString('utf8', reader.offset, textEnd);
    isValid &&= !text.includes('\ufffd') || isUtf8(reader.bytes.subarray(reader.offset, textEnd));
    reader.offset = textEnd;
    if (tag === LABEL_NAME) name = text;
    else value = text;
  }
  return { label: new SharedLabel(name, value), isUtf8: isValid };
}

function remember(encoding: string, label: Label, keyLength: number): void {
  if (recentBytes > MAX_RECENT_BYTES) {
    recent.clear();
    recentBytes = 0;
  }
  recent.set(encoding, label);
  // `encoding` is a slice, which keeps the text of its whole key alive.
  recentBytes += BYTES_PER_LABEL + keyLength + 2 * encoding.length;
}
