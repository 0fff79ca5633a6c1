import { onTestFinished } from 'vitest';
import { startFaultyProxy } from '../../harness/faulty-proxy.ts';
import { labelsRecord } from '../../src/base/labels.ts';
import { WriteDecoder } from '../../src/remote/wire/decode-write.ts';
import { decodeKey } from '../../src/remote/wire/series-key.ts';

const decoder = new WriteDecoder();

/** The samples of a remote write request, each with its labels. */
export function samplesIn(body) {
  const { batch } = decoder.decode({ body, version: 1 });
  return Array.from({ length: batch.seriesCount }, (_, i) => {
    const at = batch.sampleOffsets[i];
    const { __name__: name, ...labels } = labelsRecord(decodeKey(batch.keyAt(i)).labels);
    const value = batch.stale[at] ? 'stale' : batch.values[at];
    return { name, labels, time: batch.times[at], value };
  });
}

/** Starts a remote-write receiver for one test. `statusOf` may reject or delay a request. */
export async function startReceiver() {
  const proxy = await startFaultyProxy();
  onTestFinished(proxy.stop);
  const receiver = { url: proxy.url, requests: [], taken: [], statusOf: (_samples) => 204 };
  proxy.fault = async ({ body, response }) => {
    const samples = samplesIn(body);
    if (samples.length > 0) receiver.requests.push(samples);
    const status = await receiver.statusOf(samples);
    if (status === 204) receiver.taken.push(...samples);
    response.writeHead(status).end();
    return true;
  };
  return receiver;
}
