import { median, quantileOf } from '../harness/statistics.ts';

export function paragraphs(...parts: readonly string[]): string {
  return parts.join('\n\n');
}

/** Three digits at the most, so as to claim no more than a run can show. */
export function figure(value: number): string {
  const digits = value < 10 ? 2 : 3;
  return value.toLocaleString('en', { maximumSignificantDigits: digits });
}

export function count(value: number): string {
  return value.toLocaleString('en');
}

/** The median, and the quartiles. */
export function withSpread(values: readonly number[], unit: string): string {
  const [low, high] = [0.25, 0.75].map((phi) => figure(quantileOf(values, phi)));
  return `${figure(median(values))}${unit} (${low}–${high})`;
}

export function mebibytes(bytes: number): string {
  return `${count(Math.round(bytes / 2 ** 20))} MiB`;
}
