// OTLP's messages, with only the fields that are translated. Exemplars are among those left out.

import protobuf from 'protobufjs';
import type { Pausable } from '../../base/work.ts';

const { root } = protobuf.parse(`
  syntax = "proto3";
  message Request { repeated ResourceMetrics resourceMetrics = 1; }
  message ResourceMetrics { Resource resource = 1; repeated ScopeMetrics scopeMetrics = 2; }
  message Resource { repeated KeyValue attributes = 1; }
  message ScopeMetrics { Scope scope = 1; repeated Metric metrics = 2; string schemaUrl = 3; }
  message Scope { string name = 1; string version = 2; repeated KeyValue attributes = 3; }
  message Metric {
    string name = 1; string description = 2; string unit = 3;
    oneof data {
      Gauge gauge = 5; Sum sum = 7; Histogram histogram = 9;
      ExponentialHistogram exponentialHistogram = 10; Summary summary = 11;
    }
  }

  enum Temporality {
    AGGREGATION_TEMPORALITY_UNSPECIFIED = 0;
    AGGREGATION_TEMPORALITY_DELTA = 1;
    AGGREGATION_TEMPORALITY_CUMULATIVE = 2;
  }
  message Gauge { repeated NumberPoint dataPoints = 1; }
  message Sum {
    repeated NumberPoint dataPoints = 1; Temporality aggregationTemporality = 2; bool isMonotonic = 3;
  }
  message Histogram { repeated HistogramPoint dataPoints = 1; Temporality aggregationTemporality = 2; }
  message ExponentialHistogram {
    repeated ExponentialPoint dataPoints = 1; Temporality aggregationTemporality = 2;
  }
  message Summary { repeated SummaryPoint dataPoints = 1; }

  message NumberPoint {
    repeated KeyValue attributes = 7; fixed64 timeUnixNano = 3; uint32 flags = 8;
    oneof value { double asDouble = 4; sfixed64 asInt = 6; }
  }
  message HistogramPoint {
    repeated KeyValue attributes = 9; fixed64 timeUnixNano = 3; uint32 flags = 10;
    fixed64 count = 4; optional double sum = 5;
    repeated fixed64 bucketCounts = 6; repeated double explicitBounds = 7;
  }
  message ExponentialPoint {
    repeated KeyValue attributes = 1; fixed64 timeUnixNano = 3; uint32 flags = 10;
    fixed64 count = 4; optional double sum = 5;
    sint32 scale = 6; fixed64 zeroCount = 7; Buckets positive = 8; Buckets negative = 9;
  }
  message Buckets { sint32 offset = 1; repeated uint64 bucketCounts = 2; }
  message SummaryPoint {
    repeated KeyValue attributes = 7; fixed64 timeUnixNano = 3; uint32 flags = 8;
    fixed64 count = 4; double sum = 5; repeated Quantile quantileValues = 6;
  }
  message Quantile { double quantile = 1; double value = 2; }

  message KeyValue { string key = 1; AnyValue value = 2; }
  message AnyValue {
    oneof value {
      string stringValue = 1; bool boolValue = 2; int64 intValue = 3; double doubleValue = 4;
      ArrayValue arrayValue = 5; KeyValueList kvlistValue = 6; bytes bytesValue = 7;
    }
  }
  message ArrayValue { repeated AnyValue values = 1; }
  message KeyValueList { repeated KeyValue values = 1; }

  message Response { PartialSuccess partialSuccess = 1; }
  message PartialSuccess { int64 rejectedDataPoints = 1; string errorMessage = 2; }
  message Status { string message = 2; }
`);
root.resolveAll();

export const REQUEST = root.lookupType('Request');
export const RESPONSE = root.lookupType('Response');
/** google.rpc.Status, the body of every failure. */
export const STATUS = root.lookupType('Status');

export const DELTA = 1;
export const CUMULATIVE = 2;
const NO_RECORDED_VALUE = 1;

/** Whether a point says only that its series have ended. */
export function isStale({ flags = 0 }: Point): boolean {
  return (flags & NO_RECORDED_VALUE) !== 0;
}

/** A list whose items may be decoded only as they are reached. It can be read once. */
export type LazyList<Item> = Iterable<Pausable<Item>>;

export interface MetricsRequest {
  readonly resourceMetrics?: LazyList<ResourceMetrics>;
}

export interface ResourceMetrics {
  readonly resource?: { readonly attributes?: Attributes };
  readonly scopeMetrics?: LazyList<ScopeMetrics>;
}

export interface ScopeMetrics {
  readonly scope?: {
    readonly name?: string;
    readonly version?: string;
    readonly attributes?: Attributes;
  };
  readonly schemaUrl?: string;
  readonly metrics?: LazyList<Metric>;
}

export interface Metric {
  readonly name?: string;
  readonly description?: string;
  readonly unit?: string;
  readonly gauge?: MetricData<NumberPoint>;
  readonly sum?: MetricData<NumberPoint>;
  readonly histogram?: MetricData<HistogramPoint>;
  readonly exponentialHistogram?: MetricData<ExponentialPoint>;
  readonly summary?: MetricData<SummaryPoint>;
}

export interface MetricData<Kind extends Point> {
  readonly dataPoints?: LazyList<Kind>;
  readonly aggregationTemporality?: number;
  readonly isMonotonic?: boolean;
}

export interface Point {
  readonly attributes?: Attributes;
  readonly timeUnixNano?: bigint;
  readonly flags?: number;
}

export interface NumberPoint extends Point {
  readonly asDouble?: number;
  readonly asInt?: bigint;
}

interface Distribution extends Point {
  readonly count?: bigint;
  readonly sum?: number;
}

export interface HistogramPoint extends Distribution {
  readonly bucketCounts?: readonly bigint[];
  readonly explicitBounds?: readonly number[];
}

export interface ExponentialPoint extends Distribution {
  readonly scale?: number;
  readonly zeroCount?: bigint;
  readonly positive?: Buckets;
  readonly negative?: Buckets;
}

export interface Buckets {
  readonly offset?: number;
  readonly bucketCounts?: readonly bigint[];
}

export interface SummaryPoint extends Distribution {
  readonly quantileValues?: readonly { readonly quantile?: number; readonly value?: number }[];
}

export type Attributes = readonly { readonly key?: string; readonly value?: AnyValue }[];

export interface AnyValue {
  readonly stringValue?: string;
  readonly boolValue?: boolean;
  readonly intValue?: bigint;
  readonly doubleValue?: number;
  readonly arrayValue?: { readonly values?: readonly AnyValue[] };
  readonly kvlistValue?: { readonly values?: Attributes };
  /** In base64. */
  readonly bytesValue?: string;
}
