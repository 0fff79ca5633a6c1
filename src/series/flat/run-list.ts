// Reads, saves and loads a list of runs: a series' buckets, or its chunks.

import type { ByteReader, ByteWriter } from '../../base/bytes.ts';
import type { Arena } from './arena.ts';
import type { Address } from './kernels.ts';
import * as at from './layout.ts';
import type { SeriesMemory } from './series-memory.ts';

export function lengthOf(arena: Arena, list: Address): number {
  return arena.integer(list + at.LIST_LENGTH);
}

export function runAt(arena: Arena, list: Address, index: number): Address {
  return arena.blockIn(list + at.LIST_RUNS) + at.RUN_SIZE * index;
}

/** Where a run's record starts in the list's records. At the list's length, where they end. */
export function recordStart(arena: Arena, list: Address, index: number): number {
  return index > 0 ? arena.integer(runAt(arena, list, index - 1) + at.RUN_RECORD_END) : 0;
}

/** Layout: the number of records, the size of each, and then their bytes. */
export function saveRecords(writer: ByteWriter, arena: Arena, list: Address): void {
  const length = lengthOf(arena, list);
  writer.varint(length);
  for (let i = 0; i < length; i++)
    writer.varint(recordStart(arena, list, i + 1) - recordStart(arena, list, i));
  const records = arena.blockIn(list + at.LIST_RECORDS);
  writer.bytes(arena.bytes.subarray(records, records + recordStart(arena, list, length)));
}

/** Gives an empty list this many runs, which the caller must fill in. */
export function makeRuns({ arena, address }: SeriesMemory, list: Address, length: number): void {
  if (length > 0) arena.kernels.fitBlock(address, list + at.LIST_RUNS, at.RUN_SIZE * length);
  arena.setInteger(list + at.LIST_LENGTH, length);
}

/** Loads the records of the runs that `makeRuns` made. */
export function loadRecords(reader: ByteReader, memory: SeriesMemory, list: Address): void {
  const { arena, address } = memory;
  let end = 0;
  for (let i = 0, length = reader.varint(); i < length; i++) {
    end += reader.varint();
    arena.setInteger(runAt(arena, list, i) + at.RUN_RECORD_END, end);
  }
  if (end > 0)
    arena.write(arena.kernels.fitBlock(address, list + at.LIST_RECORDS, end), reader.bytes(end));
}
