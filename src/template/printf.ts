import { formatFloat } from './floats.ts';
import { TemplateError } from './syntax.ts';
import { show, typeName, type Value } from './values.ts';

const DIRECTIVE = /%([-+# 0]*)(\d*)(?:\.(\d*))?(.?)/gsu;
const WIDEST = 1000;
const RADIXES: Readonly<Record<string, number>> = { d: 10, v: 10, x: 16, X: 16, o: 8, b: 2 };

/** Go's fmt.Sprintf. As there, a mistake shows in the text and is no error. */
export function printf(format: string, args: readonly Value[]): string {
  const left = [...args];
  const text = format.replace(
    DIRECTIVE,
    (_, flags: string, width: string, precision: string | undefined, verb: string) => {
      if (verb === '%' || verb === '') return verb || '%!(NOVERB)';
      if (left.length === 0) return `%!${verb}(MISSING)`;
      if (Math.max(Number(width), Number(precision ?? 0)) > WIDEST)
        throw new TemplateError(`a width or precision is over ${WIDEST}`);
      const [value] = left.splice(0, 1);
      const places = precision === undefined ? undefined : Number(precision);
      const own = convert(value, verb, places);
      const body = padded(
        own ?? convert(value, 'v', places) ?? '',
        flags,
        Number(width),
        typeof value === 'number' || typeof value === 'bigint',
      );
      return own === undefined ? `%!${verb}(${typeName(value)}=${body})` : body;
    },
  );
  return left.length > 0
    ? `${text}%!(EXTRA ${left.map((value) => `${typeName(value)}=${show(value)}`).join(', ')})`
    : text;
}

/** Undefined if the verb does not suit the value. */
function convert(value: Value, verb: string, precision: number | undefined): string | undefined {
  if (verb === 'T') return typeName(value);
  if (typeof value === 'number') {
    const form = verb === 'v' ? 'g' : verb.toLowerCase();
    if (form !== 'e' && form !== 'f' && form !== 'g') return undefined;
    return formatFloat(value, form, precision).replace('e', /[EG]/.test(verb) ? 'E' : 'e');
  }
  if (typeof value === 'bigint') {
    if (verb === 'c')
      return value >= 0 && value <= 0x10ffff ? String.fromCodePoint(Number(value)) : '\ufffd';
    const digits =
      RADIXES[verb] &&
      value.toString(RADIXES[verb]).replace(/\w+/, (run) => run.padStart(precision ?? 0, '0'));
    return digits ? (verb === 'X' ? digits.toUpperCase() : digits) : undefined;
  }
  if (typeof value === 'boolean') return 'tv'.includes(verb) ? String(value) : undefined;
  if (typeof value !== 'string')
    return verb === 'v' || (verb === 's' && value !== null) ? show(value) : undefined;
  const text = precision === undefined ? value : [...value].slice(0, precision).join('');
  return { s: text, v: text, q: JSON.stringify(text), x: Buffer.from(text).toString('hex') }[verb];
}

function padded(body: string, flags: string, width: number, isNumber: boolean): string {
  const lead = flags.includes('+') ? '+' : flags.includes(' ') ? ' ' : '';
  const text = isNumber && !/^[+-]/.test(body) ? lead + body : body;
  const room = Math.max(width - [...text].length, 0);
  if (flags.includes('-')) return text + ' '.repeat(room);
  return flags.includes('0')
    ? text.replace(isNumber ? /^[+ -]?/ : /^/, `$&${'0'.repeat(room)}`)
    : ' '.repeat(room) + text;
}
