import { unicodeEscape } from './errors.ts';

export interface Label {
  readonly name: string;
  readonly value: string;
}

/** An interned label, shared by many series, that caches its JSON. */
export class SharedLabel implements Label {
  #json: string | undefined;

  constructor(
    readonly name: string,
    readonly value: string,
  ) {}

  get json(): string {
    this.#json ??= labelJson(this);
    return this.#json;
  }
}

/** A series' identity: sorted by name, with unique names and no empty values. */
export type Labels = readonly Label[];

export const METRIC_NAME = '__name__';

export function labelsFrom(record: Readonly<Record<string, string>>): Labels {
  return Object.entries(record)
    .filter(([, value]) => value !== '')
    .map(([name, value]) => ({ name, value }))
    .sort(byName);
}

export function labelsRecord(labels: Labels): Record<string, string> {
  return Object.fromEntries(labels.map(({ name, value }) => [name, value]));
}

export function byName(a: Label, b: Label): number {
  return compareText(a.name, b.name);
}

/** Returns a label's value, or the empty string if it is missing, as in PromQL. */
export function labelValue(labels: Labels, name: string): string {
  for (let i = 0; i < labels.length; i++) if (labels[i].name === name) return labels[i].value;
  return '';
}

export function withoutLabel(labels: Labels, name: string): Labels {
  return labels.filter((label) => label.name !== name);
}

export function withLabel(labels: Labels, label: Label): Labels {
  return [...withoutLabel(labels, label.name), label].sort(byName);
}

/** Formats labels as a JSON object. Equal sets give equal text, so it also serves as a key. */
export function labelsJson(labels: Labels): string {
  return `{${labels.map(jsonOf).join(',')}}`;
}

/** Formats one label as a member of a JSON object. */
export function jsonOf(label: Label): string {
  return label instanceof SharedLabel ? label.json : labelJson(label);
}

function labelJson({ name, value }: Label): string {
  // Escape the same characters as Prometheus does.
  return `${JSON.stringify(name)}:${JSON.stringify(value)}`.replace(
    /[<>&\u2028\u2029]/g,
    unicodeEscape,
  );
}

/** Compares label sets in the order in which Prometheus lists series. */
export function compareLabels(a: Labels, b: Labels): number {
  const shared = Math.min(a.length, b.length);
  for (let i = 0; i < shared; i++) {
    if (a[i] === b[i]) continue;
    const order = byName(a[i], b[i]) || compareText(a[i].value, b[i].value);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}

/** Compares by code point, as Go orders strings. JavaScript's `<` puts emoji before U+E000. */
export function compareText(a: string, b: string): number {
  if (a === b) return 0;
  let i = 0;
  while (a.charCodeAt(i) === b.charCodeAt(i)) i++;
  return (a.codePointAt(i) ?? -1) - (b.codePointAt(i) ?? -1);
}
