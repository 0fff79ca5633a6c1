// Schemas for the kinds of value that the config file and the flags hold.

import { z } from 'zod';
import { parseDuration } from '../base/duration.ts';
import { messageOf, quote } from '../base/errors.ts';
import { Dialect } from '../promql/dialect.ts';
import type { Matcher } from '../promql/matcher.ts';
import { parse } from '../promql/parser.ts';
import { WINDOW_FUNCTIONS } from '../series/functions/table.ts';

const SIZE_PREFIXES = 'KMGT';

/** A schema for text that `read` parses. `read` throws or returns undefined if it is not `kind`. */
function text<Value>(kind: string, read: (text: string) => Value | undefined) {
  return z
    .union([z.string(), z.number()], { error: `expected ${kind}` })
    .transform((input, context) => {
      let message = `expected ${kind}, got ${quote(String(input))}`;
      try {
        const value = read(String(input));
        if (value !== undefined) return value;
      } catch (error) {
        message = `expected ${kind}: ${messageOf(error)}`;
      }
      context.addIssue({ code: 'custom', message });
      return z.NEVER;
    });
}

/** Also accepts the value in quotes, as Helm writes it. `read` returns undefined for other text. */
function quotable<Value>(
  schema: z.ZodType<Value, Value>,
  read: (text: string) => Value | undefined,
) {
  return z.preprocess(
    (input: Value | string) => (typeof input === 'string' ? (read(input.trim()) ?? input) : input),
    schema,
  );
}

/** Parses a number, with any exponent: Helm writes a million as `1e+06`. */
function parseNumber(text: string): number | undefined {
  return /^[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?$/i.test(text) ? Number(text) : undefined;
}

/** A boolean. Prometheus reads YAML 1.1, where `yes` and `on` are true too. */
export const trueOrFalse = quotable(z.boolean({ error: 'expected true or false' }), (text) => {
  if (/^(?:true|yes|on)$/i.test(text)) return true;
  return /^(?:false|no|off)$/i.test(text) ? false : undefined;
});

export const oneOf = <Name extends string>(names: readonly Name[]) =>
  z.enum(names, { error: `expected one of ${names.join(', ')}` });

export const duration = text('a duration such as 30s or 7d', parseDuration);

export const positiveDuration = duration.refine((ms) => ms > 0, 'expected a duration above 0');

/** A duration for a timer. Node's timers overflow at about 24.8 days. */
export const timerDuration = positiveDuration.refine(
  (ms) => ms < 2 ** 31,
  'expected a duration of at most 24d',
);

/** A size in bytes. As in Prometheus, `KB` and `KiB` both mean 1024 bytes. */
export const size = text('a size such as 512MiB or 2GiB', (input) => {
  const parts = /^(\d+(?:\.\d+)?(?:e\+?\d\d?)?) ?(?:([KMGT])i?)?B?$/i.exec(input);
  if (!parts) return undefined;
  const power = parts[2] ? SIZE_PREFIXES.indexOf(parts[2].toUpperCase()) + 1 : 0;
  return Math.floor(Number(parts[1]) * 1024 ** power) || undefined;
});

export const share = text('a share such as 0.05, or Inf', (input) => {
  const value = /^\+?\.?inf$/i.test(input) ? Infinity : Number(input.trim() || NaN);
  return value >= 0 ? value : undefined;
});

/** An HTTP URL. Its errors never quote the text, which may hold a password. */
export const httpUrl = text('an http or https URL such as http://127.0.0.1:9090', (input) => {
  if (!/^https?:\/\//i.test(input) || !URL.canParse(input)) throw new Error('this is not one');
  const url = new URL(input);
  if (url.search || url.hash) throw new Error('it must have no query or fragment');
  // Throws on a bad escape in the credentials.
  decodeURIComponent(url.username + url.password);
  return url;
});

const RESERVED_HEADERS =
  /^(?:host|connection|keep-alive|upgrade|expect|te|accept-encoding|transfer-encoding|content-.*)$/i;

/** HTTP headers, by lowercase name. Its errors never quote a value, which may be a secret. */
export const httpHeaders = z
  .record(
    z
      .string()
      .regex(/^[\w!#$%&'*+.^`|~-]+$/)
      .refine((name) => !RESERVED_HEADERS.test(name)),
    z
      .string({ error: 'expected text; put a number in quotes' })
      .regex(/^[ -~]*$/, 'expected printable ASCII'),
    {
      error: ({ code }) =>
        code === 'invalid_key'
          ? 'this header cannot be set'
          : 'expected a mapping of header names to values',
    },
  )
  .transform(
    (headers): Record<string, string> =>
      Object.fromEntries(
        Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]),
      ),
  );

export const selector = text(
  `a selector in quotes, such as '{job="api"}'`,
  (input): readonly Matcher[] | undefined => {
    const expr = parse(input, { dialect: new Dialect() });
    const isPlain = expr.kind === 'selector' && expr.offset === undefined && expr.at === undefined;
    return isPlain ? expr.matchers : undefined;
  },
);

export const expression = text('a PromQL query', (input) =>
  parse(input, { dialect: new Dialect(), functions: WINDOW_FUNCTIONS }),
);

export function integer(min: number, max: number) {
  const error = `expected a whole number from ${min} to ${max}`;
  return quotable(z.int({ error }).min(min, { error }).max(max, { error }), parseNumber);
}

export function fraction(min: number, max: number) {
  const error = `expected a number from ${min} to ${max}`;
  return quotable(z.number({ error }).min(min, { error }).max(max, { error }), parseNumber);
}

export function snakeCase(key: string): string {
  return key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

type CamelCase<Key> = Key extends `${infer Head}_${infer Rest}`
  ? `${Head}${Capitalize<CamelCase<Rest>>}`
  : Key;
type CamelCased<Value> = { readonly [Key in keyof Value as CamelCase<Key>]: Value[Key] };

/** A mapping with only these keys, which are snake_case in the file and camelCase in the code. */
export function mapping<Shape extends z.ZodRawShape>(shape: Shape) {
  const error = (issue: { code: string }) =>
    issue.code === 'unrecognized_keys'
      ? `unknown key; the keys here are ${Object.keys(shape).join(', ')}`
      : 'expected a mapping of keys to values';
  return z.strictObject(shape, { error }).transform((value) => {
    const entries = Object.entries(value).map(([key, item]) => [
      key.replace(/_(.)/g, (_, letter) => letter.toUpperCase()),
      item,
    ]);
    return Object.fromEntries(entries) as CamelCased<typeof value>;
  });
}

type Optional<Schema> = z.ZodOptional<z.ZodType<z.output<Schema>, z.input<Schema>>>;

/** An optional mapping of the same keys, which have no defaults, so as to override other settings. */
export function overrides<Shape extends Record<string, z.ZodType & { unwrap(): z.ZodType }>>(
  shape: Shape,
) {
  const entries = Object.entries(shape).map(([key, schema]) => [key, schema.unwrap().optional()]);
  const optional = Object.fromEntries(entries) as { [Key in keyof Shape]: Optional<Shape[Key]> };
  return mapping(optional).optional();
}
