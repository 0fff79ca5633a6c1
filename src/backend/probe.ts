import { parse as parseYaml } from 'yaml';
import { z } from 'zod';
import { DAY, parseDuration } from '../model/duration.ts';
import { type Labels, labelsFrom } from '../model/labels.ts';
import { type DialectOptions, parseVersion } from '../promql/dialect.ts';

import type { BackendClient, BackendRequest, JsonResponse } from './client.ts';

/** MetricsQL extends the syntax of Prometheus 2. */
const VICTORIA_METRICS_SYNTAX = '2.42';
/** How a backend says that it has no such path. */
const NO_SUCH_PATH = [400, 404, 405, 501];

const envelope = <Data extends z.ZodType>(data: Data) => z.object({ data });
const BUILD_INFO = envelope(
  z.object({ version: z.string().optional(), application: z.string().optional() }),
);
const FLAGS = envelope(z.record(z.string(), z.string()));
const CONFIG = envelope(z.object({ yaml: z.string() }));
const CONFIG_FILE = z.object({
  global: z.object({
    external_labels: z.record(z.string(), z.string()).optional(),
    evaluation_interval: z.string().optional(),
  }),
});
const RUNTIME_INFO = envelope(z.object({ storageRetention: z.string() }));

export interface Retention {
  /** Undefined if the backend does not say, or goes by size alone. */
  readonly time: number | undefined;
  /** Whether it may drop samples that are younger than that. */
  readonly maybeLess: boolean;
}

/** Asks the backend about itself. Each method rejects if the backend is down or refuses. */
export class Probe {
  constructor(
    private readonly client: BackendClient,
    private readonly signal: AbortSignal,
  ) {}

  /** `version` is unset if the backend does not give one of Prometheus's. */
  async dialect(): Promise<DialectOptions> {
    const [build, flags] = await Promise.all([
      this.#get('/api/v1/status/buildinfo'),
      this.#get('/api/v1/status/flags'),
    ]);
    // Its build info claims to be an old Prometheus, or is empty.
    if ('x-server-hostname' in build.headers && flags.status !== 200) {
      return { version: VICTORIA_METRICS_SYNTAX, victoriaMetrics: true, features: [] };
    }
    const { version = '', application } = BUILD_INFO.safeParse(build.json).data?.data ?? {};
    const flag = FLAGS.safeParse(flags.json).data?.data ?? {};
    return {
      // Mimir names itself, and gives its own version.
      version: application ? undefined : parseVersion(version),
      lookbackDelta: parseDuration(flag['query.lookback-delta'] ?? '') || undefined,
      features: flag['enable-feature']?.match(/[\w-]+/g) ?? [],
    };
  }

  /** Undefined if the backend does not show a Prometheus configuration. */
  async globals(): Promise<
    { externalLabels: Labels; evaluationInterval: number | undefined } | undefined
  > {
    const { json } = await this.#get('/api/v1/status/config');
    const text = CONFIG.safeParse(json).data?.data.yaml;
    if (!text) return undefined;
    // The failsafe schema keeps a value such as 007 as text.
    const file = CONFIG_FILE.safeParse(parseYaml(text, { schema: 'failsafe', logLevel: 'error' }));
    const { external_labels = {}, evaluation_interval = '' } = file.data?.global ?? {};
    return {
      externalLabels: labelsFrom(external_labels),
      evaluationInterval: parseDuration(evaluation_interval) || undefined,
    };
  }

  /** It only saves work and informs a warning, so a failure means that it is unknown. */
  async retention(isVictoriaMetrics: boolean): Promise<Retention> {
    const asking = isVictoriaMetrics ? this.#retentionFlag() : this.#storageRetention();
    return asking.catch(() => ({ time: undefined, maybeLess: true }));
  }

  /** Such as `15d`, `1GiB` or `15d or 1GiB`. */
  async #storageRetention(): Promise<Retention> {
    const { json } = await this.#get('/api/v1/status/runtimeinfo');
    const [first, size] = RUNTIME_INFO.parse(json).data.storageRetention.split(' or ');
    const time = parseDuration(first) || undefined;
    return { time, maybeLess: time === undefined || size !== undefined };
  }

  /** A number with no unit is months of 31 days. */
  async #retentionFlag(): Promise<Retention> {
    const { client, signal } = this;
    const metrics = await client.textOf(await client.send({ path: '/metrics', signal }), signal);
    const value = /^flag\{name="retentionPeriod", ?value="([^"]+)"/m.exec(metrics)?.[1] ?? '';
    const time = parseDuration(value) || Number(value) * 31 * DAY || undefined;
    return { time, maybeLess: time === undefined };
  }

  async #get(path: BackendRequest['path']): Promise<JsonResponse> {
    const response = await this.client.sendForJson({ path, signal: this.signal });
    if (response.status === 200 || NO_SUCH_PATH.includes(response.status)) return response;
    throw new Error(
      `the backend at ${this.client.name} answered ${path} with status ${response.status}`,
    );
  }
}
