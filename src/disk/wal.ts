import { closeSync, fdatasync, openSync } from 'node:fs';
import { promisify } from 'node:util';
import type { EncodedWrite, WriteVersion } from '../remote/wire/write-batch.ts';
import type { DataDirectory } from './directory.ts';
import { appendFrame } from './frames.ts';

/** An entry starts with its arrival time (8 bytes) and its remote write version (1 byte). */
const ENTRY_HEAD = 9;
/** A pseudo-version: the body lists the entries of an earlier write that a limit rejected. */
const REFUSAL = 0;

export interface LogEntry extends EncodedWrite {
  /** Unique within a log, except in format 1. */
  readonly arrivedAt: number;
}

export interface Refusal {
  readonly arrivedAt: number;
  readonly refused: readonly number[];
}

/**
 * One file of the write-ahead log. It holds requests as they were sent, because they are already
 * compressed. An append only reaches the page cache, so it is done synchronously.
 */
export class WalSegment {
  bytes = 0;
  readonly #descriptor: number;
  #syncedBytes = 0;
  #syncFailure: unknown;
  #syncing: Promise<void> = Promise.resolve();

  constructor(
    private readonly folder: DataDirectory,
    readonly number: number,
  ) {
    this.#descriptor = openSync(folder.fileOf('log', number), 'w', 0o600);
  }

  /** Whether a sync has failed. The kernel may have dropped pages, so later syncs prove nothing. */
  get isBroken(): boolean {
    return this.#syncFailure !== undefined;
  }

  /** Appends an entry. If it throws, the log is unchanged. */
  append(entry: LogEntry | Refusal): void {
    const { body, version } =
      'refused' in entry
        ? { body: Buffer.from(JSON.stringify(entry.refused)), version: REFUSAL }
        : entry;
    const head = Buffer.allocUnsafe(ENTRY_HEAD);
    head.writeDoubleLE(entry.arrivedAt);
    head[8] = version;
    this.bytes = appendFrame(this.#descriptor, this.bytes, head, body);
  }

  /** Makes the log survive a power loss. Writes that wait together share one fdatasync. */
  sync(): Promise<void> {
    const wanted = this.bytes;
    const flush = async () => {
      if (wanted <= this.#syncedBytes) return;
      if (this.isBroken) throw this.#syncFailure;
      const { bytes } = this;
      try {
        await promisify(fdatasync)(this.#descriptor);
        if (this.#syncedBytes === 0) await this.folder.sync();
      } catch (error) {
        this.#syncFailure = error;
        throw error;
      }
      this.#syncedBytes = bytes;
    };
    this.#syncing = this.#syncing.then(flush, flush);
    return this.#syncing;
  }

  close(): Promise<void> {
    return this.sync().finally(() => closeSync(this.#descriptor));
  }
}

export function decodeEntry(payload: Buffer): LogEntry | Refusal {
  const arrivedAt = payload.readDoubleLE();
  const version = payload[8];
  const body = payload.subarray(ENTRY_HEAD);
  return version === REFUSAL
    ? { arrivedAt, refused: JSON.parse(body.toString()) }
    : { arrivedAt, version: version as WriteVersion, body };
}
