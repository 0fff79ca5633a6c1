// The parts that keep a service's state in `--storage.path`.

import { createHash } from 'node:crypto';
import type { Logger } from 'pino';
import type { SavedLineage } from '../cluster/lineage.ts';
import type { Config } from '../config/schema.ts';
import { SECOND } from '../model/duration.ts';
import type { SavedAlerts } from '../rules/manager.ts';
import { Note } from '../storage/note.ts';
import { type Opened, openStorage } from '../storage/opening.ts';
import { Storage } from '../storage/storage.ts';
import type { Service } from './service.ts';

const NOTE_INTERVAL = SECOND;

export function openDisk(
  path: string,
  { backend, cache, cluster }: Config,
  logger: Logger,
): Promise<Opened> {
  const { url, headers, basicAuth } = backend;
  // No password, since a new one is not another tenant.
  const { authorization: _, ...tenant } = headers;
  const whose = url && [
    url.origin + url.pathname,
    basicAuth?.username ?? url.username,
    tenant,
    cluster?.self?.host,
    cluster?.replicas,
  ];
  const source = whose ? createHash('sha256').update(JSON.stringify(whose)).digest('hex') : null;
  return openStorage(path, { source, sketchSizes: cache.sketchSizes }, logger);
}

export class Disk {
  readonly storage: Storage;
  readonly alerts: Note<SavedAlerts>;
  readonly lineage: Note<SavedLineage>;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    opened: Opened,
    private readonly service: Service,
  ) {
    const { store, ingester, config, logger } = service;
    this.storage = new Storage(opened, store, ingester, config.storage.snapshotInterval);
    this.alerts = new Note(opened.folder, 'alerts', logger);
    this.lineage = new Note(opened.folder, 'cluster', logger);
  }

  /** Call it once the rules have what was saved. */
  keepNotes(): void {
    this.#timer = setInterval(() => this.saveNotes(), NOTE_INTERVAL).unref();
  }

  async saveNotes(): Promise<void> {
    const { rules, node } = this.service;
    await Promise.all([
      this.alerts.save(rules.savedAlerts),
      node && this.lineage.save(node.cluster.lineage.state),
    ]);
  }

  async stop(): Promise<void> {
    clearInterval(this.#timer);
    if (this.#timer) await this.saveNotes();
    await this.storage.stop();
  }
}
