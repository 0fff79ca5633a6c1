// Short forms of figures, for tables with two in a cell.

/** Two digits, or a whole number from 100 on. */
export function short(value: number): string {
  if (Number.isNaN(value)) return '–';
  return String(value >= 100 ? Math.round(value) : Number(value.toPrecision(2)));
}

/** In percent, without the sign. */
export function hundredths(share: number): string {
  return short(Math.round(1e4 * share) / 100);
}
