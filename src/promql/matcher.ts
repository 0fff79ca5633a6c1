import { RE2JS } from 're2js';
import { type Labels, labelValue, METRIC_NAME } from '../model/labels.ts';
import { quoteLiteral } from './literals.ts';
import { withoutGroupNames } from './regex-syntax.ts';

export type MatchOperator = '=' | '!=' | '=~' | '!~';

/** Plain data, so that it can cross to a worker or another node. */
export interface Matcher {
  readonly name: string;
  readonly operator: MatchOperator;
  readonly value: string;
}

export type ValueTest = (value: string) => boolean;

/** Names that do not parse as a metric's. */
const KEYWORD = /^(?:inf|nan|bool|on|ignoring|group_left|group_right|atan2)$/i;

const KEPT_REGEXES = 256;
const LONGEST_KEPT_REGEX = 4096;
const KEPT_RESULTS = 10_000;

const compiled = new Map<string, ValueTest>();

/** Throws if the matcher's regex is not valid RE2. */
export function valueTest({ operator, value }: Matcher, dotMatchesNewline: boolean): ValueTest {
  if (operator === '=') return (other) => other === value;
  if (operator === '!=') return (other) => other !== value;
  const test = regexTest(value, dotMatchesNewline);
  return operator === '=~' ? test : (other) => !test(other);
}

export function labelsTest(
  matchers: readonly Matcher[],
  dotMatchesNewline: boolean,
): (labels: Labels) => boolean {
  const tests = matchers.map((matcher) => valueTest(matcher, dotMatchesNewline));
  return (labels) => tests.every((test, i) => test(labelValue(labels, matchers[i].name)));
}

/** Versions disagree on whether `.` matches a newline. This takes what either would select. */
export function lenientTest(matchers: readonly Matcher[]): (labels: Labels) => boolean {
  const tests = matchers.map((matcher) => [valueTest(matcher, true), valueTest(matcher, false)]);
  return (labels) =>
    tests.every((either, i) => either.some((test) => test(labelValue(labels, matchers[i].name))));
}

/** Every value that the matcher accepts, when they can be listed. */
export function acceptedValues({ operator, value }: Matcher): string[] | undefined {
  if (operator === '=') return [value];
  return operator === '=~' ? alternatives(value) : undefined;
}

/** True only if each series that `narrow` selects is also selected by `wide`. */
export function implies(
  narrow: readonly Matcher[],
  wide: readonly Matcher[],
  dotMatchesNewline: boolean,
): boolean {
  return wide.every((required) => {
    if (required.operator === '=~' && required.value === '.*') return true;
    return narrow.some(
      (given) => given.name === required.name && impliesOne(given, required, dotMatchesNewline),
    );
  });
}

/** False only if no series can be selected by both. */
export function mayOverlap(a: readonly Matcher[], b: readonly Matcher[]): boolean {
  const excludes = (one: Matcher, other: Matcher) => {
    const mayAccept = (value: string) =>
      valueTest(other, true)(value) || valueTest(other, false)(value);
    return one.name === other.name && acceptedValues(one)?.some(mayAccept) === false;
  };
  return !a.some((one) => b.some((other) => excludes(one, other) || excludes(other, one)));
}

export function formatMatchers(matchers: readonly Matcher[]): string {
  const parts = matchers.map(
    ({ name, operator, value }) => formatLabelName(name) + operator + quoteLiteral(value),
  );
  return `{${parts.join(',')}}`;
}

export function formatLabelName(name: string): string {
  return /^[a-zA-Z_]\w*$/.test(name) ? name : quoteLiteral(name);
}

/** A selector as people write it, with the metric's name in front. */
export function formatSelector(matchers: readonly Matcher[]): string {
  const names = matchers.filter(({ name }) => name === METRIC_NAME);
  const [{ operator, value } = { operator: '', value: '' }] = names;
  const isPlain =
    names.length === 1 &&
    operator === '=' &&
    /^[a-zA-Z_:][\w:]*$/.test(value) &&
    !KEYWORD.test(value);
  if (!isPlain) return formatMatchers(matchers);
  return (
    value +
    (matchers.length > 1 ? formatMatchers(matchers.filter((matcher) => matcher !== names[0])) : '')
  );
}

/** A matcher for just these values. */
export function anyOf(name: string, values: readonly string[]): Matcher {
  return {
    name,
    operator: '=~',
    value: values.map((value) => value.replace(/[\\.+*?^$()[\]{}|]/g, '\\$&')).join('|'),
  };
}

function impliesOne(given: Matcher, required: Matcher, dotMatchesNewline: boolean): boolean {
  if (given.operator === required.operator && given.value === required.value) return true;
  const accepted = acceptedValues(given);
  if (accepted) return accepted.every(valueTest(required, dotMatchesNewline));
  const givenAccepts = valueTest(given, dotMatchesNewline);
  return refusedValues(required)?.every((value) => !givenAccepts(value)) ?? false;
}

function refusedValues({ operator, value }: Matcher): string[] | undefined {
  if (operator === '!=') return [value];
  if (operator === '!~') return alternatives(value);
  return operator === '=~' && value === '.+' ? [''] : undefined;
}

/** The options of a regex such as `a|b` or `(a|b\.c)`, the forms that Grafana's variables give. */
function alternatives(regex: string): string[] | undefined {
  const body = regex.startsWith('(') && regex.endsWith(')') ? regex.slice(1, -1) : regex;
  const escapes = /\\([.+*?^$()[\]{}/-])/g;
  if (/[\\.+*?^$()[\]{}]/.test(body.replace(escapes, ''))) return undefined;
  return body.split('|').map((option) => option.replace(escapes, '$1'));
}

function regexTest(regex: string, dotMatchesNewline: boolean): ValueTest {
  const key = `${Number(dotMatchesNewline)}${regex}`;
  let test = compiled.get(key);
  if (!test) {
    test = compileRegex(regex, dotMatchesNewline);
    if (compiled.size >= KEPT_REGEXES) compiled.clear();
    if (regex.length <= LONGEST_KEPT_REGEX) compiled.set(key, test);
  }
  return test;
}

function compileRegex(regex: string, dotMatchesNewline: boolean): ValueTest {
  const options = alternatives(regex);
  if (options) {
    const accepted = new Set(options);
    return (value) => accepted.has(value);
  }
  const pattern = RE2JS.compile(withoutGroupNames(regex), dotMatchesNewline ? RE2JS.DOTALL : 0);
  const results = new Map<string, boolean>();
  return (value) => {
    let result = results.get(value);
    if (result === undefined) {
      result = pattern.matches(value);
      if (results.size >= KEPT_RESULTS) results.clear();
      results.set(value, result);
    }
    return result;
  };
}
