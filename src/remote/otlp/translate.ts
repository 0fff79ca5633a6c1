// Turns an OTLP request into remote write requests, with the series that Prometheus makes of it.

import { MINUTE } from '../../base/duration.ts';
import { quote } from '../../base/errors.ts';
import { type Labels, METRIC_NAME, withLabel } from '../../base/labels.ts';
import { EMPTY_SPAN, enclosingSpan, type Span } from '../../base/samples.ts';
import { ITEM_COST, resultOf, shouldYield, type Work } from '../../base/work.ts';
import { tooMany } from '../wire/wire-error.ts';
import type { EncodedWrite } from '../wire/write-batch.ts';
import {
  pointLabels,
  resourceLabels,
  type SharedLabels,
  scopeLabels,
  targetLabels,
} from './attributes.ts';
import {
  type Attributes,
  CUMULATIVE,
  DELTA,
  isStale,
  type LazyList,
  type Metric,
  type MetricData,
  type MetricsRequest,
  type Point,
  type ResourceMetrics,
} from './messages.ts';
import { metricName, type TypeSuffix, unitName } from './names.ts';
import {
  classicSamples,
  customBucketSamples,
  exponentialSamples,
  numberSamples,
  type PointSample,
  type PointSamples,
  summarySamples,
} from './points.ts';
import type { OtlpSettings } from './settings.ts';
import { WriteEncoder } from './write-encoder.ts';

/** As many as a remote write request may have series. */
const MAX_POINTS = 1_000_000;
const MAX_FAULTS = 10;
const NANOSECONDS_PER_MS = 1_000_000n;

/** Half of the lookback, so that `target_info` can be joined with every point. */
const TARGET_INFO_INTERVAL = 2.5 * MINUTE;
/** About half a year. A longer span comes from a wrong timestamp, and gets just its two ends. */
const MAX_TARGET_INFO_SAMPLES = 100_000;

export interface Translation {
  readonly writes: readonly EncodedWrite[];
  /** All data points, and those that are not in `writes`. */
  readonly points: number;
  readonly rejected: number;
  /** Why points were rejected, each cause once. */
  readonly faults: readonly string[];
}

/** How one type of metric is translated. */
interface MetricKind<Kind extends Point> {
  /** The type in its metadata. */
  readonly type: string;
  readonly typeSuffix?: TypeSuffix;
  readonly hasTemporality?: boolean;
  samplesOf(point: Kind): PointSamples;
}

/** `maxBytes` limits the writes, uncompressed. Throws a WireError. */
export function translate(
  request: MetricsRequest,
  settings: OtlpSettings,
  maxBytes: number,
): Work<Translation> {
  return new Translator(settings, new WriteEncoder(maxBytes)).run(request);
}

class Translator {
  #points = 0;
  #rejected = 0;
  /** By cause: a message that names the first metric with it. */
  readonly #faults = new Map<string, string>();
  /** The times of the current resource's points. */
  #span: Span = EMPTY_SPAN;

  constructor(
    private readonly settings: OtlpSettings,
    private readonly encoder: WriteEncoder,
  ) {}

  *run({ resourceMetrics }: MetricsRequest): Work<Translation> {
    yield* visitAll(resourceMetrics, (resource) => this.#addResource(resource));
    return {
      writes: this.encoder.finish(),
      points: this.#points,
      rejected: this.#rejected,
      faults: [...this.#faults.values()],
    };
  }

  *#addResource({ resource: { attributes = [] } = {}, scopeMetrics }: ResourceMetrics): Work<void> {
    const ofResource = resourceLabels(attributes, this.settings);
    this.#span = EMPTY_SPAN;
    yield* visitAll(scopeMetrics, (scope) => {
      const shared = scopeLabels(ofResource, scope, this.settings);
      return visitAll(scope.metrics, (metric) => this.#addMetric(metric, shared));
    });
    if (this.#span !== EMPTY_SPAN) this.#addTargetInfo(attributes, this.#span);
  }

  *#addMetric(metric: Metric, shared: SharedLabels): Work<void> {
    const { gauge, sum, histogram, exponentialHistogram, summary } = metric;
    const add = <Kind extends Point>(data: MetricData<Kind>, kind: MetricKind<Kind>) =>
      this.#addPoints(metric, shared, data, kind);
    if (gauge) {
      const typeSuffix = metric.unit === '1' ? 'ratio' : '';
      yield* add(gauge, { type: 'gauge', typeSuffix, samplesOf: numberSamples });
    } else if (sum) {
      const [type, typeSuffix] = sum.isMonotonic ? ['counter', 'total' as const] : ['gauge'];
      yield* add(sum, { type, typeSuffix, hasTemporality: true, samplesOf: numberSamples });
    } else if (histogram) {
      const samplesOf = this.settings.convertHistogramsToNhcb
        ? customBucketSamples
        : classicSamples;
      yield* add(histogram, { type: 'histogram', hasTemporality: true, samplesOf });
    } else if (exponentialHistogram) {
      const samplesOf = exponentialSamples;
      yield* add(exponentialHistogram, { type: 'histogram', hasTemporality: true, samplesOf });
    } else if (summary) yield* add(summary, { type: 'summary', samplesOf: summarySamples });
    else this.#noteFault(metric.name ?? '', 'has no data of a known type');
  }

  *#addPoints<Kind extends Point>(
    { name = '', unit = '', description = '' }: Metric,
    shared: SharedLabels,
    { dataPoints = [], aggregationTemporality }: MetricData<Kind>,
    { type, typeSuffix = '', hasTemporality, samplesOf }: MetricKind<Kind>,
  ): Work<void> {
    const family = metricName(name, unit, typeSuffix, this.settings.translationStrategy);
    let metricFault = family === '' ? 'has no valid name' : shared.fault;
    if (hasTemporality) metricFault ??= temporalityFault(aggregationTemporality);
    if (!metricFault)
      this.encoder.addMetadata({ family, type, help: description, unit: unitName(unit) });

    for (const item of dataPoints) {
      const point = yield* resultOf(item);
      if (++this.#points > MAX_POINTS) throw tooMany(MAX_POINTS, 'data points');
      const time = timeOf(point);
      if (time > 0) this.#span = enclosingSpan(this.#span, { start: time, end: time });
      const fault = metricFault ?? (yield* this.#addPoint(family, shared, point, samplesOf(point)));
      if (fault) {
        this.#rejected++;
        this.#noteFault(name, fault);
      }
      if (shouldYield(ITEM_COST)) yield;
    }
  }

  /** Returns why the point is rejected, if it is. */
  *#addPoint(
    family: string,
    shared: SharedLabels,
    point: Point,
    samples: PointSamples,
  ): Work<string | undefined> {
    const time = timeOf(point);
    if (time === 0) return 'has a point with no timestamp';
    if (typeof samples === 'string') return samples;
    const own = pointLabels(point.attributes ?? [], shared, this.settings);
    if (typeof own === 'string') return own;
    const marker = isStale(point) ? 'stale' : undefined;
    for (const sample of samples) {
      const { value } = sample;
      const labels = seriesLabels(family, own, sample);
      if (typeof value === 'number') this.encoder.addSamples(labels, [time], marker ?? value);
      else this.encoder.addHistogram(labels, time, marker ?? value);
      if (shouldYield(ITEM_COST)) yield;
    }
    return undefined;
  }

  #addTargetInfo(attributes: Attributes, { start, end }: Span): void {
    const labels = targetLabels(attributes, this.settings);
    if (typeof labels === 'string') this.#noteFault('target_info', labels);
    if (typeof labels !== 'object') return;
    const steps = Math.ceil((end - start) / TARGET_INFO_INTERVAL);
    const length = steps > MAX_TARGET_INFO_SAMPLES ? 1 : steps;
    const times = Array.from({ length }, (_, i) => start + i * TARGET_INFO_INTERVAL);
    this.encoder.addSamples(seriesLabels('target_info', labels), [...times, end], 1);
  }

  #noteFault(metric: string, cause: string): void {
    if (this.#faults.size < MAX_FAULTS && !this.#faults.has(cause))
      this.#faults.set(cause, `metric ${quote(metric)} ${cause}`);
  }
}

function* visitAll<Item>(
  list: LazyList<Item> | undefined,
  visit: (item: Item) => Work<void>,
): Work<void> {
  for (const item of list ?? []) {
    yield* visit(yield* resultOf(item));
    if (shouldYield(ITEM_COST)) yield;
  }
}

function temporalityFault(temporality: number | undefined): string | undefined {
  if (temporality === CUMULATIVE) return undefined;
  const sent = temporality === DELTA ? 'delta' : 'no valid';
  return `has ${sent} temporality, and only cumulative is accepted`;
}

function timeOf({ timeUnixNano = 0n }: Point): number {
  return Number(timeUnixNano / NANOSECONDS_PER_MS);
}

function seriesLabels(
  family: string,
  own: Labels,
  { suffix = '', label }: Omit<PointSample, 'value'> = {},
): Labels {
  const named = withLabel(own, { name: METRIC_NAME, value: family + suffix });
  return label ? withLabel(named, label) : named;
}
