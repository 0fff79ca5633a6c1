import { SECOND } from '../base/duration.ts';
import { ApiError, messageOf } from '../base/errors.ts';
import { formatBytes } from '../base/number-text.ts';
import { settlesWithin } from '../base/time-slice.ts';
import type { Ingester } from '../ingest/push/ingester.ts';
import { encodeBatch } from '../remote/wire/encode-write.ts';
import type { EncodedWrite, WriteBatch } from '../remote/wire/write-batch.ts';
import type { IngestReport } from '../store/shard/pushed-samples.ts';
import type { SeriesStore } from '../store/store.ts';
import type { OpenedStorage } from './open.ts';
import { recover } from './recovery.ts';
import { snapshotOf } from './snapshot.ts';
import { type LogEntry, type Refusal, WalSegment } from './wal.ts';

const TICK = SECOND;
/** Gives the writes of one millisecond distinct arrival times in the log. */
const ARRIVAL_STEP = 2 ** -10;
const RETRY_INTERVAL = 5 * SECOND;
/** A snapshot is due once the log is larger than both this and the last snapshot. */
const MIN_LOG_BYTES = 64 * 2 ** 20;
/** Writes are refused while the log is this many times over that size, to bound its growth. */
const MAX_OVERDUE = 4;
/** From half of that on, each write waits this long for a snapshot that is under way. */
const WRITE_DELAY = SECOND;

/** Persists a store in snapshots and, when standalone, in a write-ahead log of the writes since. */
export class Storage {
  readonly counts = { snapshots: 0, snapshotFailures: 0, refusedWrites: 0, damagedFiles: 0 };
  snapshotBytes = 0;
  /** Bytes logged since the last snapshot. */
  logBytes = 0;
  savedAt = 0;

  #number = 0;
  #log: WalSegment | undefined;
  #damaged: readonly string[] = [];
  readonly #writing = new Set<Promise<unknown>>();
  #saving: Promise<void> | undefined;
  #dueAt = Infinity;
  #retryAt = 0;
  #lastArrival = 0;
  /** How often the stored snapshots have been discarded as wrong. */
  #discards = 0;
  #problem: string | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly opened: OpenedStorage,
    private readonly store: SeriesStore,
    private readonly ingester: Ingester,
    private readonly snapshotInterval: number,
  ) {}

  async start(): Promise<void> {
    const { store } = this;
    const started = performance.now();
    await this.#load();
    const seconds = Math.round(performance.now() - started) / SECOND;
    store.options.logger.info({ series: store.size, seconds }, `opened ${this.opened.folder.path}`);
    this.#timer = setInterval(() => this.#tick(), Math.min(TICK, this.snapshotInterval)).unref();
  }

  /**
   * Standalone: logs a batch, and then ingests it. The write may be acknowledged once the report's
   * `synced` resolves. Both promises reject with a 503.
   */
  async write(batch: WriteBatch, sent?: EncodedWrite): Promise<IngestReport> {
    if (batch.seriesCount === 0) return this.ingester.ingest(batch);
    // A sender that never pauses would starve the snapshot, and then be refused.
    if (this.#saving && this.logBytes > (MAX_OVERDUE / 2) * this.#logLimit)
      await settlesWithin(this.#saving, WRITE_DELAY);
    const arrivedAt = Math.max(this.store.options.now(), this.#lastArrival + ARRIVAL_STEP);
    this.#lastArrival = arrivedAt;
    const request: EncodedWrite = sent ?? { body: encodeBatch(batch), version: 1 };
    const log = this.#append(this.#log, { ...request, arrivedAt });
    const writing = (async () => {
      const report = await this.ingester.ingest(batch, { arrivedAt: Math.floor(arrivedAt) });
      // So that a replay admits the same series, whatever the limits and the clock are then.
      if (report.refused.length > 0) this.#append(log, { arrivedAt, refused: report.refused });
      report.synced = log.sync().catch((error) => this.#refuse('sync', error));
      // A rule's result has no sender to tell.
      report.synced.catch(() => {});
      return report;
    })();
    this.#writing.add(writing);
    return writing.finally(() => this.#writing.delete(writing));
  }

  /** With a backend: deletes snapshots whose data was wrong, so that a restart cannot load it. */
  discardSnapshots(): void {
    this.#discards++;
    this.#dueAt = 0;
    if (this.#isOnlyCopy) return;
    this.opened.folder
      .removeBefore(this.#number + 1)
      .catch((error) => this.#report(messageOf(error)));
  }

  /** Whether a snapshot has samples past the backend's retention, and must stay until replaced. */
  get #isOnlyCopy(): boolean {
    return this.store.selectors.some(({ keptUntil }) => keptUntil > -Infinity);
  }

  /** Standalone: loads all series again, after a worker has died. */
  async reload(): Promise<void> {
    this.store.isLoading = true;
    const before = this.#saving;
    const reloading = (async () => {
      await Promise.allSettled([before, ...this.#writing]);
      this.store.clear();
      await this.#load();
    })();
    this.#saving = reloading;
    try {
      await reloading;
      // Another worker may have died since, and started its own reload.
      if (this.#saving === reloading) [this.#saving, this.store.isLoading] = [undefined, false];
    } catch (error) {
      this.#report(`cannot load the series again: ${messageOf(error)}`);
      const retry = () => this.#timer && this.#saving === reloading && this.reload();
      setTimeout(retry, RETRY_INTERVAL).unref();
    }
  }

  /** Writes a last snapshot and unlocks the directory. Writes must have stopped. */
  async stop(): Promise<void> {
    const wasStarted = this.#timer !== undefined;
    clearInterval(this.#timer);
    this.#timer = undefined;
    await this.#saving?.catch(() => {});
    if (wasStarted && !this.store.isLoading) await this.#save();
    await this.#log?.close().catch((error) => this.#report(messageOf(error)));
    await this.opened.folder.unlock();
  }

  async #load(): Promise<void> {
    const { store } = this;
    const found = await recover(this.opened.folder, store, this.ingester);
    this.#number = found.number;
    this.snapshotBytes = found.snapshotBytes;
    this.logBytes = found.logBytes;
    this.#damaged = found.damaged;
    this.counts.damagedFiles += found.damaged.length;
    this.#dueAt = found.hasLoss ? 0 : store.options.now() + this.snapshotInterval;
    await this.#startSegment();
  }

  /** Returns the next file number and, when standalone, starts the log with that number. */
  async #startSegment(): Promise<number> {
    const before = this.#log;
    const number = this.#number + 1;
    if (!this.store.options.isBacked) this.#log = new WalSegment(this.opened.folder, number);
    this.#number = number;
    await Promise.allSettled(this.#writing);
    // If this fails, the log's writers were already told, and the snapshot replaces it.
    await before?.close().catch(() => {});
    return number;
  }

  get #logLimit(): number {
    return Math.max(MIN_LOG_BYTES, this.snapshotBytes);
  }

  #append(log: WalSegment | undefined, entry: LogEntry | Refusal): WalSegment {
    try {
      if (!log || this.store.isLoading) throw new Error('the series are being loaded');
      if (log.isBroken)
        throw new Error('it could not be synced, and a new one has yet to be started');
      if (this.logBytes > MAX_OVERDUE * this.#logLimit)
        throw new Error(
          `it has reached ${formatBytes(this.logBytes)}, and no snapshot has taken its place`,
        );
      const before = log.bytes;
      log.append(entry);
      this.logBytes += log.bytes - before;
      return log;
    } catch (error) {
      return this.#refuse('write', error);
    }
  }

  #refuse(action: 'write' | 'sync', error: unknown): never {
    const message = `cannot ${action} the log in --storage.path: ${messageOf(error)}`;
    this.counts.refusedWrites++;
    this.#report(message);
    throw new ApiError('unavailable', message);
  }

  #tick(): void {
    const now = this.store.options.now();
    const isDue = now >= this.#dueAt || this.logBytes > this.#logLimit || this.#log?.isBroken;
    if (this.#saving || !isDue || now < this.#retryAt) return;
    const saving = this.#save().finally(() => {
      if (this.#saving === saving) this.#saving = undefined;
    });
    this.#saving = saving;
  }

  /** Writes a snapshot, and removes the files that it replaces. Never rejects. */
  async #save(): Promise<void> {
    const { store, ingester } = this;
    const { folder, provenance } = this.opened;
    const [discards, deaths, logBytes] = [this.#discards, store.counts.workerDeaths, this.logBytes];
    const checked = async function* () {
      yield* snapshotOf(store, ingester, provenance);
      if (store.counts.workerDeaths > deaths) throw new Error('a worker died meanwhile');
    };
    try {
      // After a failed snapshot, reuse the log if it is still empty.
      const reusesLog = this.#log?.bytes === 0 && this.#number > 0 && this.#problem;
      const number = reusesLog ? this.#number : await this.#startSegment();
      this.snapshotBytes = await folder.write(folder.fileOf('snapshot', number), checked());
      for (const file of this.#damaged)
        store.options.logger.warn(`set aside ${await folder.setAside(file).catch(() => file)}`);
      this.#damaged = [];
      const isValid = this.#discards === discards;
      await folder.removeBefore(isValid || this.#isOnlyCopy ? number : Infinity);
      this.logBytes -= logBytes;
      this.savedAt = store.options.now();
      this.#dueAt = isValid ? this.savedAt + this.snapshotInterval : 0;
      this.counts.snapshots++;
      this.#problem = undefined;
    } catch (error) {
      this.counts.snapshotFailures++;
      this.#retryAt = store.options.now() + RETRY_INTERVAL;
      this.#report(`cannot write a snapshot in --storage.path: ${messageOf(error)}`);
    }
  }

  #report(problem: string): void {
    if (problem !== this.#problem) this.store.options.logger.error(problem);
    this.#problem = problem;
  }
}
