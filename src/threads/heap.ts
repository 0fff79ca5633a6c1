import { totalmem } from 'node:os';

/** Node's own limit may be under `cache.memory_limit`, which is the one that should hold. */
export const HEAP_LIMIT_MIB = Math.ceil(totalmem() / 2 ** 20);
