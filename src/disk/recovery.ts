// Restores a store from disk: the newest snapshot, and then the write-ahead logs after it.

import { stat, truncate } from 'node:fs/promises';
import type { Ingester } from '../ingest/push/ingester.ts';
import { WriteDecoder } from '../remote/wire/decode-write.ts';
import type { SeriesStore } from '../store/store.ts';
import { SWEEP_INTERVAL, sweep } from '../store/sweep.ts';
import type { DataDirectory } from './directory.ts';
import { FrameReader } from './frames.ts';
import { loadSnapshot, readHeader } from './snapshot.ts';
import { decodeEntry } from './wal.ts';

export interface Recovered {
  /** The highest number of any snapshot or log file. */
  readonly number: number;
  readonly snapshotBytes: number;
  readonly logBytes: number;
  /** Damaged files, to be set aside once a new snapshot holds what could be read of them. */
  readonly damaged: readonly string[];
  readonly hasLoss: boolean;
}

export async function recover(
  folder: DataDirectory,
  store: SeriesStore,
  ingester: Ingester,
): Promise<Recovered> {
  const { logger, isBacked } = store.options;
  const snapshot = (await folder.numbersOf('snapshot')).at(-1);
  const damaged: string[] = [];
  const result = { number: snapshot ?? 0, snapshotBytes: 0, logBytes: 0, damaged, hasLoss: false };
  const recordLoss = (file: string, what: string, end: number) => {
    result.hasLoss = true;
    const outcome = isBacked
      ? 'its selectors are read afresh'
      : `samples from before ${new Date(end).toISOString()} may be missing, and queries will say so`;
    logger.error(`${file} is ${what}, so ${outcome}`);
    if (!isBacked) store.losses.add({ cause: 'damage', labels: [] }, { start: -Infinity, end });
  };
  const recordDamage = async (file: string) => {
    damaged.push(file);
    recordLoss(file, 'damaged', Math.ceil((await stat(file)).mtimeMs));
  };

  if (snapshot !== undefined) {
    const file = folder.fileOf('snapshot', snapshot);
    const header = await readHeader(file);
    if (header && isBacked) ingester.setRules(header.rules);
    const { isWhole, unwanted } = await loadSnapshot(file, header, store);
    result.snapshotBytes = (await stat(file)).size;
    // A crash may have left older files behind.
    if (isWhole) await folder.removeBefore(snapshot);
    else await recordDamage(file);
    if (unwanted > 0)
      logger.warn(`${unwanted} stored series match nothing in cache.series, and are dropped`);
  }
  const logs = (await folder.numbersOf('log')).filter((number) => number >= result.number);
  if (!isBacked && snapshot && logs.length === 0)
    recordLoss(folder.fileOf('log', snapshot), 'missing', store.options.now());
  for (const [i, number] of logs.entries()) {
    const file = folder.fileOf('log', number);
    const { size, mtimeMs } = await stat(file);
    const expected = i > 0 ? logs[i - 1] + 1 : (snapshot ?? 1);
    const previous =
      i > 0 || snapshot ? folder.fileOf('log', expected) : folder.fileOf('snapshot', number);
    if (number > expected) recordLoss(previous, 'missing', Math.ceil(mtimeMs));
    const reader = await replay(file, store, ingester);
    const isTorn = reader.tornAt !== undefined && size > 0;
    // A crash can tear only the last log.
    if (reader.isDamaged || (isTorn && i < logs.length - 1)) await recordDamage(file);
    else if (isTorn) {
      logger.warn(`${file} ends in a write that was cut short, which is dropped`);
      await truncate(file, reader.tornAt);
    }
    result.logBytes += size;
    result.number = number;
  }
  return result;
}

/** Replays a log. A sample that the snapshot also has is a duplicate or too old, so counts once. */
async function replay(file: string, store: SeriesStore, ingester: Ingester): Promise<FrameReader> {
  // Refusals are logged after their write, so collect them in a first pass.
  const refusals = new Map<number, readonly number[]>();
  for await (const payload of new FrameReader(file).payloads()) {
    const entry = decodeEntry(payload);
    if ('refused' in entry) refusals.set(entry.arrivedAt, entry.refused);
  }

  const reader = new FrameReader(file);
  const decoder = new WriteDecoder();
  let [sweptAt, arrivedAt] = [-Infinity, -Infinity];
  for await (const payload of reader.payloads()) {
    const entry = decodeEntry(payload);
    if ('refused' in entry) continue;
    arrivedAt = Math.floor(entry.arrivedAt);
    // Sweep by the log's clock, so that series go idle and free memory as they did originally.
    if (arrivedAt - sweptAt >= SWEEP_INTERVAL) {
      await sweep(store, arrivedAt);
      sweptAt = arrivedAt;
    }
    const { batch } = decoder.decode(entry);
    await ingester.ingest(batch, { arrivedAt, refused: new Set(refusals.get(entry.arrivedAt)) });
  }
  if (arrivedAt > sweptAt) await sweep(store, arrivedAt);
  return reader;
}
