import { closeSync, openSync, readSync } from 'node:fs';
import {
  type Document,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseAllDocuments,
} from 'yaml';
import type { z } from 'zod';
import { messageOf } from '../model/errors.ts';
import { CONFIG_SCHEMA, type Config, type ConfigInput } from './schema.ts';

export const MAX_CONFIG_BYTES = 4 * 2 ** 20;

/** A flag or a setting that is wrong. The message says where it is, and why. */
export class ConfigError extends Error {}

type Path = readonly PropertyKey[];

/** Checks settings and fills in the defaults. Throws a ConfigError. */
export function parseConfig(input: ConfigInput = {}): Config {
  return validate(input, () => '');
}

/** The same for a YAML file. */
export function loadConfig(file: string): Config {
  const text = readText(file);
  try {
    return parseFile(text, file);
  } catch (error) {
    // Text that is pasted from a web page has these, and they look like spaces.
    const line = text.split('\n').findIndex((line) => /^[^#'"]*\u00a0/.test(line)) + 1;
    if (line === 0) throw error;
    throw new ConfigError(`${file}:${line}: found a non-breaking space; make it a plain one`);
  }
}

function parseFile(text: string, file: string): Config {
  const lines = new LineCounter();
  const place = (offset: number) => `${file}:${lines.linePos(offset).line}: `;
  const documents = parseAllDocuments(text, {
    lineCounter: lines,
    merge: true,
    prettyErrors: false,
  });
  const [fault] = documents.flatMap(({ errors, warnings }) => [...errors, ...warnings]);
  if (fault) throw new ConfigError(`${place(fault.pos[0])}invalid YAML: ${fault.message}`);

  const [document, second] = documents.filter(
    ({ contents }) => !(isScalar(contents) && contents.value === null),
  );
  if (second)
    throw new ConfigError(`${place(second.range[0])}expected one YAML document, found another`);
  if (!document) return parseConfig();
  return validate(valueOfDocument(document, file), (path) => place(offsetOf(document, path)));
}

function validate(input: unknown, placeOf: (path: Path) => string): Config {
  const result = CONFIG_SCHEMA.safeParse(input);
  if (result.success) return result.data;
  const faults = result.error.issues.flatMap((issue) =>
    pathsOf(issue).map((path) => `${placeOf(path)}${formatPath(path)}${issue.message}`),
  );
  throw new ConfigError(faults.join('\n'));
}

function pathsOf(issue: z.core.$ZodIssue): Path[] {
  return issue.code === 'unrecognized_keys'
    ? issue.keys.map((key) => [...issue.path, key])
    : [issue.path];
}

function formatPath(path: Path): string {
  const parts = path.map((key, i) =>
    typeof key === 'number' ? `[${key}]` : `${i > 0 ? '.' : ''}${String(key)}`,
  );
  return path.length > 0 ? `${parts.join('')}: ` : '';
}

function valueOfDocument(document: Document, file: string): unknown {
  try {
    return withoutNulls(document.toJS());
  } catch (error) {
    throw new ConfigError(`${file}: invalid YAML: ${messageOf(error)}`);
  }
}

/** A key with nothing after it, as when its lines are commented out, is a key that is not set. */
function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutNulls);
  if (value === null || typeof value !== 'object') return value ?? undefined;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withoutNulls(item)]));
}

/** Where the path's last key is, or as near to it as the file gets. */
function offsetOf(document: Document, path: Path): number {
  let node: unknown = document.contents;
  let offset = 0;
  for (const key of path) {
    const pair = isMap(node) ? node.items.find((item) => String(item.key) === key) : undefined;
    node = isSeq(node) ? node.items[Number(key)] : pair?.value;
    const marker = pair?.key ?? node;
    if (isNode(marker)) offset = marker.range?.[0] ?? offset;
  }
  return offset;
}

function readText(file: string): string {
  const bytes = readBytes(file);
  // YAML starts with ASCII or a byte-order mark, so the first two bytes give UTF-16 away.
  const [first, second] = bytes;
  const isLittleEndian = (first === 0xff && second === 0xfe) || second === 0;
  const isBigEndian = (first === 0xfe && second === 0xff) || first === 0;
  const encoding = isLittleEndian ? 'utf-16le' : isBigEndian ? 'utf-16be' : 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch {
    throw new ConfigError(`${file}: it is not valid ${encoding.toUpperCase()}; save it as UTF-8`);
  }
}

/** Reads no further than the limit, even from a pipe. */
function readBytes(file: string): Buffer {
  const buffer = Buffer.alloc(MAX_CONFIG_BYTES + 1);
  let length = 0;
  let descriptor: number | undefined;
  try {
    descriptor = openSync(file, 'r');
    for (let read = 1; read > 0 && length < buffer.length; length += read) {
      read = readSync(descriptor, buffer, length, buffer.length - length, null);
    }
  } catch (error) {
    throw new ConfigError(`${file}: cannot read it: ${messageOf(error)}`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
  if (length > MAX_CONFIG_BYTES)
    throw new ConfigError(`${file}: it is over ${MAX_CONFIG_BYTES} bytes`);
  return buffer.subarray(0, length);
}
