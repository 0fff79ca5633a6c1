// Warms up the query code. V8 optimizes a function only after thousands of calls, which a rule over
// fifty series takes an hour to make. Until then a query is two or three times slower.

import { once } from 'node:events';
import type { Server, ServerResponse } from 'node:http';
import { Duplex } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { pino } from 'pino';
import { SECOND } from '../base/duration.ts';
import { labelsFrom } from '../base/labels.ts';
import { parseConfig } from '../config/load.ts';
import { BackedCache } from '../query/sources/backed-cache.ts';
import { WriteBatch } from '../remote/wire/write-batch.ts';
import type { SeriesStore } from '../store/store.ts';
import { Host } from './host.ts';
import { createApp } from './http/app.ts';

const [SERIES, SAMPLES, ROUNDS] = [48, 2400, 60];
/** The first warms up the code that runs for each series, and the others that for each request. */
const SELECTORS = ['m', 'm{id="0"}', 'm{id="1"}', 'm{id="2"}'];
const QUERIES = SELECTORS.flatMap((selector) => [
  `quantile_over_time(0.99, ${selector}[38m])`,
  `avg_over_time(${selector}[38m])`,
  `max_over_time(${selector}[38m])`,
  `sum(increase(${selector}[38m]))`,
]);

/**
 * Runs common queries on a small, separate service, which opens no port and has no backend. With
 * `isBacked`, they take the path of a cache that has one. It yields after each query.
 */
export async function warmUp(isBacked: boolean, signal: AbortSignal): Promise<void> {
  const config = parseConfig({ cache: { series: [{ window: '1h' }] } });
  const host = new Host({
    config,
    promqlVersion: '3.5',
    workers: 1,
    logger: pino({ level: 'silent' }),
    cacheOver: isBacked ? backedCacheOver : undefined,
    reread: () => config,
  });
  const { service } = host;
  const app = createApp(host);
  const end = Date.now();
  try {
    await host.start();
    await app.ready();
    for (let id = 0; id < SERIES && !signal.aborted; id++) {
      await service.append(seriesUntil(end, id), true);
      await setImmediate();
    }
    // A BackedCache answers only for the times that it takes to have been read.
    for (const { state } of service.store.selectors) {
      state.coverage.extend({ start: end - SAMPLES * SECOND, end }, end);
      state.coverage.readUntil = end;
    }
    const post = connectTo(app.server);
    for (let round = ROUNDS; round > 0 && !signal.aborted; round--) {
      const time = `${(end - round * 997) / SECOND}`;
      for (const query of QUERIES) {
        await post(new URLSearchParams({ query, time, max_error: 'Inf' }));
        await setImmediate();
      }
    }
  } finally {
    await app.close();
    await host.stop();
  }
}

function backedCacheOver(store: SeriesStore): BackedCache {
  const refuse = () => Promise.reject(new Error('the warm-up has no backend'));
  return new BackedCache({
    store,
    reader: { read: refuse },
    edgeSamples: 0,
    recorder: { isStuck: false, selects: () => false, deliver: refuse },
    catchUp: refuse,
    onAnswer() {},
  });
}

/** Returns a function that posts an instant query over a connection in memory. */
function connectTo(server: Server): (form: URLSearchParams) => Promise<void> {
  const socket = new Duplex({ read() {}, write: (_, __, done) => done() });
  server.emit('connection', socket);
  return async (form) => {
    const body = form.toString();
    const received = once(server, 'request');
    socket.push(
      'POST /api/v1/query HTTP/1.1\r\nhost: localhost\r\n' +
        'content-type: application/x-www-form-urlencoded\r\n' +
        `content-length: ${body.length}\r\n\r\n${body}`,
    );
    const response: ServerResponse = (await received)[1];
    await once(response, 'close');
    if (response.statusCode !== 200) throw new Error(`${body} got status ${response.statusCode}`);
  };
}

/** A counter, whole numbers or fractions, by its id, since each takes its own code path. */
function seriesUntil(end: number, id: number): WriteBatch {
  const times = Array.from({ length: SAMPLES }, (_, i) => end - (SAMPLES - 1 - i) * SECOND);
  const values = times.map((_, i) => {
    const noise = Math.abs(Math.sin((i + 1) * (id + 1)));
    const kinds = [
      100 * i + Math.floor(99 * noise),
      Math.floor(1 / (noise + 0.001)),
      0.05 / (noise + 0.01),
      Math.round(8e9 + 4e6 * noise),
    ];
    return kinds[id % kinds.length];
  });
  return WriteBatch.of([{ labels: labelsFrom({ __name__: 'm', id: `${id}` }), times, values }]);
}
