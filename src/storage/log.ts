import { closeSync, fdatasync, ftruncateSync, openSync, writeSync } from 'node:fs';
import { promisify } from 'node:util';
import type { WriteVersion } from '../wire/schema.ts';
import type { Sent } from '../wire/write-batch.ts';
import type { Folder } from './folder.ts';
import { FILE_HEADER, frameOf } from './frames.ts';

/** The time and the version. */
const ENTRY_HEAD = 9;

export interface LogEntry extends Sent {
  readonly arrivedAt: number;
}

/**
 * One file of the write-ahead log. It holds requests as they were sent, because they are compressed
 * already. An append goes no further than the system's cache, so it need not leave this thread.
 */
export class Log {
  bytes = 0;
  readonly #descriptor: number;
  #syncedBytes = 0;
  #syncing: Promise<void> = Promise.resolve();

  constructor(
    private readonly folder: Folder,
    readonly number: number,
  ) {
    this.#descriptor = openSync(folder.fileOf('log', number), 'w', 0o600);
  }

  /** If it throws, the log is as it was. */
  append({ body, version, arrivedAt }: LogEntry): void {
    const head = Buffer.allocUnsafe(ENTRY_HEAD);
    head.writeDoubleLE(arrivedAt);
    head[8] = version;
    let end = this.bytes;
    try {
      for (const part of [...(end === 0 ? [FILE_HEADER] : []), ...frameOf(head, body)]) {
        for (let done = 0; done < part.length; )
          done += writeSync(this.#descriptor, part, done, part.length - done, end + done);
        end += part.length;
      }
    } catch (error) {
      ftruncateSync(this.#descriptor, this.bytes);
      throw error;
    }
    this.bytes = end;
  }

  /** Makes what it holds survive a power loss. */
  sync(): Promise<void> {
    const flush = async () => {
      const { bytes } = this;
      if (bytes === this.#syncedBytes) return;
      await promisify(fdatasync)(this.#descriptor);
      if (this.#syncedBytes === 0) await this.folder.sync();
      this.#syncedBytes = bytes;
    };
    this.#syncing = this.#syncing.then(flush, flush);
    return this.#syncing;
  }

  close(): Promise<void> {
    return this.sync().finally(() => closeSync(this.#descriptor));
  }
}

export function entryIn(payload: Buffer): LogEntry {
  return {
    arrivedAt: payload.readDoubleLE(),
    version: payload[8] as WriteVersion,
    body: payload.subarray(ENTRY_HEAD),
  };
}
