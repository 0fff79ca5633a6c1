// OTLP requests in their JSON form, and a reader of what they are translated to.

import protobuf from 'protobufjs';
import snappy from 'snappyjs';
import { finish } from '../../src/base/work.ts';
import { parseConfig } from '../../src/index.ts';
import { decodeRequest } from '../../src/remote/otlp/decode-request.ts';
import { JSON_FORMAT, PROTOBUF } from '../../src/remote/otlp/formats.ts';
import { REQUEST } from '../../src/remote/otlp/messages.ts';
import { translate } from '../../src/remote/otlp/translate.ts';
import { STALE_BITS } from './messages.ts';

export const TIME = 1_700_000_000_123;

/** A value that is not text is an AnyValue. */
export const attributes = (pairs = {}) =>
  Object.entries(pairs).map(([key, value]) => ({
    key,
    value: typeof value === 'string' ? { stringValue: value } : value,
  }));

export const point = (fields, pairs = {}, time = TIME) => ({
  timeUnixNano: `${time}999999`,
  attributes: attributes(pairs),
  ...fields,
});

export const cumulative = (...dataPoints) => ({ aggregationTemporality: 2, dataPoints });

export const gauge = (name, asDouble = 1, pairs = {}, time = TIME) => ({
  name,
  gauge: { dataPoints: [point({ asDouble }, pairs, time)] },
});

export const requestOf = (metrics, resource = {}, scopeFields = {}) => ({
  resourceMetrics: [
    { resource: { attributes: attributes(resource) }, scopeMetrics: [{ ...scopeFields, metrics }] },
  ],
});

export const bodyOf = (request, format = JSON_FORMAT) =>
  format === PROTOBUF
    ? PROTOBUF.encode(REQUEST, REQUEST.fromObject(request))
    : Buffer.from(JSON.stringify(request));

export function translated(body, { otlp = {}, format = JSON_FORMAT, wholeBytes = undefined } = {}) {
  const request = finish(decodeRequest(format, body, wholeBytes));
  return finish(translate(request, parseConfig({ otlp }).otlp, Infinity));
}

const WRITE = protobuf
  .parse(`
    syntax = "proto3";
    message Label { string name = 1; string value = 2; }
    message Sample { fixed64 bits = 1; int64 time = 2; }
    message Span { sint32 offset = 1; uint32 length = 2; }
    message Histogram {
      uint64 count = 1; fixed64 bits = 3; sint32 schema = 4; double threshold = 5; uint64 zeros = 6;
      repeated Span negativeSpans = 8; repeated sint64 negativeDeltas = 9;
      repeated Span spans = 11; repeated sint64 deltas = 12; int64 time = 15; repeated double limits = 16;
    }
    message Series { repeated Label labels = 1; repeated Sample samples = 2; repeated Histogram histograms = 4; }
    message Write { repeated Series series = 1; }
  `)
  .root.lookupType('Write');

function doubleOf({ bits }) {
  const exact = BigInt(bits.toString());
  return exact === STALE_BITS ? 'stale' : new Float64Array(BigUint64Array.of(exact).buffer)[0];
}

/** By series, as `name{a=b}`: its samples as `[time, value]`. A histogram's value is its message. */
export function seriesIn({ writes }) {
  const found = {};
  for (const { body } of writes)
    for (const { labels, samples, histograms } of WRITE.decode(snappy.uncompress(body)).series) {
      const { value: metric } = labels.find(({ name }) => name === '__name__');
      const others = labels.filter(({ name }) => name !== '__name__');
      const key = `${metric}{${others.map(({ name, value }) => `${name}=${value}`)}}`;
      found[key] ??= [];
      for (const sample of samples) found[key].push([Number(sample.time), doubleOf(sample)]);
      for (const one of histograms) {
        const { time, bits: _, ...fields } = one.$type.toObject(one, { longs: Number });
        found[key].push([time, { sum: doubleOf(one), ...fields }]);
      }
    }
  return found;
}
