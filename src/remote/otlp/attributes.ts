// The labels that come from the attributes of a resource, a scope and a data point.

import { quote } from '../../base/errors.ts';
import { byName, compareText, type Labels, METRIC_NAME } from '../../base/labels.ts';
import type { AnyValue, Attributes, ScopeMetrics } from './messages.ts';
import { labelName } from './names.ts';
import type { OtlpSettings } from './settings.ts';

const IDENTIFYING = ['service.namespace', 'service.name', 'service.instance.id'];

/** Labels by name, in no order. */
type LabelMap = Map<string, string>;

/** What a point's resource and scope add to its labels. */
export interface SharedLabels {
  /** The point's own attributes override these. */
  readonly defaults: LabelMap;
  /** These override the point's own attributes. */
  readonly overrides: LabelMap;
  /** Why no point may be stored. */
  readonly fault: string | undefined;
}

export function resourceLabels(attributes: Attributes, settings: OtlpSettings): SharedLabels {
  const isPromoted = (key: string) =>
    settings.promoteAllResourceAttributes
      ? !settings.ignoreResourceAttributes.includes(key)
      : settings.promoteResourceAttributes.includes(key);
  const promoted = attributes.filter(({ key = '' }) => isPromoted(key));
  const { pairs, fault } = pairsOf(promoted, settings);
  return { defaults: withoutEmpty(pairs), overrides: identityOf(attributes), fault };
}

/** Adds a scope's labels to its resource's. */
export function scopeLabels(
  resource: SharedLabels,
  { scope = {}, schemaUrl = '' }: ScopeMetrics,
  settings: OtlpSettings,
): SharedLabels {
  const { name, version = '', attributes = [] } = scope;
  if (!settings.promoteScopeMetadata || !name) return resource;
  const prefixed = attributes.map(({ key = '', value }) => ({ key: `otel_scope_${key}`, value }));
  const overrides = new Map([
    ...resource.overrides,
    ...withoutEmpty(pairsOf(prefixed, settings).pairs),
    ['otel_scope_name', name],
    ['otel_scope_version', version],
    ['otel_scope_schema_url', schemaUrl],
  ]);
  return { ...resource, overrides };
}

/** A point's labels, or why it can have none. */
export function pointLabels(
  attributes: Attributes,
  shared: SharedLabels,
  settings: OtlpSettings,
): Labels | string {
  const sorted = attributes.toSorted((a, b) => compareText(a.key ?? '', b.key ?? ''));
  const { pairs, fault = shared.fault } = pairsOf(sorted, settings);
  if (fault) return fault;
  const labels: LabelMap = new Map();
  // Keys that become one name have their values joined, in the order of the keys.
  for (const [name, value] of pairs)
    labels.set(name, labels.get(name) ? `${labels.get(name)};${value}` : value);
  for (const [name, value] of shared.defaults) if (!labels.get(name)) labels.set(name, value);
  for (const [name, value] of shared.overrides) labels.set(name, value);
  labels.delete(METRIC_NAME);
  return Array.from(withoutEmpty(labels), ([name, value]) => ({ name, value })).sort(byName);
}

/** Like `pointLabels`, for a resource's `target_info`. Undefined if that would be of no use. */
export function targetLabels(
  attributes: Attributes,
  settings: OtlpSettings,
): Labels | string | undefined {
  const others = attributes.filter(({ key = '' }) => !IDENTIFYING.includes(key));
  if (others.length === 0) return undefined;
  const kept = settings.keepIdentifyingResourceAttributes ? attributes : others;
  const shared = { defaults: new Map(), overrides: identityOf(attributes), fault: undefined };
  const labels = pointLabels(kept, shared, settings);
  if (typeof labels === 'string') return labels;
  return labels.some(({ name }) => name === 'job' || name === 'instance') ? labels : undefined;
}

/** A resource's `job` and `instance`. */
function identityOf(attributes: Attributes): LabelMap {
  const [namespace, service, instance] = IDENTIFYING.map((wanted) => {
    const found = attributes.find(({ key }) => key === wanted);
    return found && textOf(found.value);
  });
  const job =
    namespace === undefined || service === undefined ? service : `${namespace}/${service}`;
  return withoutEmpty(Object.entries({ job: job ?? '', instance: instance ?? '' }));
}

function pairsOf(
  attributes: Attributes,
  { translationStrategy }: OtlpSettings,
): { pairs: [string, string][]; fault: string | undefined } {
  let fault: string | undefined;
  const pairs = attributes.map(({ key = '', value }): [string, string] => {
    const name = labelName(key, translationStrategy);
    if (name === '') fault ??= `has the attribute ${quote(key)}, which gives no valid label name`;
    return [name, textOf(value)];
  });
  return { pairs, fault };
}

function withoutEmpty(pairs: Iterable<[string, string]>): LabelMap {
  return new Map([...pairs].filter(([, value]) => value !== ''));
}

/** An attribute's value as a label's. A list or a map becomes JSON. */
function textOf(value: AnyValue = {}): string {
  if (value.arrayValue || value.kvlistValue) return jsonOf(value);
  const { stringValue, bytesValue, boolValue, intValue, doubleValue } = value;
  if (Object.is(doubleValue, -0)) return '-0';
  return String(stringValue ?? bytesValue ?? boolValue ?? intValue ?? doubleValue ?? '');
}

/** JSON as Go writes it: with sorted keys, and all the digits of an integer. */
function jsonOf(value: AnyValue = {}): string {
  const { arrayValue, kvlistValue, stringValue = value.bytesValue } = value;
  if (arrayValue) return `[${(arrayValue.values ?? []).map(jsonOf).join(',')}]`;
  if (kvlistValue) {
    const members = new Map(kvlistValue.values?.map(({ key = '', value }) => [key, value]));
    const keys = [...members.keys()].sort(compareText);
    return `{${keys.map((key) => `${JSON.stringify(key)}:${jsonOf(members.get(key))}`).join(',')}}`;
  }
  return stringValue === undefined ? textOf(value) || 'null' : JSON.stringify(stringValue);
}
