import { type Labels, labelsJson, withLabel, withoutLabel } from '../base/labels.ts';
import type { Notification } from './notifier.ts';
import type { RecordedSample } from './queued-results.ts';
import type { RuleDefinition } from './rule-files.ts';
import type { LabelledValue, TemplateScope } from './template/alert-template.ts';

/** The last sample of an ALERTS_FOR_STATE series. Its value is `activeAt` in seconds. */
export interface ForState extends LabelledValue {
  readonly time: number;
}

/** The inputs of one evaluation of one rule. */
export interface EvalContext extends Omit<TemplateScope, 'externalLabels'> {
  /** Returns undefined until the external labels are known. */
  externalLabels(): Labels | undefined;
  /** `time` minus `query_offset`, for the query and its samples. Alert timers use `time`. */
  readonly queryTime: number;
  readonly interval: number;
  readonly limit: number;
  /** With tenancy: the tenant whose page an alert links to. */
  readonly tenant?: string;
  notify(notifications: readonly Notification[]): void;
  /** The alerts' `for` state from disk and, if `readBackend`, from the backend. Oldest first. */
  forStates(alertName: string, readBackend: boolean): Promise<readonly ForState[]>;
}

/** The base of recording and alerting rules: health, and stale markers for vanished series. */
export abstract class Rule<Definition extends RuleDefinition = RuleDefinition> {
  health: 'unknown' | 'ok' | 'err' = 'unknown';
  lastError: string | undefined;
  /** The source and the warnings of the rule's last query. */
  source: string | undefined;
  warnings: readonly string[] = [];
  evaluatedAt: number | undefined;
  evaluationSeconds = 0;
  #previous = new Map<string, Labels>();
  #previousTime = -Infinity;

  constructor(public definition: Definition) {}

  /** Turns the query's result into series to record. Rejects if the rule fails. */
  protected abstract seriesFor(
    result: readonly LabelledValue[],
    context: EvalContext,
  ): Promise<readonly LabelledValue[]>;

  /** Returns the samples to record, with stale markers for series that have gone. */
  async eval(result: readonly LabelledValue[], context: EvalContext): Promise<RecordedSample[]> {
    return this.#samplesOf(await this.seriesFor(result, context), context.queryTime);
  }

  /** Returns stale markers for all of the rule's series, for when a reload removes the rule. */
  markStale(time: number): RecordedSample[] {
    return this.#samplesOf([], Math.max(time, this.#previousTime + 1));
  }

  #samplesOf(series: readonly LabelledValue[], time: number): RecordedSample[] {
    const current = new Map(series.map(({ labels }) => [labelsJson(labels), labels]));
    const gone = [...this.#previous].filter(([key]) => !current.has(key));
    [this.#previous, this.#previousTime] = [current, time];
    return [
      ...series.map((one) => ({ ...one, time })),
      ...gone.map(([, labels]) => ({ labels, time, value: 'stale' as const })),
    ];
  }
}

/** Sets labels. An empty value removes one. */
export function withLabels(labels: Labels, changes: Readonly<Record<string, string>>): Labels {
  return Object.entries(changes).reduce(
    (result, [name, value]) =>
      value ? withLabel(result, { name, value }) : withoutLabel(result, name),
    labels,
  );
}

export function checkUnique(series: readonly { readonly labels: Labels }[], what: string): void {
  if (new Set(series.map(({ labels }) => labelsJson(labels))).size < series.length) {
    throw new Error(`vector contains metrics with the same labelset after applying ${what} labels`);
  }
}

/** A rule keeps its state over a reload for as long as this key stays the same. */
export function identityOf({ kind, name, labels }: RuleDefinition): string {
  const texts = Object.entries(labels).map(([key, value]) => [
    key,
    typeof value === 'string' ? value : value.source,
  ]);
  return JSON.stringify([kind, name, texts.sort()]);
}
