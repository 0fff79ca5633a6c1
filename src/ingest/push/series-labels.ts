import { quote } from '../../base/errors.ts';
import { byName, type Labels, labelValue, METRIC_NAME } from '../../base/labels.ts';
import { decodeKey } from '../../remote/wire/series-key.ts';
import { type NewSeriesRef, PRIMARY } from '../../store/shard/pushed-samples.ts';

export interface LabelLimits {
  readonly labels: number;
  /** Limit on one series' label names and values together. */
  readonly labelBytes: number;
}

/** What senders add to a series' labels. */
export interface SenderLabels {
  readonly externalLabels: Labels;
  /** The label that tells an HA pair apart. By default, an external one with `replica` in it. */
  readonly replicaLabel: string | undefined;
}

export interface SentLabels extends Pick<NewSeriesRef, 'labels' | 'replica'> {
  /** Why the series may not be stored. */
  readonly fault: string | undefined;
}

/** Decodes and validates a pushed series' labels: sorted, less empty and external ones. */
export function readLabels(
  key: Buffer,
  { externalLabels, replicaLabel }: SenderLabels,
  limits: LabelLimits,
): SentLabels {
  let decoded: ReturnType<typeof decodeKey>;
  try {
    decoded = decodeKey(key);
  } catch {
    const fault = 'a series has a label that is not valid protobuf';
    return { labels: [], replica: PRIMARY, fault };
  }
  const sent = decoded.labels.filter(({ value }) => value !== '').sort(byName);
  // A sender never overwrites a label, so a different value is the series' own.
  const own = sent.filter(({ name, value }) => labelValue(externalLabels, name) !== value);
  const replicaName =
    replicaLabel ?? externalLabels.find(({ name }) => /replica/i.test(name))?.name;
  const labels = own.filter(({ name }) => name !== replicaName);
  const fault = decoded.isUtf8 ? faultOf(sent, key, limits) : 'has a label that is not UTF-8';
  return {
    labels,
    replica: own.find(({ name }) => name === replicaName)?.value ?? PRIMARY,
    fault: fault && `series ${quote(labelValue(sent, METRIC_NAME))} ${fault}`,
  };
}

function faultOf(labels: Labels, key: Buffer, limits: LabelLimits): string | undefined {
  if (labels.length === 0) return 'has no labels';
  if (labels.length > limits.labels)
    return `has ${labels.length} labels, over limits.labels (${limits.labels})`;
  // The labels are shorter than their key, so most need not be measured.
  const bytes = key.length > limits.labelBytes ? byteLengthOf(labels) : 0;
  if (bytes > limits.labelBytes)
    return `has ${bytes} bytes of labels, over limits.label_bytes (${limits.labelBytes})`;
  if (labels[0].name === '') return 'has a label with no name';
  const repeated = labels.find(({ name }, i) => i > 0 && name === labels[i - 1].name);
  return repeated && `has the label ${quote(repeated.name)} twice`;
}

function byteLengthOf(labels: Labels): number {
  return labels.reduce((sum, { name, value }) => sum + Buffer.byteLength(name + value), 0);
}
