import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { FORMATS } from '../../../src/remote/otlp/formats.ts';
import {
  attributes,
  bodyOf,
  cumulative,
  gauge,
  point,
  requestOf,
  seriesIn,
  TIME,
  translated,
} from '../../support/otlp.ts';

const seriesOf = (request, otlp = {}) => seriesIn(translated(bodyOf(request), { otlp }));
const namesOf = (request, otlp = {}) => Object.keys(seriesOf(request, otlp));
const histogramOf = (data, otlp = {}) =>
  seriesOf(requestOf([{ name: 'h', ...data }]), otlp)['h{}'][0][1];

describe.each(FORMATS)('in $name', (format) => {
  const valuesOf = (metrics) => {
    const series = seriesIn(translated(bodyOf(requestOf(metrics), format), { format }));
    return Object.entries(series).map(
      ([name, [[time, value]]]) => `${name} ${value} ${time - TIME}`,
    );
  };
  const everyKind = (flags) => {
    const one = (fields) => cumulative(point({ flags, ...fields }));
    const buckets = { bucketCounts: [1, 0, 2, 4], explicitBounds: [1e-7, 1, 1e21] };
    const quantileValues = [{ value: 1 }, { quantile: 0.99, value: 8 }];
    return [
      { name: 'g', unit: '1', gauge: one({ asDouble: 0 }) },
      { name: 'c', unit: '1', sum: { isMonotonic: true, ...one({ asInt: '4096' }) } },
      { name: 'u', unit: '1', sum: one({ asInt: -3 }) },
      { name: 'h', unit: 's', histogram: one({ count: 7, sum: 0, ...buckets }) },
      { name: 'bare', histogram: one({ count: 2 }) },
      { name: 's', summary: one({ count: 3, sum: 9.5, quantileValues }) },
    ];
  };
  const SAMPLES = [
    ['g_ratio{}', 0],
    ['c_total{}', 4096],
    ['u{}', -3],
    ['h_seconds_sum{}', 0],
    ['h_seconds_count{}', 7],
    ['h_seconds_bucket{le=0.0000001}', 1],
    ['h_seconds_bucket{le=1}', 1],
    ['h_seconds_bucket{le=1000000000000000000000}', 3],
    ['h_seconds_bucket{le=+Inf}', 7],
    ['bare_count{}', 2],
    ['bare_bucket{le=+Inf}', 2],
    ['s_sum{}', 9.5],
    ['s_count{}', 3],
    ['s{quantile=0}', 1],
    ['s{quantile=0.99}', 8],
  ];

  test('each kind of metric', () => {
    expect(valuesOf(everyKind(0))).toEqual(SAMPLES.map(([name, value]) => `${name} ${value} 0`));
  });

  test('no recorded value is a stale marker on each series', () => {
    expect(valuesOf(everyKind(1))).toEqual(SAMPLES.map(([name]) => `${name} stale 0`));
  });
});

describe('labels', () => {
  const SERVICE = { 'service.name': 'web', 'service.instance.id': 'a' };
  const RESOURCE = { ...SERVICE, 'host.arch': 'arm', zone: 'eu' };
  const INFO = 'target_info{host_arch=arm,instance=a,job=web,zone=eu}';

  test('keys that collide are joined in order, and the resource and the name override them', () => {
    const own = { a_b: '3', 'a/b': '2', 'a.b': '1', job: 'mine', __name__: 'other', empty: '' };
    expect(namesOf(requestOf([gauge('m', 1, own)], SERVICE))).toEqual([
      'm{a_b=1;2;3,instance=a,job=web}',
    ]);
    expect(namesOf(requestOf([gauge('m', 1, { job: 'mine' })]))).toEqual(['m{job=mine}']);
  });

  test.each([
    [{ boolValue: false }, 'false'],
    [{ intValue: '-9007199254740993' }, '-9007199254740993'],
    [{ doubleValue: 1e-7 }, '1e-7'],
    [{ bytesValue: 'AQL/' }, 'AQL/'],
    [{ arrayValue: { values: [{ stringValue: '"' }, { intValue: 0 }, {}] } }, '["\\"",0,null]'],
    [{ kvlistValue: { values: attributes({ b: '', a: { arrayValue: {} } }) } }, '{"a":[],"b":""}'],
  ])('the value %j is %s', (value, text) => {
    expect(namesOf(requestOf([gauge('m', 1, { v: value })]))).toEqual([`m{v=${text}}`]);
  });

  test.each([
    [{}, ['m{instance=a,job=web,zone=own}', INFO]],
    [
      { promote_resource_attributes: ['host.arch', 'zone', 'absent'] },
      ['m{host_arch=arm,instance=a,job=web,zone=own}', INFO],
    ],
    [
      {
        promote_all_resource_attributes: true,
        ignore_resource_attributes: ['service.instance.id'],
      },
      ['m{host_arch=arm,instance=a,job=web,service_name=web,zone=own}', INFO],
    ],
    [
      { keep_identifying_resource_attributes: true, translation_strategy: 'NoTranslation' },
      [
        'm{instance=a,job=web,zone=own}',
        'target_info{host.arch=arm,instance=a,job=web,service.instance.id=a,service.name=web,zone=eu}',
      ],
    ],
    [
      { promote_scope_metadata: true },
      [
        'm{instance=a,job=web,otel_scope_a_b=c,otel_scope_name=lib,otel_scope_schema_url=u,otel_scope_version=2,zone=own}',
        INFO,
      ],
    ],
  ])('with %j', (otlp, want) => {
    const scope = { name: 'lib', version: '2', attributes: attributes({ 'a.b': 'c', name: 'x' }) };
    const request = requestOf([gauge('m', 1, { zone: 'own' })], RESOURCE, {
      scope,
      schemaUrl: 'u',
    });
    expect(namesOf(request, otlp)).toEqual(want);
  });

  test('target_info needs a point, an identity and something to add', () => {
    expect(namesOf(requestOf([], RESOURCE))).toEqual([]);
    expect(namesOf(requestOf([gauge('m')], { zone: 'eu' }))).toEqual(['m{}']);
    expect(namesOf(requestOf([gauge('m')], SERVICE))).toEqual(['m{instance=a,job=web}']);
  });

  test.each([
    [0, [0]],
    [300_000, [0, 150_000, 300_000]],
    [300_001, [0, 150_000, 300_000, 300_001]],
    [1e12, [0, 1e12]],
  ])('for points %i ms apart, target_info is at %j', (span, offsets) => {
    const request = requestOf([gauge('late', 1, {}, TIME + span), gauge('early')], RESOURCE);
    expect(seriesOf(request)[INFO]).toEqual(offsets.map((offset) => [TIME + offset, 1]));
  });
});

describe('native histograms', () => {
  const exponential = (fields) => ({ exponentialHistogram: cumulative(point(fields)) });

  test('both sides, the zero bucket and gaps', () => {
    const positive = { offset: -2, bucketCounts: [0, 4, 1, 0, 0, 6, 0] };
    const negative = { offset: -5, bucketCounts: [2] };
    const fields = { scale: 3, count: 16, sum: 1.5, zeroCount: 3, positive, negative };
    expect(histogramOf(exponential(fields))).toEqual({
      count: 16,
      sum: 1.5,
      schema: 3,
      threshold: 1e-128,
      zeros: 3,
      spans: [{ length: 2 }, { offset: 2, length: 1 }],
      deltas: [4, -3, 5],
      negativeSpans: [{ offset: -4, length: 1 }],
      negativeDeltas: [2],
    });
  });

  test('at any scale, each count goes to the bucket that holds its values', () => {
    const scales = fc.integer({ min: -4, max: 20 });
    const counts = fc.array(fc.constantFrom(0, 0, 1, 7, 2 ** 40), { maxLength: 40 });
    fc.assert(
      fc.property(
        scales,
        fc.integer({ min: -50, max: 10 }),
        counts,
        (scale, offset, bucketCounts) => {
          const got = histogramOf(exponential({ scale, positive: { offset, bucketCounts } }));
          const { schema = 0, spans = [], deltas = [] } = got;
          expect(schema).toBe(Math.min(scale, 8));
          const want = new Map();
          for (const [i, count] of bucketCounts.entries()) {
            const logOfMiddle = (offset + i + 0.5) / 2 ** scale;
            const index = Math.ceil(logOfMiddle * 2 ** schema) + 0;
            if (count > 0) want.set(index, (want.get(index) ?? 0) + count);
          }
          const buckets = [];
          let [index, count] = [0, 0];
          for (const span of spans) {
            index += span.offset ?? 0;
            for (let i = 0; i < span.length; i++) {
              count += deltas.shift();
              buckets.push([index++, count]);
            }
          }
          expect([buckets, deltas]).toEqual([[...want], []]);
        },
      ),
    );
  });

  test('explicit buckets become custom ones', () => {
    const fields = { count: 5, sum: 9, bucketCounts: [0, 3, 0, 2], explicitBounds: [1, 2, 4] };
    const data = { histogram: cumulative(point(fields)) };
    expect(histogramOf(data, { convert_histograms_to_nhcb: true })).toEqual({
      count: 5,
      sum: 9,
      schema: -53,
      spans: [
        { offset: 1, length: 1 },
        { offset: 1, length: 1 },
      ],
      deltas: [3, -1],
      limits: [1, 2, 4],
    });
  });

  test('no recorded value is a stale marker', () => {
    expect(histogramOf(exponential({ flags: 1, count: 3, sum: 1 }))).toEqual({ sum: 'stale' });
  });
});

test.each([
  [{ sum: { aggregationTemporality: 1, dataPoints: [point({ asInt: 1 })] } }, 'delta temporality'],
  [{ histogram: { dataPoints: [point({})] } }, 'no valid temporality'],
  [{ exponentialHistogram: cumulative(point({ scale: -5 })) }, 'scale is below -4'],
  [{ gauge: { dataPoints: [point({ asDouble: null })] } }, 'no value'],
  [{ gauge: { dataPoints: [{ asInt: 1 }] } }, 'no timestamp'],
  [gauge('bad', 1, { '..': 'x' }), 'the attribute ".."'],
  [gauge('?'), 'no valid name'],
])('%j is rejected for %s, and the rest is kept', (fields, cause) => {
  const bad = { name: 'bad', ...fields };
  const translation = translated(bodyOf(requestOf([bad, gauge('good'), bad])));
  expect(translation).toMatchObject({ points: 3, rejected: 2 });
  expect(translation.faults).toEqual([expect.stringContaining(cause)]);
  expect(translation.faults[0]).toContain(`metric "${bad.name}"`);
  expect(Object.keys(seriesIn(translation))).toEqual(['good{}']);
});
