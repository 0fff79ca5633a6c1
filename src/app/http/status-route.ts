import type { FastifyInstance } from 'fastify';
import { formatDuration, SECOND } from '../../base/duration.ts';
import { VERSION } from '../../base/version.ts';
import type { BackendLink } from '../../query/engine.ts';
import { TENANT_HEADER } from '../../remote/backend/tenancy.ts';
import type { CachedSelector } from '../../store/selectors/selector.ts';
import type { SeriesStore } from '../../store/store.ts';
import { QueryStats } from '../query-stats.ts';
import type { Service } from '../service.ts';

/** Adds the route behind the status page. */
export function addStatusRoute(app: FastifyInstance, service: Service): void {
  const { store, backend, node, disk, results, isUncached } = service;
  const queryStats = isUncached ? new QueryStats() : service.queryStats;
  const { isBacked, limits, now } = store.options;

  app.get('/api/v1/status/cache', async ({ headers }) => {
    await backend?.monitor.refresh();
    const data = {
      tenant: isUncached ? headers[TENANT_HEADER] : service.tenant,
      series: store.size,
      bytes: store.bytes,
      results: results && { graphs: results.graphCount, bytes: results.bytes },
      memoryLimit: limits.bytes,
      version: VERSION,
      hasBackend: isBacked,
      backend: backend && { ...healthOf(backend), ...checksOf(store) },
      queries: queryStats.queries,
      savedSeconds: queryStats.savedSeconds,
      costliestMisses: queryStats.costliestMisses,
      audits: queryStats.audits,
      storage: disk && {
        bytes: disk.storage.snapshotBytes + disk.storage.logBytes,
        savedAt: disk.storage.savedAt / SECOND,
      },
      cluster: node?.cluster.status,
      selectors: store.selectors.map((selector) => ({
        ...statusOf(selector),
        ...(isBacked && coverageOf(selector, now())),
      })),
    };
    return { status: 'success', data };
  });
}

/** Through an outage, the kind, version and retention are those that the backend last showed. */
function healthOf({ client, monitor: { info, isUp, problem } }: BackendLink) {
  const retention = info?.retention.time;
  return {
    url: client.name,
    isUp,
    problem: isUp ? undefined : problem,
    kind: info?.kind,
    promqlVersion: info?.dialect.victoriaMetrics ? undefined : info?.dialect.version,
    retention: retention && formatDuration(retention),
  };
}

/** How far the least recently checked selector trails the present, and whether that is too far. */
function checksOf({ selectors, options }: SeriesStore) {
  const now = options.now();
  const checked = selectors
    .filter(({ refusal, state }) => !refusal && Number.isFinite(state.coverage.checkedUntil))
    .map(({ state }) => state.coverage);
  if (checked.length === 0) return undefined;
  const oldest = checked.reduce((a, b) => (b.checkedUntil < a.checkedUntil ? b : a));
  return {
    checkLagSeconds: (now - oldest.checkedUntil) / SECOND,
    areChecksOverdue: oldest.checkedUntil < oldest.repairedAt(now),
  };
}

function statusOf({ text, origin, spec, state }: CachedSelector) {
  return {
    selector: text,
    origin,
    window: formatDuration(spec.window),
    sketches: spec.sketches,
    series: state.usage.series,
    bytes: state.usage.bytes,
  };
}

function coverageOf(selector: CachedSelector, now: number) {
  const { refusal, holders, uses } = selector;
  const { from, checkedUntil, backendMinTime, problem } = selector.coverage;
  const progress = selector.progress(now);
  const seconds = (time: number) => (Number.isFinite(time) ? time / SECOND : undefined);
  const filling = progress < 1 ? 'filling' : 'ready';
  return {
    state: refusal ? 'refused' : filling,
    progress,
    coveredFrom: seconds(from),
    checkedUntil: seconds(checkedUntil),
    backendOldest: seconds(backendMinTime),
    uses,
    heldBy: holders.length > 0 ? holders.map(({ text }) => text) : undefined,
    problem: refusal?.reason ?? problem,
  };
}
