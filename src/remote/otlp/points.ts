// The samples that each kind of data point becomes.

import type { Label } from '../../base/labels.ts';
import { formatDecimal } from '../../base/number-text.ts';
import {
  type ExponentialPoint,
  type HistogramPoint,
  isStale,
  type NumberPoint,
  type SummaryPoint,
} from './messages.ts';
import {
  fromExplicit,
  fromExponential,
  MIN_SCHEMA,
  type NativeHistogram,
} from './native-histogram.ts';

export interface PointSample {
  /** What its series adds to the metric's name, and to the point's labels. */
  readonly suffix?: string;
  readonly label?: Label;
  readonly value: number | NativeHistogram;
}

/** A point's samples, or why it is rejected. */
export type PointSamples = readonly PointSample[] | string;

export function numberSamples(point: NumberPoint): PointSamples {
  const value = point.asDouble ?? point.asInt;
  if (value === undefined && !isStale(point)) return 'has a point with no value';
  return [{ value: Number(value) }];
}

export function classicSamples(point: HistogramPoint): PointSamples {
  const { count = 0n, sum, bucketCounts = [], explicitBounds = [] } = point;
  const bucket = (limit: number, value: bigint): PointSample => ({
    suffix: '_bucket',
    label: { name: 'le', value: formatDecimal(limit) },
    value: Number(value),
  });
  let below = 0n;
  return [
    ...(sum === undefined ? [] : [{ suffix: '_sum', value: sum }]),
    { suffix: '_count', value: Number(count) },
    ...explicitBounds.slice(0, bucketCounts.length).map((limit, i) => {
      below += bucketCounts[i];
      return bucket(limit, below);
    }),
    bucket(Infinity, count),
  ];
}

export function customBucketSamples(point: HistogramPoint): PointSamples {
  return [{ value: fromExplicit(point) }];
}

export function exponentialSamples(point: ExponentialPoint): PointSamples {
  if ((point.scale ?? 0) < MIN_SCHEMA) return `has a point whose scale is below ${MIN_SCHEMA}`;
  return [{ value: fromExponential(point) }];
}

export function summarySamples(point: SummaryPoint): PointSamples {
  const { count = 0n, sum = 0, quantileValues = [] } = point;
  return [
    { suffix: '_sum', value: sum },
    { suffix: '_count', value: Number(count) },
    ...quantileValues.map(({ quantile = 0, value = 0 }) => ({
      label: { name: 'quantile', value: formatDecimal(quantile) },
      value,
    })),
  ];
}
