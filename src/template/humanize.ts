import { formatFloat } from './floats.ts';
import { TemplateError } from './syntax.ts';
import { Struct } from './values.ts';

const fourDigits = (value: number) => formatFloat(value, 'g', 4);

export function humanize(value: number): string {
  return Math.abs(value) >= 1 ? scaledDown(value, 1000, [...'kMGTPEZY']) : scaledUp(value);
}

export function humanize1024(value: number): string {
  return scaledDown(value, 1024, 'ki Mi Gi Ti Pi Ei Zi Yi'.split(' '));
}

export function humanizePercentage(ratio: number): string {
  return `${fourDigits(100 * ratio)}%`;
}

export function humanizeDuration(seconds: number): string {
  const size = Math.abs(seconds);
  if (!Number.isFinite(seconds)) return fourDigits(seconds);
  if (size < 60) return `${size < 1 ? scaledUp(seconds) : fourDigits(seconds)}s`;
  const parts = [size / 86_400, (size / 3600) % 24, (size / 60) % 60, size % 60].map(
    (count, i) => `${Math.floor(count)}${'dhms'[i]}`,
  );
  return (
    (seconds < 0 ? '-' : '') +
    parts.slice(parts.findIndex((part) => !part.startsWith('0'))).join(' ')
  );
}

export function humanizeTimestamp(seconds: number): string {
  return Number.isFinite(seconds) ? `${toTime(seconds).text}` : fourDigits(seconds);
}

export function toTime(seconds: number): Struct {
  if (!(Math.abs(seconds) < 2 ** 63 / 1e9))
    throw new TemplateError(`${fourDigits(seconds)} is out of the range of a time`);
  const date = new Date(Math.trunc((seconds * 1e9) / 1e6));
  const text = `${date
    .toISOString()
    .replace('T', ' ')
    .replace(/\.?0*Z$/, '')} +0000 UTC`;
  const parts = {
    Year: date.getUTCFullYear(),
    Day: date.getUTCDate(),
    Hour: date.getUTCHours(),
    Minute: date.getUTCMinutes(),
    Second: date.getUTCSeconds(),
    Unix: Math.floor(seconds),
    UnixMilli: date.getTime(),
  };
  return new Struct(
    'time.Time',
    Object.fromEntries(Object.entries(parts).map(([name, part]) => [name, BigInt(part)])),
    text,
  );
}

/** It prints as Go's durations do: `1h2m3.5s`. */
export function toDuration(seconds: number): Struct {
  const size = Math.abs(seconds);
  const short = (value: number) => String(Number(value.toFixed(9)));
  const [unit, scale] =
    size === 0 || size >= 1
      ? ['s', 1]
      : size >= 1e-3
        ? ['ms', 1e3]
        : size >= 1e-6
          ? ['µs', 1e6]
          : ['ns', 1e9];
  const [hours, minutes] = [
    size >= 3600 ? `${Math.floor(size / 3600)}h` : '',
    size >= 60 ? `${Math.floor(size / 60) % 60}m` : '',
  ];
  const text = `${seconds < 0 ? '-' : ''}${hours}${minutes}${short((size % 60) * scale)}${unit}`;
  return new Struct(
    'time.Duration',
    { Seconds: seconds, Minutes: seconds / 60, Hours: seconds / 3600 },
    text,
  );
}

function scaledDown(value: number, base: number, prefixes: readonly string[]): string {
  let [scaled, steps] = [value, 0];
  for (; Number.isFinite(value) && Math.abs(scaled) >= base && steps < prefixes.length; steps++)
    scaled /= base;
  return fourDigits(scaled) + (prefixes[steps - 1] ?? '');
}

function scaledUp(value: number): string {
  const prefixes = 'munpfazy';
  let [scaled, steps] = [value, 0];
  for (; value !== 0 && Math.abs(scaled) < 1 && steps < prefixes.length; steps++) scaled *= 1000;
  return fourDigits(scaled) + (prefixes[steps - 1] ?? '');
}
