import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseConfig } from '../../../src/index.ts';
import { decodeRequest } from '../../../src/remote/otlp/decode-request.ts';
import { FORMATS, JSON_FORMAT } from '../../../src/remote/otlp/formats.ts';
import { translate } from '../../../src/remote/otlp/translate.ts';
import { WireError } from '../../../src/remote/wire/wire-error.ts';
import {
  attributes,
  bodyOf,
  cumulative,
  point,
  requestOf,
  seriesIn,
  TIME,
  translated,
} from '../../support/otlp.ts';
import { countUp } from '../../support/servers.ts';

const few = (item) => fc.array(item, { maxLength: 3 });
const text = fc.string({ unit: fc.constantFrom(...'"\\[]{},: aé', '"metrics":['), maxLength: 5 });
const points = few(fc.tuple(fc.nat(9), text).map(([n, a]) => point({ asInt: n, sum: n }, { a })));
const metric = fc
  .tuple(
    fc.constantFrom('gauge', 'sum', 'histogram', 'exponentialHistogram', 'summary'),
    points,
    text,
  )
  .map(([kind, list, name]) => ({ [kind]: cumulative(...list), name: `m${name}` }));
// The lists come first, so that what describes them is found after them.
const requests = fc.record({
  resourceMetrics: few(
    fc.record({
      scopeMetrics: few(fc.record({ metrics: few(metric), unknown: few(text) })),
      resource: text.map((b) => ({ attributes: attributes({ 'service.name': 'web', b }) })),
    }),
  ),
});

function outcomeOf(body, options) {
  try {
    return translated(body, options);
  } catch (error) {
    if (error instanceof WireError) return 'refused';
    throw error;
  }
}

describe.each(FORMATS)('$name', (format) => {
  test('a request gives the same writes in parts as whole, and in either format', () => {
    fc.assert(
      fc.property(requests, fc.nat(300), fc.nat(1), (request, wholeBytes, indent) => {
        const json = Buffer.from(JSON.stringify(request, null, indent).replaceAll('[]', '[ ]'));
        const plain = JSON.parse(json.toString());
        const body = format === JSON_FORMAT ? json : bodyOf(plain, format);
        const want = translated(json, { wholeBytes: Infinity });
        expect(JSON.stringify(translated(body, { format, wholeBytes }))).toBe(JSON.stringify(want));
      }),
    );
  });

  test('a body that is cut off, or lacks a byte, fares the same in parts as whole', () => {
    const metrics = [{ name: 'm', gauge: { dataPoints: [point({ asInt: 1 }), {}] } }];
    const body = bodyOf(requestOf(metrics), format);
    let refusals = 0;
    for (const at of countUp(body.length))
      for (const end of [Buffer.alloc(0), body.subarray(at + 1)]) {
        const damaged = Buffer.concat([body.subarray(0, at), end]);
        const whole = outcomeOf(damaged, { format });
        expect(outcomeOf(damaged, { format, wholeBytes: 0 })).toEqual(whole);
        if (whole === 'refused') refusals++;
      }
    expect(refusals).toBeGreaterThan(body.length);
  });

  test('a large request is decoded in small parts with pauses, and becomes small writes', () => {
    const dataPoints = countUp(1000).map((i) => point({ asInt: i }, { id: `${i}`.padEnd(600) }));
    const body = bodyOf(requestOf([{ name: 'm', gauge: { dataPoints } }]), format);
    let [sincePause, most] = [0, 0];
    const decode = (type, bytes) => {
      sincePause += bytes.length;
      most = Math.max(most, sincePause);
      return format.decode(type, bytes);
    };
    const work = (function* () {
      const request = yield* decodeRequest({ ...format, decode }, body);
      return yield* translate(request, parseConfig().otlp, Infinity);
    })();
    let step = work.next();
    for (; !step.done; step = work.next()) sincePause = 0;
    expect(most).toBeLessThan(body.length / 50);
    expect(step.value.writes.length).toBeGreaterThan(2);
    expect(Object.values(seriesIn(step.value)).map(([[, value]]) => value)).toEqual(countUp(1000));
  });
});

test('JSON may have 64-bit integers without quotes, special values, and names for temporality', () => {
  const fields = { asDouble: '-Infinity', timeUnixNano: `${TIME + 2}000000` };
  const sum = {
    aggregationTemporality: 'AGGREGATION_TEMPORALITY_CUMULATIVE',
    dataPoints: [point(fields, { id: { intValue: '9007199254740993' } })],
  };
  const json = JSON.stringify(requestOf([{ name: 'm', sum }])).replace(/"(\d+)"/g, '$1');
  expect(seriesIn(translated(Buffer.from(json)))).toEqual({
    'm{id=9007199254740993}': [[TIME + 2, -Infinity]],
  });
});
