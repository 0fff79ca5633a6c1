import { hostname } from 'node:os';
import type { Logger } from 'pino';
import { MINUTE, SECOND } from '../base/duration.ts';
import { ApiError, messageOf } from '../base/errors.ts';
import { METRIC_NAME } from '../base/labels.ts';
import type { Config } from '../config/schema.ts';
import type { Journal } from '../disk/journal.ts';
import { selectorsOf } from '../promql/ast.ts';
import type { Dialect } from '../promql/dialect.ts';
import type { Matcher } from '../promql/matcher.ts';
import { type QueryEngine, sourceOf } from '../query/engine.ts';
import { parseRequest } from '../query/request.ts';
import { BackendClient } from '../remote/backend/client.ts';
import type { BackendMonitor } from '../remote/backend/monitor.ts';
import { fetchVector } from '../remote/backend/query-api.ts';
import { newestOf, type SampleReader } from '../remote/backend/read-result.ts';
import { TENANT_HEADER } from '../remote/backend/tenancy.ts';
import { ALERTS_FOR_STATE, AlertingRule } from './alerting-rule.ts';
import { outputsOf, rulesWithDependents } from './dependencies.ts';
import { ExternalLabels } from './external-labels.ts';
import { type EvalTimes, Group, type GroupContext, type QueryResult } from './group.ts';
import type { Notification } from './notifier.ts';
import { NotifierSet } from './notifier-set.ts';
import { planRules } from './plan.ts';
import { QueuedResults, type ResultJournal } from './queued-results.ts';
import type { Recorder } from './recorder.ts';
import type { EvalContext, ForState } from './rule.ts';
import type { GroupDefinition, RuleDefinition } from './rule-files.ts';
import { OUTAGE_TOLERANCE, SavedAlerts, type SavedRule } from './saved-alerts.ts';
import { WriteQueue } from './write-queue.ts';

export interface ManagerOptions {
  readonly engine: QueryEngine;
  readonly recorder: Recorder;
  /** Reads raw samples from the backend. Undefined in standalone mode. */
  readonly reader: SampleReader | undefined;
  readonly monitor: Pick<BackendMonitor, 'info'> | undefined;
  readonly logger: Logger;
  /** With tenancy: the tenant that alerts, and the links in them, name. */
  readonly tenant?: string;
  dialect(): Dialect;
  senderLag(): number;
  ownUrl(): string;
  leads(groupKey: string): boolean;
}

/** What rules keep in `--storage.path`. */
export interface RuleStorage {
  readonly results: ResultJournal;
  readonly notifications: Journal<Notification>;
  readonly alerts: Journal<SavedRule>;
  /** Alert state from a data directory of an earlier version. */
  readonly legacyAlerts: readonly ForState[];
}

const MAX_FOR_STATE_SAMPLES = 5_000_000;
/** Prometheus's default `batch_send_deadline`. */
const MAX_SEND_DEADLINE = 5 * SECOND;

/** Runs the rule groups, and connects them to the query engine, the recorder and Alertmanager. */
export class RuleManager implements GroupContext {
  readonly counts = { evaluations: 0, failures: 0, iterationsMissed: 0, abandoned: 0 };
  readonly logger: Logger;
  readonly leads: GroupContext['leads'];
  readonly recorder: Recorder;
  groups: readonly Group[] = [];
  readonly notifiers: NotifierSet;
  readonly #externalLabels: ExternalLabels;
  savedAlerts = new SavedAlerts();
  /** Queued results outlive the WriteQueue, so they survive a reload that removes `write_url`. */
  #results = new QueuedResults();
  #config: Config;
  #rulesWithDependents = new Set<RuleDefinition>();
  /** Planned again when the rules or the backend's dialect change. */
  #plan: { readonly key: string; readonly passedOn: ReadonlySet<RuleDefinition> } | undefined;
  #isStarting = true;

  constructor(
    config: Config,
    private readonly options: ManagerOptions,
  ) {
    this.#config = config;
    this.logger = options.logger;
    this.leads = options.leads;
    this.recorder = options.recorder;
    this.notifiers = new NotifierSet(options.logger);
    const { externalLabels } = config.ingest;
    this.#externalLabels = new ExternalLabels(externalLabels, options.monitor, options.logger);
  }

  /** Loads saved state. Call it before the first `configure`, once the cache has its selectors. */
  async restore({ results, notifications, alerts, legacyAlerts }: RuleStorage): Promise<void> {
    const { recorder, reader, logger } = this.options;
    this.savedAlerts = new SavedAlerts(alerts, legacyAlerts);
    this.notifiers.restore(notifications);
    this.#results = new QueuedResults(results);
    const { size, foreignSamples: samples } = this.#results;
    if (samples > 0)
      logger.warn({ samples }, 'dropped the queued results of another backend or tenant');
    if (size > 0)
      logger.info({ samples: size }, 'found recorded results that are yet to be written');
    // In standalone mode the write-ahead log already has these samples.
    if (reader) await recorder.cacheQueued(this.#results.inOrder());
  }

  /** Applies the config at startup or on a reload. A remaining group keeps its state and timing. */
  configure(config: Config, definitions: readonly GroupDefinition[]): void {
    const rules = definitions.flatMap((group) => group.rules);
    this.#config = config;
    this.#rulesWithDependents = rulesWithDependents(definitions);
    this.#plan = undefined;
    this.recorder.names = [...new Set(rules.flatMap(outputsOf))];
    this.#connect(config, rules);

    const left = new Map(this.groups.map((group) => [group.definition.key, group]));
    this.groups = definitions.map((definition) => {
      const group = left.get(definition.key);
      left.delete(definition.key);
      group?.update(definition);
      return group ?? new Group(definition, this);
    });
    for (const group of left.values()) {
      group.update({ ...group.definition, rules: [] });
      group.stop();
    }
    this.savedAlerts.keepOnly(rules);
    const now = Date.now();
    // In standalone mode, senders must first catch up on the downtime.
    const minResolveTime = this.options.reader ? -Infinity : now + config.cache.maxLag;
    for (const rule of this.#isStarting ? this.groups.flatMap((group) => group.rules) : []) {
      if (!(rule instanceof AlertingRule)) continue;
      rule.needsRestoring = true;
      rule.restoreFiring(this.savedAlerts.firingAlerts(rule.definition, now), minResolveTime);
    }
    this.#isStarting = false;
  }

  get ownGroups(): Group[] {
    return this.groups.filter(({ definition }) => this.leads(definition.key));
  }

  async stop(): Promise<void> {
    for (const group of this.groups) group.stop();
    await Promise.all([this.recorder.queue?.stop(), this.notifiers.stop()]);
  }

  defaultInterval(): number {
    const { evaluationInterval } = this.#config.rules;
    return evaluationInterval ?? this.options.dialect().evaluationInterval ?? MINUTE;
  }

  /** With a backend, a rule reads the newest samples from there, so it need not wait for pushes. */
  delay(): number {
    return this.options.reader ? 0 : this.options.senderLag();
  }

  async queryRule(rule: RuleDefinition, times: EvalTimes): Promise<QueryResult> {
    const { backend } = this.options.engine.options;
    if (backend && this.#isPassedOn(rule) && (await this.#deliverInputs(rule)))
      return this.#passOn(backend.client, rule.query, times, this.#timeout());
    return this.#query(rule.query, times, this.#rulesWithDependents.has(rule));
  }

  evalContextAt(time: number, queryTime: number): Omit<EvalContext, 'interval' | 'limit'> {
    return {
      time,
      queryTime,
      externalLabels: () => this.#externalLabels.current(),
      externalUrl: this.#externalUrl,
      tenant: this.options.tenant,
      // As in Prometheus, `query_offset` does not move a template's query.
      query: async (promql) => (await this.#query(promql, { time, queryTime: time }, false)).result,
      notify: (notifications) => this.notifiers.add(notifications),
      forStates: async (name, readBackend) =>
        [
          ...this.savedAlerts.forStates(name, time),
          ...(readBackend ? await this.#forStates(name, queryTime) : []),
        ].sort((a, b) => a.time - b.time),
    };
  }

  /** The base of links. A wildcard listen address becomes the hostname, for browsers to open. */
  get #externalUrl(): string {
    return (
      this.#config.rules.externalUrl?.href.replace(/\/+$/, '') ??
      this.options.ownUrl().replace(/(?<=\/\/)(?:0\.0\.0\.0|\[::\])(?=:)/, hostname)
    );
  }

  #isPassedOn(rule: RuleDefinition): boolean {
    const dialect = this.options.dialect();
    const key = JSON.stringify(dialect);
    if (this.#plan?.key !== key) {
      const definitions = this.groups.map(({ definition }) => definition);
      this.#plan = { key, passedOn: planRules(this.#config, definitions, dialect).passedOn };
    }
    return this.#plan.passedOn.has(rule);
  }

  /** Writes the earlier results that a rule reads. Resolves to whether the backend shows them. */
  async #deliverInputs({ expr }: RuleDefinition): Promise<boolean> {
    const { recorder, monitor } = this.options;
    const selectors = selectorsOf(expr);
    if (!selectors.some((matchers) => recorder.selects(matchers))) return true;
    if (recorder.isStuck || monitor?.info?.kind !== 'prometheus') return false;
    return recorder.deliver(selectors).then(
      () => true,
      () => false,
    );
  }

  async #passOn(
    client: BackendClient,
    query: string,
    { queryTime }: EvalTimes,
    signal: AbortSignal,
  ): Promise<QueryResult> {
    const params = new URLSearchParams({ query, time: String(queryTime / SECOND) });
    const result = await fetchVector(client, params, signal);
    this.#externalLabels.recordAnswer();
    return { result, source: 'backend', warnings: [] };
  }

  #timeout(): AbortSignal {
    return AbortSignal.timeout(this.#config.limits.queryTimeout);
  }

  async #query(query: string, times: EvalTimes, mustBeExact: boolean): Promise<QueryResult> {
    const { time, queryTime } = times;
    const request = {
      ...parseRequest('instant', new URLSearchParams({ query }), queryTime),
      maxError: mustBeExact ? 0 : undefined,
    };
    const signal = this.#timeout();
    const answer = await this.options.engine.answer(request, {
      headers: {},
      signal,
      ruleTime: time,
    });
    if ('passTo' in answer) return this.#passOn(answer.passTo, query, times, signal);
    const { value, warnings } = answer.evaluation;
    if (!('columns' in value))
      throw new ApiError('execution', 'the result is not an instant vector or a scalar');
    return {
      result: value.columns.map((column) => ({ labels: column.labels, value: column.value[0] })),
      source: sourceOf(answer.evaluation),
      warnings,
    };
  }

  /** Reads from the backend the last sample of each ALERTS_FOR_STATE series that is not stale. */
  async #forStates(alertName: string, time: number): Promise<ForState[]> {
    const matchers: Matcher[] = [
      { name: METRIC_NAME, operator: '=', value: ALERTS_FOR_STATE },
      { name: 'alertname', operator: '=', value: alertName },
    ];
    const spans = [{ start: time - OUTAGE_TOLERANCE, end: time }];
    const signal = this.#timeout();
    const readResult = await this.options.reader
      ?.read({ purpose: 'restore', matchers, spans, maxSamples: MAX_FOR_STATE_SAMPLES, signal })
      .catch((error) => {
        this.logger.warn(
          { rule: alertName },
          `cannot restore how long its alerts were pending: ${messageOf(error)}`,
        );
      });
    return [...(readResult?.series.values() ?? [])]
      .filter((series) => series.times.at(-1) === newestOf(series))
      .map(({ labels, times, values }) => ({
        labels,
        time: times[times.length - 1],
        value: values[values.length - 1],
      }));
  }

  /** Points the notifiers and the write queue at the configured addresses. */
  #connect({ backend, alerting, cache, limits }: Config, rules: readonly RuleDefinition[]): void {
    const { recorder, logger, tenant } = this.options;
    const headers = tenant ? { [TENANT_HEADER]: tenant } : undefined;
    this.notifiers.configure({ ...alerting, headers });
    if (alerting.alertmanagers.length === 0 && rules.some(({ kind }) => kind === 'alerting')) {
      logger.warn('alerting.alertmanagers is empty, so no alert is sent');
    }

    if (!backend.writeUrl) {
      recorder.queue?.stop();
      recorder.queue = undefined;
      if (backend.url && rules.length > 0)
        logger.warn(
          "backend.write_url is not set, so rules' results are kept only here, and are lost on a restart",
        );
      return;
    }
    // Never send the backend's credentials to another host.
    const named = Object.entries(backend.headers).filter(([name]) => name === TENANT_HEADER);
    const inherited =
      backend.writeUrl.origin === backend.url?.origin
        ? backend
        : { headers: Object.fromEntries(named) };
    const client = new BackendClient(backend.writeUrl, backend.write ?? inherited);
    recorder.queue?.redirect(client);
    // Other nodes expect the backend to have a sample within max_lag.
    const sendDeadline = Math.min(MAX_SEND_DEADLINE, cache.maxLag / 2);
    const options = { capacity: limits.queuedSamples, sendDeadline, logger };
    recorder.queue ??= new WriteQueue(client, options, this.#results);
  }
}
