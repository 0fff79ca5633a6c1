// `serve` runs on a thread of its own, because a program can size only a new thread's heap.

import { once } from 'node:events';
import { setFlagsFromString } from 'node:v8';
import { type MessagePort, parentPort, Worker } from 'node:worker_threads';
import { HEAP_LIMIT_MIB } from '../../store/threads/heap.ts';

const SIGNALS = ['SIGTERM', 'SIGINT', 'SIGHUP'] as const;
/** At this size a query over 2,000 series fits between two minor GCs, which halves its time. */
const SEMI_SPACE_MIB = 32;

/** Runs the program again on the server thread, and resolves to its exit code. */
export async function runOnServerThread(program: URL, argv: readonly string[]): Promise<number> {
  setFlagsFromString(`--min-semi-space-size=${SEMI_SPACE_MIB}`);
  // By default, garbage may take three times the room of what is live.
  setFlagsFromString('--heap-growing-percent=30');
  // Keep unused bytecode, or the code of an hourly query would be compiled anew each time.
  setFlagsFromString('--no-flush-bytecode');
  // For base/dead-buffers.ts.
  setFlagsFromString('--expose-gc');
  // Skip the interpreter: a query runs hundreds of functions once, so few of them would get hot.
  if (!process.env.PROMSKETCH_NO_WARM_UP) setFlagsFromString('--always-sparkplug');
  const resourceLimits = {
    maxYoungGenerationSizeMb: 3 * SEMI_SPACE_MIB,
    maxOldGenerationSizeMb: HEAP_LIMIT_MIB,
  };
  const thread = new Worker(program, { argv: [...argv], resourceLimits });
  for (const signal of SIGNALS) process.on(signal, () => thread.postMessage(signal));
  const [code] = await once(thread, 'exit');
  return code;
}

/** Listens on the server thread for the signals relayed to it, including any sent earlier. */
export function onSignal(listener: (signal: (typeof SIGNALS)[number]) => void): void {
  (parentPort as MessagePort).on('message', listener).unref();
}
