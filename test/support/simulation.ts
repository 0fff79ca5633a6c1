// A cache with all its upkeep, on a simulated clock, in front of an exact store.

import { pino } from 'pino';
import { onTestFinished, vi } from 'vitest';
import { Collector } from '../../src/backend/reading.ts';
import { selector } from '../../src/config/values.ts';
import { applyToSamples } from '../../src/functions/apply.ts';
import { windowFunction } from '../../src/functions/table.ts';
import { labelsFrom, labelsJson } from '../../src/model/labels.ts';
import { samplesWithin } from '../../src/model/samples.ts';
import { Dialect } from '../../src/promql/dialect.ts';
import { labelsTest } from '../../src/promql/matcher.ts';
import { evaluate } from '../../src/query/evaluate.ts';
import { eachWindow, gatherColumns } from '../../src/question/columns.ts';
import { Miss } from '../../src/question/miss.ts';
import { contextOf, spanOf } from '../../src/question/question.ts';
import { Ingester } from '../../src/store/ingester.ts';
import { SeriesStore } from '../../src/store/store.ts';
import { LocalLink } from '../../src/threads/link.ts';
import { Shards } from '../../src/threads/shards.ts';
import { Upkeep } from '../../src/upkeep/upkeep.ts';
import { KeyBuilder } from '../../src/wire/series-key.ts';
import { WriteBatch } from '../../src/wire/write-batch.ts';

export const TIMING = { maxLag: 1000, reconcileInterval: 2000, reconcileOverlap: 3000 };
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

  select(matchers, { start, end }) {
    return [...this.series.values()]
      .filter(({ labels }) => labelsTest(matchers, true)(labels))
      .map(({ labels, points }) => ({
        labels,
        points: points.filter(({ time }) => start <= time && time <= end),
      }))
      .filter(({ points }) => points.length > 0);
  }

  async read({ matchers, spans, maxSamples, purpose }) {
    this.reads.push({ purpose, matchers, spans });
    const collector = new Collector(maxSamples);
    for (const span of spans) {
      for (const { labels, points } of this.select(matchers, span)) {
        collector.addRun(labels, span, points.length, (add) => {
          for (const { time, value } of points)
            add(time, value === 'stale' ? NaN : value, value === 'stale');
        });
      }
    }
    await this.#travel();
    return collector.finish(true);
  }

  async countSeries(matchers, span) {
    await this.#travel();
    return this.select(matchers, span).length;
  }

  async isAmbiguous() {
    return false;
  }

  answer(question) {
    const series = this.select(question.matchers, spanOf(question)).map(({ labels, points }) => {
      const samples = points.filter(({ value }) => value !== 'stale');
      return {
        labels,
        times: Float64Array.from(samples, ({ time }) => time),
        values: Float64Array.from(samples, ({ value }) => value),
      };
    });

    const outcomeOf = (samples) =>
      eachWindow(question, (window) =>
        applyToSamples(
          windowFunction(question.call.name),
          samplesWithin(samples, window),
          contextOf(question),
          window.end,
        ),
      );
    return gatherColumns(question, series, outcomeOf, NEVER_ABORTED);
  }

  async #travel() {
    const latency = this.latency();
    if (latency > 0) await new Promise((resolve) => setTimeout(resolve, latency));
    if (this.isDown) throw new Error('the backend is down');
  }
}

export const pinsOf = (series) =>
  series.map(({ match, window, sketches = ['udd'] }) => ({
    origin: 'config',
    rule: { matchers: match ? matchersOf(match) : [], window, sketches },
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
  store.pin(pinsOf(series));
  return { store, log };
}

export function useSimulatedClock() {
  vi.useFakeTimers({ now: EPOCH });
  onTestFinished(() => vi.useRealTimers());
}

/** Gives a function that pushes samples, each `{ labels, time, value }`. */
export function senderTo(store, externalLabels = {}, replicaLabel = undefined) {
  const ingester = new Ingester(
    store,
    { labels: 10, labelBytes: 1000 },
    { externalLabels: labelsFrom(externalLabels), replicaLabel },
  );
  return (samples) => {
    const [batch, keys] = [new WriteBatch(), new KeyBuilder()];
    for (const { labels, time, value } of samples) {
      const key = keys.keyOf(labelsFrom(labels));
      batch.addSample(time, value === 'stale' ? NaN : value, value === 'stale');
      batch.addSeries(key);
    }
    ingester.noteLag(batch);
    return ingester.ingest(batch);
  };
}

/** A window function over the last `range` ms up to `end`. */
export function questionOf(match, name, range, { end = Date.now(), scalars = [], ...more } = {}) {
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

export function simulate({
  backend = new ExactStore(),
  externalLabels,
  retention,
  auditShare = 0,
  learnedSelectors = 10,
  ...options
}) {
  useSimulatedClock();
  const { store, log } = storeOf({ isBacked: true, ...options });
  const audits = [];
  const upkeep = new Upkeep({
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
    retention: () => retention,
  });
  upkeep.start();
  onTestFinished(() => upkeep.stop());

  /** Resolves to the answer, or to the Miss. */
  const answer = async ({ call, matchers, reach, steps, ...terms }) => {
    const args = [
      ...call.scalars.map((value) => ({ kind: 'number', value })),
      { kind: 'range', matchers, range: reach + 1 },
    ];
    const environment = {
      ...terms,
      request: { kind: 'range', steps },
      cache: upkeep.cache,
      backend,
      signal: NEVER_ABORTED,
      canPassOn: () => true,
      isAhead: () => false,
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
    const result = await answer(questionOf(...args));
    return result.columns?.map(({ value }) => value[0]) ?? result.kind;
  };
  return {
    store,
    log,
    backend,
    upkeep,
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
