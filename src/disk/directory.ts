import { mkdir, open, readdir, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf } from '../base/errors.ts';
import { FILE_HEADER, FORMAT_VERSION, frameOf, versionOf } from './frames.ts';
import { lock } from './lock.ts';

const STORED = /^(?:(?:snapshot|log|results|notifications|alerts)-\d{10}|alerts|cluster|backend)$/;
const UNFINISHED = '.tmp';
const DAMAGED = '.damaged';
const MAX_DAMAGED = 4;

/** The files in `--storage.path`, which this process alone may use. */
export class DataDirectory {
  private constructor(
    readonly path: string,
    readonly unlock: () => Promise<void>,
  ) {}

  /**
   * Creates and locks the directory. Rejects, changing nothing, if it is in use or too new. One
   * that is inside `parent` is under that one's lock.
   */
  static async open(path: string, parent?: DataDirectory): Promise<DataDirectory> {
    let unlock: DataDirectory['unlock'] | undefined;
    try {
      await mkdir(path, { recursive: true, mode: 0o700 });
      await parent?.sync();
      for (const name of (await readdir(path)).filter((name) => STORED.test(name))) {
        // The process that has the lock may be deleting this file.
        const version = (await versionOf(join(path, name)).catch(() => undefined)) ?? 0;
        if (version > FORMAT_VERSION)
          throw new Error(
            `${name} has format ${version}, which is newer than this version's (${FORMAT_VERSION}); upgrade promsketch`,
          );
      }
      unlock = parent ? async () => {} : await lock(path);
      if (!unlock) throw new Error('another promsketch is using it');
      for (const name of await readdir(path))
        if (name.endsWith(UNFINISHED) && STORED.test(name.slice(0, -UNFINISHED.length)))
          await rm(join(path, name));
      return new DataDirectory(path, unlock);
    } catch (error) {
      await unlock?.();
      throw new Error(`cannot use --storage.path ${path}: ${messageOf(error)}`);
    }
  }

  /** The path of a numbered file. Snapshot n holds all that the logs before log n did. */
  fileOf(kind: string, number: number): string {
    return join(this.path, `${kind}-${String(number).padStart(10, '0')}`);
  }

  /** The numbers of the files of one kind, in ascending order. */
  async numbersOf(kind: string): Promise<number[]> {
    const pattern = new RegExp(`^${kind}-\\d{10}$`);
    const names = (await readdir(this.path)).filter((name) => pattern.test(name));
    return names.map((name) => Number(name.slice(kind.length + 1))).sort((a, b) => a - b);
  }

  /** Writes a file atomically, with one frame for each payload. Resolves to its size. */
  async write(
    file: string,
    payloads: AsyncIterable<Uint8Array[]> | Iterable<Uint8Array[]>,
  ): Promise<number> {
    const handle = await open(file + UNFINISHED, 'w', 0o600);
    try {
      // Unlike `write`, `writeFile` continues after a short write, and so reports a full disk.
      await handle.writeFile(FILE_HEADER);
      for await (const payload of payloads)
        await handle.writeFile(Buffer.concat(frameOf(...payload)));
      await handle.datasync();
      const { size } = await handle.stat();
      await rename(file + UNFINISHED, file);
      await this.sync();
      return size;
    } finally {
      await handle.close();
      await rm(file + UNFINISHED, { force: true });
    }
  }

  /** Makes the directory's list of files survive a power loss. */
  async sync(): Promise<void> {
    if (process.platform === 'win32') return;
    const handle = await open(this.path);
    await handle.sync().finally(() => handle.close());
  }

  async removeBefore(number: number): Promise<void> {
    for (const kind of ['snapshot', 'log'])
      for (const old of await this.numbersOf(kind))
        if (old < number) await rm(this.fileOf(kind, old), { force: true });
  }

  /** Renames a damaged file, and resolves to its new path. Only the newest few are kept. */
  async setAside(file: string): Promise<string> {
    const others: { path: string; time: number }[] = [];
    for (const path of (await readdir(this.path)).map((name) => join(this.path, name)))
      if (path.endsWith(DAMAGED)) others.push({ path, time: (await stat(path)).ctimeMs });
    others.sort((a, b) => b.time - a.time);
    for (const { path } of others.slice(MAX_DAMAGED - 1)) await rm(path);
    await rename(file, file + DAMAGED);
    return file + DAMAGED;
  }
}
