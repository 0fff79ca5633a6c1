import { createHash } from 'node:crypto';
import type { Logger } from 'pino';
import { SECOND } from '../base/duration.ts';
import type { Cluster } from '../cluster/cluster.ts';
import type { SavedHistory } from '../cluster/membership-history.ts';
import type { Config } from '../config/schema.ts';
import type { DataDirectory } from '../disk/directory.ts';
import { Journal } from '../disk/journal.ts';
import { type OpenedStorage, openStorage } from '../disk/open.ts';
import { StateFile } from '../disk/state-file.ts';
import { Storage } from '../disk/storage.ts';
import type { Ingester } from '../ingest/push/ingester.ts';
import type { BackendMonitor } from '../remote/backend/monitor.ts';
import type { BackendReport } from '../remote/backend/probe.ts';
import type { RuleStorage } from '../rules/manager.ts';
import type { ForState } from '../rules/rule.ts';
import type { SeriesStore } from '../store/store.ts';

const SAVE_INTERVAL = SECOND;
/** Each queued rule result is tagged with this many digits of its backend's digest. */
const SOURCE_DIGITS = 16;

export function openDisk(
  path: string,
  config: Config,
  logger: Logger,
  parent?: DataDirectory,
): Promise<OpenedStorage> {
  const { backend, cache, cluster } = config;
  const source = backend.url
    ? digestOf([...backendIdentity(config), cluster?.self?.host, cluster?.replicas])
    : null;
  return openStorage(path, { source, sketchSizes: cache.sketchSizes }, logger, parent);
}

/** Identifies the backend and tenant. Passwords are left out: a new one is not another tenant. */
function backendIdentity({ backend: { url, headers, basicAuth } }: Config): unknown[] {
  const { authorization: _, ...tenant } = headers;
  return [url && url.origin + url.pathname, basicAuth?.username ?? url?.username, tenant];
}

function digestOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex');
}

/** Keeps a service's state in `--storage.path`: series, rules, membership and backend report. */
export class Disk {
  readonly storage: Storage;
  readonly history: StateFile<SavedHistory>;
  readonly #logger: Logger;
  readonly #journals: Pick<Journal<unknown>, 'sync' | 'close'>[] = [];
  #cluster: Cluster | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly opened: OpenedStorage,
    private readonly config: Config,
    store: SeriesStore,
    ingester: Ingester,
  ) {
    this.#logger = store.options.logger;
    this.storage = new Storage(opened, store, ingester, config.storage.snapshotInterval);
    this.history = new StateFile(opened.folder, 'cluster', this.#logger);
  }

  /** Restores the backend's last report, for a start while it is down, and saves each new one. */
  async persistBackendReport(monitor: BackendMonitor): Promise<void> {
    type Saved = { source: string | null; report: BackendReport };
    const { source } = this.opened.provenance;
    const file = new StateFile<Saved>(this.opened.folder, 'backend', this.#logger);
    const saved = await file.load();
    if (saved?.source === source) monitor.restore(saved.report);
    await monitor.saveWith((report) => file.save({ source, report }));
  }

  /** Opens the rules' journals, and takes over the alerts file of older versions. Call it once. */
  async loadRules(): Promise<RuleStorage> {
    const file = new StateFile<ForState[]>(this.opened.folder, 'alerts', this.#logger);
    const legacyAlerts = (await file.load()) ?? [];
    await file.remove();
    return {
      results: {
        journal: await this.#loadJournal('results'),
        source: digestOf(backendIdentity(this.config)).slice(0, SOURCE_DIGITS),
      },
      notifications: await this.#loadJournal('notifications'),
      alerts: await this.#loadJournal('alerts'),
      legacyAlerts,
    };
  }

  /** Saves the journals and the membership history, now and every second. Restore rules first. */
  async startSaving(cluster: Cluster | undefined): Promise<void> {
    this.#cluster = cluster;
    await this.#save();
    this.#timer = setInterval(() => this.#save(), SAVE_INTERVAL).unref();
  }

  async stop(): Promise<void> {
    clearInterval(this.#timer);
    if (this.#timer) await this.#save();
    await Promise.all(this.#journals.map((journal) => journal.close()));
    await this.storage.stop();
  }

  async #save(): Promise<void> {
    await Promise.all([
      ...this.#journals.map((journal) => journal.sync()),
      this.#cluster && this.history.save(this.#cluster.history.state),
    ]);
  }

  async #loadJournal<Value>(name: string): Promise<Journal<Value>> {
    const journal = new Journal<Value>(this.opened.folder, name, this.#logger);
    await journal.load();
    this.#journals.push(journal);
    return journal;
  }
}
