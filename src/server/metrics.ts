import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';
import type { SeriesStore } from '../cache/store.ts';

export type Metrics = ReturnType<typeof createMetrics>;

let processMetrics: Registry | undefined;

export function createMetrics(store: SeriesStore) {
  const registry = new Registry();
  const registers = [registry];
  const counter = <Label extends string>(name: string, help: string, ...labelNames: Label[]) =>
    new Counter({ name: `promsketch_${name}_total`, help, labelNames, registers });
  const gauge = (name: string, help: string, read: () => number) =>
    new Gauge({
      name: `promsketch_${name}`,
      help,
      registers,
      collect() {
        this.set(read());
      },
    });

  gauge('cache_series', 'Series in the cache.', () => store.size);
  gauge(
    'cache_bytes',
    'Bytes that the cached series hold, labels and index included.',
    () => store.bytes,
  );
  const queries = counter('queries', 'Queries, by where they were answered.', 'source');
  for (const source of ['cache', 'mixed', 'backend']) queries.inc({ source }, 0);

  return {
    queries,
    misses: counter('query_misses', 'Queries that went to the backend, by why.', 'reason'),
    queryErrors: counter('query_errors', 'Queries that failed here, by error type.', 'type'),
    querySeconds: new Histogram({
      name: 'promsketch_query_duration_seconds',
      help: 'Time until a reply began.',
      labelNames: ['source'],
      buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60],
      registers,
    }),
    writes: counter('write_requests', 'Remote write requests, by status code.', 'code'),
    samples: counter('samples', 'Float samples received, by what became of them.', 'outcome'),
    skipped: counter('skipped', 'Native histograms and exemplars, which are not kept.', 'kind'),
    contentType: registry.contentType,
    async text(): Promise<string> {
      return `${await registry.metrics()}\n${await processRegistry().metrics()}`;
    },
  };
}

/** These collectors cannot be stopped, so all servers in a process share one set. */
function processRegistry(): Registry {
  if (!processMetrics) {
    processMetrics = new Registry();
    collectDefaultMetrics({ register: processMetrics });
  }
  return processMetrics;
}
