// Go's values, as templates see them. An int is a bigint, and a float64 is a number.

import { compareText } from '../model/labels.ts';
import { formatFloat } from './floats.ts';
import { TemplateError } from './syntax.ts';

export type Value =
  | string
  | number
  | bigint
  | boolean
  | null
  | readonly Value[]
  | ReadonlyMap<string, Value>
  | Struct;

export class Struct {
  constructor(
    readonly type: string,
    readonly fields: Readonly<Record<string, Value>>,
    /** How it prints, if it has a way of its own. */
    readonly text?: string,
  ) {}
}

export function isList(value: Value): value is readonly Value[] {
  return Array.isArray(value);
}

export function isMap(value: Value): value is ReadonlyMap<string, Value> {
  return value instanceof Map;
}

export function entriesOf(map: ReadonlyMap<string, Value>): [string, Value][] {
  return [...map].sort(([a], [b]) => compareText(a, b));
}

export function typeName(value: Value): string {
  if (value instanceof Struct) return value.type;
  if (value === null) return '<nil>';
  if (typeof value === 'object') return isList(value) ? 'slice' : 'map';
  return (
    { string: 'string', number: 'float64', bigint: 'int', boolean: 'bool' }[
      typeof value as string
    ] ?? ''
  );
}

export function isTrue(value: Value): boolean {
  if (isList(value)) return value.length > 0;
  return isMap(value) ? value.size > 0 : Boolean(value) || Number.isNaN(value);
}

/** As `%v` prints it. */
export function show(value: Value): string {
  if (typeof value === 'number') return formatFloat(value, 'g');
  if (value === null) return '<nil>';
  if (isList(value)) return `[${value.map(show).join(' ')}]`;
  if (isMap(value))
    return `map[${entriesOf(value)
      .map(([key, item]) => `${key}:${show(item)}`)
      .join(' ')}]`;
  if (value instanceof Struct)
    return value.text ?? `{${Object.values(value.fields).map(show).join(' ')}}`;
  return String(value);
}

/** A key that a map lacks reads as the empty string, as a missing label does. */
export function fieldOf(value: Value, name: string): Value {
  if (isMap(value)) return value.get(name) ?? '';
  if (value instanceof Struct && Object.hasOwn(value.fields, name)) return value.fields[name];
  throw new TemplateError(`can't evaluate field ${name} in type ${typeName(value)}`);
}

export function asText(value: Value): string {
  if (typeof value !== 'string') throw new TemplateError(`expected string, got ${typeName(value)}`);
  return value;
}

/** Prometheus's functions take a number as text too. */
export function asFloat(value: Value): number {
  if (typeof value === 'number' || typeof value === 'bigint') return Number(value);
  const text = typeof value === 'string' ? value.replace(/inf(?:inity)?$/i, 'Infinity') : '';
  if (/^nan$/i.test(text)) return NaN;
  if (text.trim() !== text || text === '' || Number.isNaN(Number(text)))
    throw new TemplateError(
      `can't convert ${typeName(value)} ${JSON.stringify(show(value))} to float`,
    );
  return Number(text);
}
