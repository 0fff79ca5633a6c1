const SPECIAL_VALUES = new Map([
  ['NaN', NaN],
  ['+Inf', Infinity],
  ['-Inf', -Infinity],
]);

/** Formats a sample value as the query API does in vectors and matrices. */
export function formatValue(value: number): string {
  if (Number.isSafeInteger(value)) return Object.is(value, -0) ? '-0' : String(value);
  // The same text as `String` gives, but faster: V8 caches that one's results, which rarely repeat.
  if (Number.isFinite(value)) return padExponent(JSON.stringify(value));
  if (Number.isNaN(value)) return 'NaN';
  return value > 0 ? '+Inf' : '-Inf';
}

/** Formats a value without an exponent, as the query API does for scalars. */
export function formatDecimal(value: number): string {
  const text = formatValue(value);
  const parts = /^(-?)(\d)\.?(\d*)e([+-]\d+)$/.exec(text);
  if (!parts) return text;
  const [, sign, first, rest, exponentText] = parts;
  const exponent = Number(exponentText);
  return exponent < 0
    ? `${sign}0.${'0'.repeat(-exponent - 1)}${first}${rest}`
    : `${sign}${first}${rest.padEnd(exponent, '0')}`;
}

/** Formats φ as MetricsQL does in a label: with an exponent below 1e-4. */
export function formatQuantileLabel(phi: number): string {
  return phi !== 0 && Math.abs(phi) < 1e-4 ? padExponent(phi.toExponential()) : formatValue(phi);
}

export function parseValue(text: string): number {
  return SPECIAL_VALUES.get(text) ?? Number(text);
}

function padExponent(text: string): string {
  return text[text.length - 3] === 'e' ? `${text.slice(0, -1)}0${text.at(-1)}` : text;
}

/** Formats a ratio for people, such as `5.2%`. */
export function formatPercent(share: number): string {
  return share === Infinity ? 'unlimited' : `${Number((100 * share).toPrecision(3))}%`;
}

const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

/** Formats a size for people, such as `1.5GiB`. */
export function formatBytes(bytes: number): string {
  const power = Math.max(
    BYTE_UNITS.findLastIndex((_, i) => bytes >= 1024 ** i),
    0,
  );
  return `${Number((bytes / 1024 ** power).toPrecision(4))}${BYTE_UNITS[power]}`;
}
