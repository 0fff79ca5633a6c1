// A cache with its sync, learning and audits, on a simulated clock, in front of an exact store.

import { pino } from 'pino';
import { onTestFinished, vi } from 'vitest';
import { labelsFrom, labelsJson } from '../../src/base/labels.ts';
import { samplesWithin } from '../../src/base/samples.ts';
import { selector } from '../../src/config/values.ts';
import { Ingester } from '../../src/ingest/push/ingester.ts';
import { Dialect } from '../../src/promql/dialect.ts';
import { labelsTest } from '../../src/promql/matcher.ts';
import { stepsWithin } from '../../src/promql/subquery.ts';
import { evaluate } from '../../src/query/evaluate/evaluate.ts';
import { SyncedCache } from '../../src/query/synced-cache.ts';
import { ReadResultBuilder } from '../../src/remote/backend/read-result.ts';
import { WriteBatch } from '../../src/remote/wire/write-batch.ts';
import { applyToSamples } from '../../src/series/functions/apply.ts';
import { windowFunction } from '../../src/series/functions/table.ts';
import { buildColumns, eachWindow } from '../../src/store/request/columns.ts';
import { Miss } from '../../src/store/request/miss.ts';
import { contextOf, spanOf } from '../../src/store/request/window-request.ts';
import { SeriesStore } from '../../src/store/store.ts';
import { LocalLink } from '../../src/store/threads/link.ts';
import { Shards } from '../../src/store/threads/shards.ts';

export const TIMING = {
  maxLag: 1000,
  reconcileInterval: 2000,
  reconcileOverlap: 3000,
  verifyInterval: 60_000,
};
export const DEADLINE = TIMING.maxLag + 2 * TIMING.reconcileInterval;
export const EPOCH = 1.7e12;
export const NEVER_ABORTED = new AbortController().signal;

export const matchersOf = (text) => selector.parse(text);
export const pass = (milliseconds) => vi.advanceTimersByTimeAsync(milliseconds);

/** Holds every sample. It serves as a backend's reader, and as the source of true answers. */
export class ExactStore {
  series = new Map();
  reads = [];
  isDown = false;
  /** Samples before this time are not shown, as while a long-term store is away. */
  hiddenBefore = -Infinity;
  latency = () => 0;

  add({ labels, time, value }) {
    const sorted = labelsFrom(labels);
    const identity = labelsJson(sorted);
    if (!this.series.has(identity)) this.series.set(identity, { labels: sorted, points: [] });
    const { points } = this.series.get(identity);
    points.splice(points.findLastIndex((point) => point.time < time) + 1, 0, { time, value });
  }

  deleteWhere(isDoomed) {
    for (const series of this.series.values())
      series.points = series.points.filter((point) => !isDoomed(point, series.labels));
  }

  select(matchers, span) {
    const [start, end, selects] = [
      Math.max(span.start, this.hiddenBefore),
      span.end,
      labelsTest(matchers, true),
    ];
    return [...this.series.values()]
      .filter(({ labels }) => selects(labels))
      .map(({ labels, points }) => ({
        labels,
        points: points.filter(({ time }) => start <= time && time <= end),
      }))
      .filter(({ points }) => points.length > 0);
  }

  async read({ matchers, spans, maxSamples, purpose, subquerySpec }) {
    this.reads.push({ purpose, matchers, spans });
    const builder = new ReadResultBuilder(maxSamples);
    for (const span of spans) {
      for (const { labels, points } of subquerySpec
        ? this.#steps(subquerySpec, span)
        : this.select(matchers, span)) {
        builder.addRun(labels, span, {
          times: points.map(({ time }) => time),
          values: points.map(({ value }) => (value === 'stale' ? NaN : value)),
          stale: points.map(({ value }) => Number(value === 'stale')),
        });
      }
    }
    await this.#travel();
    return builder.finish(true);
  }

  async countSeries(matchers, span) {
    await this.#travel();
    return this.select(matchers, span).length;
  }

  async listSeries({ matchers, span }) {
    this.reads.push({ purpose: 'list', matchers, spans: [span] });
    const found = this.select(matchers, span).map(({ labels }) => labels);
    await this.#travel();
    return found;
  }

  async countSamples({ matchers, span }) {
    this.reads.push({ purpose: 'count', matchers, spans: [span] });
    const totals = [...this.#totals(matchers, span).values()];
    await this.#travel();
    return totals.reduce((sum, { count }) => sum + count, 0);
  }

  async totalsBySeries({ matchers, span }) {
    this.reads.push({ purpose: 'totals', matchers, spans: [span] });
    const totals = this.#totals(matchers, span);
    await this.#travel();
    return totals;
  }

  /** The one subquery that it knows: see `countingSubquery`. */
  #steps({ selectors: [matchers], step, reach }, span) {
    const { first, count } = stepsWithin(span, step);
    const countAt = (end) =>
      [...this.#totals(matchers, { start: end - reach + 1, end }).values()].reduce(
        (sum, { count }) => sum + count,
        0,
      );
    const points = Array.from({ length: count }, (_, i) => first + i * step)
      .map((time) => ({ time, value: countAt(time) }))
      .filter(({ value }) => value > 0);
    return points.length > 0 ? [{ labels: [], points }] : [];
  }

  #totals(matchers, span) {
    const totals = new Map();
    for (const { labels, points } of this.select(matchers, span)) {
      const values = points.map(({ value }) => value).filter((value) => value !== 'stale');
      const sum = values.reduce((a, b) => a + b, 0);
      if (values.length > 0) totals.set(labelsJson(labels), { count: values.length, sum });
    }
    return totals;
  }

  async isAmbiguous() {
    return false;
  }

  answer(windowRequest) {
    const series = this.select(windowRequest.matchers, spanOf(windowRequest)).map(
      ({ labels, points }) => {
        const samples = points.filter(({ value }) => value !== 'stale');
        return {
          labels,
          times: Float64Array.from(samples, ({ time }) => time),
          values: Float64Array.from(samples, ({ value }) => value),
        };
      },
    );

    const outcomeOf = (samples) =>
      eachWindow(windowRequest, (window) =>
        applyToSamples(
          windowFunction(windowRequest.call.name),
          samplesWithin(samples, window),
          contextOf(windowRequest),
          window.end,
        ),
      );
    return buildColumns(windowRequest, series, outcomeOf, NEVER_ABORTED);
  }

  async #travel() {
    const latency = this.latency();
    if (latency > 0) await new Promise((resolve) => setTimeout(resolve, latency));
    if (this.isDown) throw new Error('the backend is down');
  }
}

/** `sum(count_over_time(match[1s]))[:1s]`, whose steps add up to the number of samples. */
export const countingSubquery = (match) => ({
  query: `sum(count_over_time(${match}[1s]))`,
  step: 1000,
  selectors: [matchersOf(match)],
  reach: 1000,
  outlivesSamples: false,
});

export const wantedOf = (series) =>
  series.map(({ match, sketches = ['udd'], ...spec }) => ({
    origin: 'config',
    spec: { matchers: match ? matchersOf(match) : [], sketches, ...spec },
  }));

export function storeOf({ series = [], limits = {}, shards = 2, ...options } = {}) {
  const log = [];
  const store = new SeriesStore({
    isBacked: false,
    histogram: { rawSamples: 32, bucketsPerSize: 8 },
    sketchSizes: {},
    limits: { bytes: 1e9, series: 1e6, selectorSeries: 1e6, ...limits },
    timing: TIMING,
    logger: pino({}, { write: (line) => log.push(JSON.parse(line).msg) }),
    now: () => Date.now(),
    undeliveredSince: () => Infinity,
    startShards: (shardOptions) =>
      new Shards(Array.from({ length: shards }, () => new LocalLink(shardOptions))),
    ...options,
  });
  store.setWanted(wantedOf(series));
  return { store, log };
}

export function useSimulatedClock() {
  vi.useFakeTimers({ now: EPOCH });
  onTestFinished(() => vi.useRealTimers());
}

/** Gives a function that pushes samples, each `{ labels, time, value }`. */
export function senderTo(store, ...senderLabels) {
  const ingester = ingesterOf(store, ...senderLabels);
  return (samples, options = undefined) => {
    const batch = batchOf(samples);
    ingester.recordLag(batch);
    return ingester.ingest(batch, options);
  };
}

export function ingesterOf(store, externalLabels = {}, replicaLabel = undefined) {
  return new Ingester(
    store,
    { labels: 10, labelBytes: 1000 },
    { externalLabels: labelsFrom(externalLabels), replicaLabel },
  );
}

export function batchOf(samples) {
  return WriteBatch.of(
    samples.map(({ labels, time, value }) => ({
      labels: labelsFrom(labels),
      times: [time],
      values: [value],
    })),
  );
}

/** A window function over the last `range` ms up to `end`. */
export function windowRequestOf(
  match,
  name,
  range,
  { end = Date.now(), scalars = [], ...more } = {},
) {
  return {
    matchers: matchersOf(match),
    call: { name: `${name}_over_time`, scalars, strings: [] },
    reach: range - 1,
    steps: { first: end, interval: 1, count: 1 },
    dialect: new Dialect({ features: [] }),
    limits: { series: 1e6, points: 1e6 },
    effort: 'quick',
    maxError: 0.05,
    mayRead: true,
    isExact: more.maxError === 0,
    ...more,
  };
}

export function simulate(options) {
  useSimulatedClock();
  const simulation = backedCache(options);
  simulation.syncedCache.start();
  return simulation;
}

/** A cache whose sync has not been started. */
export function backedCache({
  backend = new ExactStore(),
  externalLabels,
  retention,
  auditShare = 0,
  learnedSelectors = 10,
  ...options
}) {
  const { store, log } = storeOf({ isBacked: true, ...options });
  const audits = [];
  const syncedCache = new SyncedCache({
    store,
    reader: backend,
    backfillShare: 0.5,
    learnedSelectors,
    edgeSamples: 1e6,
    audit: {
      backend,
      share: auditShare,
      interval: 1000,
      onAudit: (outcome) => audits.push(outcome),
    },
    recorder: { selects: () => false },
    retention: () => retention,
  });
  onTestFinished(() => syncedCache.stop());

  /** Resolves to the answer, or to the Miss. */
  const answer = async ({ call, matchers, reach, steps, ruleTime, ...terms }) => {
    const args = [
      ...call.scalars.map((value) => ({ kind: 'number', value })),
      { kind: 'range', matchers, range: reach + 1 },
    ];
    const environment = {
      ...terms,
      request: { kind: 'range', steps },
      cache: {
        answer: (windowRequest, signal) =>
          syncedCache.source.answer({ ...windowRequest, ruleTime }, signal),
      },
      backend,
      signal: NEVER_ABORTED,
      canPassOn: () => true,
      mustUseCache: () => false,
      missed: [],
    };
    try {
      const { value, ...notes } = await evaluate(
        { kind: 'call', signature: windowFunction(call.name), args },
        environment,
      );
      return { columns: value.columns, ...notes };
    } catch (miss) {
      if (miss instanceof Miss) return miss;
      throw miss;
    }
  };
  /** Resolves to the values, or to the kind of the Miss. */
  const ask = async (...args) => {
    const result = await answer(windowRequestOf(...args));
    return result.columns?.map(({ value }) => value[0]) ?? result.kind;
  };
  return {
    store,
    log,
    backend,
    syncedCache,
    audits,
    answer,
    ask,
    push: senderTo(store, externalLabels),
  };
}

/** Samples each `interval` ms, from after `start` up to `end`. */
export function samplesOf(labels, start, end, valueAt = () => 1, interval = 100) {
  return Array.from({ length: Math.floor((end - start) / interval) }, (_, i) => ({
    labels,
    time: start + (i + 1) * interval,
    value: valueAt(i),
  }));
}
