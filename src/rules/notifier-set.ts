import type { Logger } from 'pino';
import type { Config } from '../config/schema.ts';
import type { Journal } from '../disk/journal.ts';
import type { ClientSettings } from '../remote/backend/credentials.ts';
import { type Notification, Notifier } from './notifier.ts';

/** Sends each alert to every Alertmanager, and keeps it on disk until all have received it. */
export class NotifierSet {
  #byUrl = new Map<string, Notifier>();
  #settings = '';
  /** The latest unsent notification of each alert, by its labels. */
  #waiting = new Map<string, Notification>();
  #journal: Journal<Notification> | undefined;

  constructor(private readonly logger: Logger) {}

  values(): Notifier[] {
    return [...this.#byUrl.values()];
  }

  /** Loads the unsent notifications. Call it before the first `configure`. */
  restore(journal: Journal<Notification>): void {
    this.#journal = journal;
    this.#waiting = journal.takeLoaded();
  }

  /** A new Alertmanager gets every unsent alert, since it may be replacing one that failed. */
  configure(alerting: Config['alerting'] & ClientSettings): void {
    const old = this.#byUrl;
    const settings = JSON.stringify({ ...alerting, alertmanagers: undefined });
    const kept = settings === this.#settings ? old : undefined;
    this.#settings = settings;
    const waiting = [...this.#waiting];
    this.#byUrl = new Map();
    for (const url of alerting.alertmanagers) {
      if (this.#byUrl.has(url.href)) continue;
      const notifier =
        kept?.get(url.href) ??
        new Notifier(url, alerting, this.logger, (keys) => this.#release(keys));
      this.#byUrl.set(url.href, notifier);
    }
    for (const [href, notifier] of this.#byUrl)
      if (old.get(href) !== notifier) notifier.add(waiting);
    for (const [href, notifier] of old) if (this.#byUrl.get(href) !== notifier) notifier.stop();
    this.#release(waiting.map(([key]) => key));
  }

  add(notifications: readonly Notification[]): void {
    if (this.#byUrl.size === 0) return;
    const entries = notifications.map((one) => [JSON.stringify(one.labels), one] as const);
    for (const [key, notification] of entries) {
      this.#waiting.set(key, notification);
      this.#journal?.set(key, notification);
    }
    const dropped = this.values().flatMap((notifier) => notifier.add(entries));
    this.#release(dropped);
  }

  async stop(): Promise<void> {
    await Promise.all(this.values().map((notifier) => notifier.stop()));
  }

  /** Deletes the given notifications, except those that some Alertmanager still has queued. */
  #release(keys: readonly string[]): void {
    const notifiers = this.values();
    const done = keys.filter((key) => !notifiers.some((notifier) => notifier.has(key)));
    for (const key of done) this.#waiting.delete(key);
    this.#journal?.delete(done);
  }
}
