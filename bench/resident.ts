import { metric } from '../harness/client.ts';
import type { Running } from '../harness/processes.ts';
import type { Run } from './run.ts';
import { figure } from './text.ts';

/** The most resident memory, beyond the idle process, for each byte of the cache. */
const MOST = 1.3;

export interface Memory {
  readonly cache: number;
  readonly resident: number;
}

export async function memoryOf({ url }: Running): Promise<Memory> {
  return {
    cache: await metric(url, 'promsketch_cache_bytes'),
    resident: await metric(url, 'process_resident_memory_bytes'),
  };
}

/** The resident memory beyond the idle process's, as a multiple of `promsketch_cache_bytes`. */
export function judgeResident(run: Run, { cache, resident }: Memory, idle: Memory): string {
  const ratio = (resident - idle.resident) / cache;
  return run.judge(`${figure(ratio)}x`, ratio <= MOST, `${MOST}x for resident memory`);
}
