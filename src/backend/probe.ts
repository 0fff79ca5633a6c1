import { parse as parseYaml } from 'yaml';
import { z } from 'zod';
import { parseDuration } from '../model/duration.ts';
import { type Label, type Labels, labelsFrom } from '../model/labels.ts';
import { type DialectOptions, parseVersion } from '../promql/dialect.ts';
import { formatMatchers, type Matcher } from '../promql/matcher.ts';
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
  global: z.object({ external_labels: z.record(z.string(), z.string()) }),
});
const LABEL_NAMES = envelope(z.array(z.string()));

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

  async externalLabels(): Promise<Labels> {
    const { json } = await this.#get('/api/v1/status/config');
    const text = CONFIG.safeParse(json).data?.data.yaml ?? '';
    // The failsafe schema keeps a value such as 007 as text.
    const file = CONFIG_FILE.safeParse(parseYaml(text, { schema: 'failsafe', logLevel: 'error' }));
    return labelsFrom(file.data?.global.external_labels ?? {});
  }

  /** Whether any of these series has the label in the backend's own storage. */
  async stores(matchers: readonly Matcher[], { name, value }: Label): Promise<boolean> {
    const selector = formatMatchers([...matchers, { name, operator: '=', value }]);
    const params = new URLSearchParams({ 'match[]': selector });
    const { json } = await this.#get('/api/v1/labels', params);
    return LABEL_NAMES.safeParse(json).data?.data?.includes(name) ?? false;
  }

  async #get(path: BackendRequest['path'], params?: URLSearchParams): Promise<JsonResponse> {
    const response = await this.client.sendForJson({ path, params, signal: this.signal });
    if (response.status === 200 || NO_SUCH_PATH.includes(response.status)) return response;
    throw new Error(
      `the backend at ${this.client.name} answered ${path} with status ${response.status}`,
    );
  }
}
