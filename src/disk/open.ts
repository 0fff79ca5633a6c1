// Opens `--storage.path` before the store exists, and checks that its data suits the config.

import type { Logger } from 'pino';
import { SKETCHES, type SketchSizes } from '../sketch/table.ts';
import { DataDirectory } from './directory.ts';
import { type Provenance, readHeader } from './snapshot.ts';

export interface OpenedStorage {
  readonly folder: DataDirectory;
  /** The source and sketch sizes that the store must be created with. */
  readonly provenance: Provenance;
}

/** Rejects, changing nothing, if this process may not use the directory. */
export async function openStorage(
  path: string,
  wanted: Provenance,
  logger: Logger,
  parent?: DataDirectory,
): Promise<OpenedStorage> {
  const folder = await DataDirectory.open(path, parent);
  const newest = (await folder.numbersOf('snapshot')).at(-1);
  const logs = await folder.numbersOf('log');
  const header =
    newest === undefined ? undefined : await readHeader(folder.fileOf('snapshot', newest));
  const isStandalone = wanted.source === null;
  const wasStandalone = header ? header.source === null : logs.length > 0;
  if (wasStandalone && !isStandalone) {
    await folder.unlock();
    throw new Error(
      `--storage.path ${path} holds the only copy of a standalone cache; with a backend, use another folder`,
    );
  }
  if (!header) return { folder, provenance: wanted };

  const sketchSizes = withStoredStructure(header.sketchSizes, wanted.sketchSizes);
  const areSizesSame = JSON.stringify(sketchSizes) === JSON.stringify(wanted.sketchSizes);
  if (wasStandalone || (header.source === wanted.source && areSizesSame)) {
    if (!areSizesSame)
      logger.warn(
        'stored data needs the relative_error, layers, rows, columns and rate that it was made with, so those in cache.sketch_sizes are passed over',
      );
    return { folder, provenance: { ...wanted, sketchSizes } };
  }
  logger.warn(
    'the snapshot was made with another backend, tenant, cluster or cache.sketch_sizes, so the cache starts empty',
  );
  await folder.removeBefore(Infinity);
  return { folder, provenance: wanted };
}

function withStoredStructure(stored: SketchSizes, wanted: SketchSizes): SketchSizes {
  const sizes = structuredClone(wanted);
  for (const { name, settings } of SKETCHES) {
    const from = stored[name] as Record<string, number> | undefined;
    const to = sizes[name] as Record<string, number> | undefined;
    for (const [key, { isStructural }] of Object.entries(settings))
      if (isStructural && from && to) to[key] = from[key];
  }
  return sizes;
}
