// The entry point of a worker thread: one shard, which serves the main thread's calls.

import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { noteDeadBuffers } from '../../base/dead-buffers.ts';
import { Shard, type UsageChanges } from '../shard/shard.ts';
import { invoke } from './link.ts';
import { buffersOf, describeError, type Reply, type Request, reviveArgument } from './messages.ts';
import { packForTransfer } from './transfer.ts';

const port = parentPort as MessagePort;
const shard = new Shard(workerData);
const running = new Map<number, AbortController>();

port.on('message', async (request: Request) => {
  const { id } = request;
  if (request.method === 'abort') {
    running.get(id)?.abort();
    return;
  }
  const args = request.args.map(reviveArgument);
  if (request.takesSignal) {
    const controller = new AbortController();
    running.set(id, controller);
    args.push(controller.signal);
  }
  // A reply that cannot be sent must not take the changes with it.
  let usage: UsageChanges = [];
  const reply = (outcome: Pick<Reply, 'value' | 'failure'>, transferList: ArrayBuffer[] = []) => {
    usage = [...usage, ...shard.takeUsageChanges()];
    port.postMessage({ id, usage, ...outcome } satisfies Reply, transferList);
  };
  try {
    const { value, transferList } = packForTransfer(
      request.method,
      await invoke(shard, request.method, args),
    );
    reply({ value }, transferList);
  } catch (error) {
    reply({ failure: describeError(error) });
  }
  running.delete(id);
  if (request.method === 'append')
    for (const { byteLength } of buffersOf(args[0])) noteDeadBuffers(byteLength);
});
