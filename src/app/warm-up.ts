// Warms up the query code. V8 optimizes a function only after thousands of calls, which a rule over
// fifty series takes an hour to make. Until then a query is two or three times slower.

import { setImmediate } from 'node:timers/promises';
import { pino } from 'pino';
import { SECOND } from '../base/duration.ts';
import { labelsFrom } from '../base/labels.ts';
import { parseConfig } from '../config/load.ts';
import { formatReply } from '../query/reply.ts';
import { parseRequest } from '../query/request.ts';
import { WriteBatch } from '../remote/wire/write-batch.ts';
import { Service } from './service.ts';

const [SERIES, SAMPLES, ROUNDS] = [48, 2400, 60];
const QUERIES = [
  'quantile_over_time(0.99, m[38m])',
  'avg_over_time(m[38m])',
  'max_over_time(m[38m])',
  'sum(increase(m[38m]))',
];

/** Runs common queries on a small, separate cache. It takes about a second, and yields often. */
export async function warmUp(signal: AbortSignal): Promise<void> {
  const config = parseConfig({ cache: { series: [{ window: '1h' }] } });
  const options = { config, promqlVersion: '3.0', workers: 1, reread: () => config };
  const service = new Service({ ...options, logger: pino({ level: 'silent' }) });
  const end = Date.now();
  try {
    await service.start();
    await service.append(batchUntil(end), true);
    for (let round = ROUNDS; round > 0 && !signal.aborted; round--) {
      for (const query of QUERIES) {
        const params = new URLSearchParams({ query, max_error: 'Inf' });
        const request = parseRequest('instant', params, end - round * 997);
        const caller = { headers: {}, signal: new AbortController().signal };
        const answer = await service.engine.answer(request, caller);
        if ('evaluation' in answer) await formatReply(answer.evaluation, request);
        await setImmediate();
      }
    }
  } finally {
    await service.stop();
  }
}

/** A batch of counters, whole numbers and fractions, since each takes its own code path. */
function batchUntil(end: number): WriteBatch {
  const times = Array.from({ length: SAMPLES }, (_, i) => end - (SAMPLES - 1 - i) * SECOND);
  const series = Array.from({ length: SERIES }, (_, id) => {
    const values: number[] = [];
    for (let i = 1; i <= SAMPLES; i++) {
      const noise = Math.abs(Math.sin(i * (id + 1)));
      const kinds = [
        100 * i + Math.floor(99 * noise),
        Math.floor(1 / (noise + 0.001)),
        0.05 / (noise + 0.01),
        Math.round(8e9 + 4e6 * noise),
      ];
      values.push(kinds[id % kinds.length]);
    }
    return { labels: labelsFrom({ __name__: 'm', id: `${id}` }), times, values };
  });
  return WriteBatch.of(series);
}
