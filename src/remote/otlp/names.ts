// The names that Prometheus gives to OTLP's metrics, attributes and units. Its quirks are kept, since
// a pushed series counts only if the backend has it under the same labels.

import { STRATEGIES, type Strategy } from './settings.ts';

const tableOf = (pairs: string) =>
  new Map(pairs.split(/\s+/).map((pair) => pair.split('=') as [string, string]));

const UNITS = tableOf(`d=days h=hours min=minutes s=seconds ms=milliseconds us=microseconds
  ns=nanoseconds By=bytes KiBy=kibibytes MiBy=mebibytes GiBy=gibibytes TiBy=tibibytes KBy=kilobytes
  MBy=megabytes GBy=gigabytes TBy=terabytes m=meters V=volts A=amperes J=joules W=watts g=grams
  Cel=celsius Hz=hertz %=percent 1=`);
const DIVISORS = tableOf('s=second m=minute h=hour d=day w=week mo=month y=year');

/** In a name with suffixes, underscores separate words too, so that a run of them becomes one. */
const SEPARATORS = /[^a-zA-Z0-9:]+/g;
const INVALID_IN_METRIC = /[^\w:]+/;
const INVALID_IN_LABEL = /\W/gu;

/** `total` is for a monotonic sum, and `ratio` for a gauge whose unit is 1. */
export type TypeSuffix = 'total' | 'ratio' | '';

/** Returns the empty string if there is no valid name. */
export function metricName(
  name: string,
  unit: string,
  typeSuffix: TypeSuffix,
  strategy: Strategy,
): string {
  const { escapes, addsSuffixes } = STRATEGIES[strategy];
  if (name === '') return '';
  if (!escapes) return addsSuffixes ? withSuffixes(name, unit, typeSuffix) : name;
  const words = addsSuffixes ? wordsOf(name, unit, typeSuffix) : name.split(INVALID_IN_METRIC);
  const escaped = words.filter((word) => word !== '').join('_');
  return escaped !== name && isBlank(escaped) ? '' : escaped.replace(/^(?=\d)/, '_');
}

/** Returns the empty string if there is no valid name. */
export function labelName(key: string, strategy: Strategy): string {
  if (!STRATEGIES[strategy].escapes) return key;
  const name = key.replace(INVALID_IN_LABEL, '_');
  if (/^\d/.test(name)) return `key_${name}`;
  if (/^_(?!_)/.test(name)) return `key${name}`;
  return isBlank(name) ? '' : name;
}

/** The unit in a metric's metadata: `By/s` is `bytes_per_second`. */
export function unitName(unit: string): string {
  return partsOf(unit).map(escapeUnit).join('_').replace(/^_|_$/g, '');
}

function wordsOf(name: string, unit: string, typeSuffix: TypeSuffix): string[] {
  const words = name.split(SEPARATORS);
  const [main, per] = partsOf(unit).map(escapeUnit);
  const divisor = per === 'per_' ? '' : per.replace(/_$/, '');
  if (!words.includes(main)) words.push(divisor ? main.replace(/_$/, '') : main);
  return [...[...words, divisor].filter((word) => word !== typeSuffix), typeSuffix];
}

/** Appends the suffixes to a name that is not escaped, and may have some of them already. */
function withSuffixes(name: string, unit: string, typeSuffix: TypeSuffix): string {
  const [main, per] = partsOf(unit);
  const stem = withoutSuffix(withoutSuffix(name, typeSuffix), per);
  return [stem, stem.endsWith(main) ? '' : main, per, typeSuffix].filter(Boolean).join('_');
}

/** Also removes the character before the suffix, whatever it is. */
function withoutSuffix(name: string, suffix: string): string {
  const length = name.length - suffix.length - 1;
  return suffix !== '' && length > 0 && name.endsWith(suffix) ? name.slice(0, length) : name;
}

/** `By/s` is `bytes` and `per_second`. An annotation, such as `{request}`, is no unit. */
function partsOf(unit: string): [main: string, per: string] {
  const [first, ...others] = unit.split('/');
  const [main, per] = [first, others.join('/')].map((part) =>
    /[{}]/.test(part) ? '' : part.trim(),
  );
  return [UNITS.get(main) ?? main, per && `per_${DIVISORS.get(per) ?? per}`];
}

function escapeUnit(unit: string): string {
  return unit.replace(SEPARATORS, '_').replace(/^_/, '');
}

function isBlank(name: string): boolean {
  return /^_*$/.test(name);
}
