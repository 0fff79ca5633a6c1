import { MINUTE, SECOND } from '../base/duration.ts';
import { ApiError } from '../base/errors.ts';
import {
  type Labels,
  labelsJson,
  labelsRecord,
  METRIC_NAME,
  withoutLabel,
} from '../base/labels.ts';
import type { Notification } from './notifier.ts';
import { checkUnique, type EvalContext, type ForState, Rule, withLabels } from './rule.ts';
import type { AlertingDefinition } from './rule-files.ts';
import type { AlertTemplate, LabelledValue, TemplateScope } from './template/alert-template.ts';
import { tableLink } from './template/functions.ts';

export const ALERTS = 'ALERTS';
export const ALERTS_FOR_STATE = 'ALERTS_FOR_STATE';

// Prometheus's defaults.
const RESEND_DELAY = MINUTE;
const RESOLVED_RETENTION = 15 * MINUTE;
/** After a restart, an alert whose `for` is at least this long stays pending at least this long. */
const FOR_GRACE_PERIOD = 10 * MINUTE;

/** One sample of the rule's result, with the rule's templates expanded for it. */
interface ExpandedSample {
  readonly labels: Labels;
  annotations: Record<string, string>;
  value: number;
  /** The sample, if the annotations were expanded before the external labels were known. */
  sampleToReexpand?: LabelledValue;
}

export interface Alert extends ExpandedSample {
  state: 'pending' | 'firing' | 'inactive';
  activeAt: number;
  firedAt?: number;
  resolvedAt?: number;
  keepFiringSince?: number;
  lastSentAt: number;
  /** An alert that was restored after a restart does not resolve before this time. */
  minResolveTime?: number;
}

/** Tracks a rule's alerts through pending, firing and resolved, as Prometheus does. */
export class AlertingRule extends Rule<AlertingDefinition> {
  /** Set at startup or when the group moves here, until the alerts' `for` state is restored. */
  needsRestoring = false;
  /** Alerts by their labels. Resolved ones stay for RESOLVED_RETENTION, to be sent again. */
  readonly #alerts = new Map<string, Alert>();

  get activeAlerts(): Alert[] {
    return [...this.#alerts.values()].filter(({ state }) => state !== 'inactive');
  }

  /** Restores the alerts that were firing before a restart, to resend or to resolve them. */
  restoreFiring(alerts: readonly Alert[], minResolveTime: number): void {
    for (const alert of alerts)
      this.#alerts.set(labelsJson(alert.labels), { ...alert, minResolveTime });
  }

  protected async seriesFor(
    result: readonly LabelledValue[],
    context: EvalContext,
  ): Promise<LabelledValue[]> {
    const templates = Object.values(this.definition.labels);
    const needsLabels = templates.some(({ source }) => /[$.]externalLabels/i.test(source));
    if (needsLabels && !context.externalLabels())
      throw new ApiError(
        'unavailable',
        "its labels need the backend's external labels, which are not known yet",
      );
    const samples: ExpandedSample[] = [];
    for (const sample of result) samples.push(await this.#expand(sample, context));
    checkUnique(samples, 'alert');
    const seen = new Map(samples.map((expanded) => [labelsJson(expanded.labels), expanded]));
    // Read before any alert changes, so that the API never shows one that is not yet restored.
    const mustRestore = this.needsRestoring && seen.size > 0;
    const { name, holdDuration } = this.definition;
    const forStates = mustRestore ? await context.forStates(name, holdDuration > 0) : [];
    this.needsRestoring = false;
    for (const [key, expanded] of seen) {
      const known = this.#alerts.get(key);
      const isNew = !known || known.state === 'inactive';
      this.#alerts.set(
        key,
        isNew
          ? { ...expanded, state: 'pending', activeAt: context.time, lastSentAt: -Infinity }
          : { ...known, ...expanded, keepFiringSince: undefined, minResolveTime: undefined },
      );
    }
    this.#restoreForState(forStates, context.time);
    for (const [key, alert] of this.#alerts) {
      if (seen.has(key)) this.#updatePresent(alert, context.time);
      else if (this.#updateAbsent(alert, context.time)) this.#alerts.delete(key);
    }

    const active = this.activeAlerts;
    if (context.limit > 0 && active.length > context.limit) {
      this.#alerts.clear();
      throw new Error(`exceeded limit of ${context.limit} with ${active.length} alerts`);
    }
    await this.sendAlerts(context);
    return active.flatMap(({ labels, state, activeAt }) => [
      { labels: withLabels(labels, { [METRIC_NAME]: ALERTS, alertstate: state }), value: 1 },
      {
        labels: withLabels(labels, { [METRIC_NAME]: ALERTS_FOR_STATE }),
        value: Math.floor(activeAt / SECOND),
      },
    ]);
  }

  async #expand(sample: LabelledValue, context: EvalContext): Promise<ExpandedSample> {
    const externalLabels = context.externalLabels();
    const scope = { ...context, externalLabels: externalLabels ?? [] };
    const { name, labels, annotations } = this.definition;
    return {
      labels: withLabels(withoutLabel(sample.labels, METRIC_NAME), {
        ...(await expandAll(labels, sample, scope)),
        alertname: name,
      }),
      annotations: await expandAll(annotations, sample, scope),
      value: sample.value,
      sampleToReexpand: externalLabels ? undefined : sample,
    };
  }

  /** Updates an alert that is in the result. A reload with a longer `for` can make it pending. */
  #updatePresent(alert: Alert, time: number): void {
    const isDue = time - alert.activeAt >= this.definition.holdDuration;
    alert.state = isDue ? 'firing' : 'pending';
    alert.firedAt = isDue ? (alert.firedAt ?? time) : undefined;
  }

  /** Updates an alert that is not in the result. Returns whether it can be deleted. */
  #updateAbsent(alert: Alert, time: number): boolean {
    if (alert.state === 'pending') return true;
    if (alert.state === 'inactive') return time - (alert.resolvedAt ?? time) > RESOLVED_RETENTION;
    if (time < (alert.minResolveTime ?? time)) return false;
    alert.keepFiringSince ??= time;
    if (time - alert.keepFiringSince < this.definition.keepFiringFor) return false;
    alert.state = 'inactive';
    alert.resolvedAt = time;
    return false;
  }

  /** Downtime does not count towards `for`. An alert that was firing fires again at once. */
  #restoreForState(forStates: readonly ForState[], time: number): void {
    const { holdDuration } = this.definition;
    for (const saved of forStates) {
      const alert = this.#alerts.get(labelsJson(withoutLabel(saved.labels, METRIC_NAME)));
      if (alert?.state !== 'pending') continue;
      const activeAt = Math.round(saved.value * SECOND);
      const remaining = holdDuration - (saved.time - activeAt);
      const wait =
        holdDuration >= FOR_GRACE_PERIOD ? Math.max(remaining, FOR_GRACE_PERIOD) : remaining;
      alert.activeAt = remaining <= 0 ? activeAt : time + wait - holdDuration;
    }
  }

  /** Sends the alerts that are due. They stay due until the external labels are known. */
  async sendAlerts(context: EvalContext): Promise<void> {
    const { time, interval, externalUrl, tenant, notify } = context;
    const ofTenant = tenant ? `&${new URLSearchParams({ tenant })}` : '';
    const externalLabels = context.externalLabels();
    if (!externalLabels) return;
    const due = [...this.#alerts.values()].filter(
      ({ state, resolvedAt = -Infinity, lastSentAt }) =>
        state !== 'pending' && (resolvedAt > lastSentAt || lastSentAt + RESEND_DELAY < time),
    );
    const scope = { ...context, externalLabels };
    const notifications: Notification[] = [];
    for (const alert of due) {
      const sample = alert.sampleToReexpand;
      if (sample) alert.annotations = await expandAll(this.definition.annotations, sample, scope);
      [alert.lastSentAt, alert.sampleToReexpand] = [time, undefined];
      const validUntil = time + 4 * Math.max(interval, RESEND_DELAY);
      notifications.push({
        labels: { ...labelsRecord(externalLabels), ...labelsRecord(alert.labels) },
        annotations: alert.annotations,
        startsAt: new Date(alert.firedAt ?? time).toISOString(),
        endsAt: new Date(alert.resolvedAt ?? validUntil).toISOString(),
        generatorURL: externalUrl + tableLink(this.definition.query) + ofTenant,
      });
    }
    if (notifications.length > 0) notify(notifications);
  }
}

async function expandAll(
  templates: Readonly<Record<string, AlertTemplate>>,
  sample: LabelledValue,
  scope: TemplateScope,
): Promise<Record<string, string>> {
  const texts: [string, string][] = [];
  for (const [name, template] of Object.entries(templates))
    texts.push([name, await template.expand(sample, scope)]);
  return Object.fromEntries(texts);
}
