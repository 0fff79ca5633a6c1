import fc from 'fast-check';
import snappy from 'snappyjs';
import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../../harness/random.ts';
import { WriteDecoder } from '../../../src/remote/wire/decode-write.ts';
import { encodeBatch, encodeWrite } from '../../../src/remote/wire/encode-write.ts';
import { Kernel } from '../../../src/remote/wire/kernel.ts';
import { decodeKey } from '../../../src/remote/wire/series-key.ts';
import { decompress } from '../../../src/remote/wire/snappy.ts';
import { WireError } from '../../../src/remote/wire/wire-error.ts';
import { encodeMessage, REQUESTS, STALE_BITS } from '../../support/messages.ts';

const text = fc.oneof(fc.string({ unit: 'binary' }), fc.string({ minLength: 120, maxLength: 300 }));
const time = fc.oneof(fc.maxSafeInteger(), fc.integer({ min: 2 ** 34, max: 2 ** 43 }));
const times = fc.array(time, { maxLength: 3 });
const requests = fc.array(
  fc.record({
    labels: fc.array(fc.tuple(text, text), { maxLength: 5 }),
    samples: fc.array(fc.tuple(time, fc.oneof(fc.double(), fc.constantFrom('stale', NaN, -0, 0)))),
    histograms: times,
    exemplars: times,
  }),
  { maxLength: 5 },
);

const decoder = new WriteDecoder();

function decodeWrite(message, version) {
  return decoder.decode({ body: snappy.compress(message), version }).batch;
}

function byDecoder(message, version) {
  const batch = decodeWrite(message, version);
  const { sampleOffsets, times, values, stale, histogramCount, exemplarCount } = batch;
  const samples = Array.from(times, (time, i) => [time, stale[i] ? 'stale' : values[i]]);
  return {
    histogramCount,
    exemplarCount,
    series: Array.from({ length: batch.seriesCount }, (_, i) => ({
      labels: decodeKey(batch.keyAt(i)).labels,
      samples: samples.slice(sampleOffsets[i], sampleOffsets[i + 1]),
      histograms: batch.histograms.get(i),
    })),
  };
}

function byLibrary(message, version) {
  const type = REQUESTS[version];
  const { timeseries, symbols } = type.toObject(type.decode(message), {
    longs: String,
    defaults: true,
    arrays: true,
  });
  const asText = (bytes) => Buffer.from(bytes).toString();
  const labelsOf = ({ labels, references }) =>
    labels ??
    references.flatMap((name, i) =>
      i % 2 ? [] : { name: symbols[name], value: symbols[references[i + 1]] },
    );
  const valueIn = (bits) =>
    bits === STALE_BITS ? 'stale' : new Float64Array(BigUint64Array.of(bits).buffer)[0];
  const spanOf = (times) =>
    times.length ? { start: Math.min(...times), end: Math.max(...times) } : undefined;
  return {
    histogramCount: timeseries.flatMap(({ histograms }) => histograms).length,
    exemplarCount: timeseries.flatMap(({ exemplars }) => exemplars).length,
    series: timeseries.map((series) => ({
      labels: labelsOf(series).map(({ name, value }) => ({
        name: asText(name),
        value: asText(value),
      })),
      samples: series.samples.map(({ timestamp, bits }) => [
        Number(timestamp),
        valueIn(BigInt(bits)),
      ]),
      histograms: spanOf(series.histograms.map(({ timestamp }) => Number(timestamp))),
    })),
  };
}

/** The result, or undefined if it is refused. Any other error is a fault. */
function unlessRefused(decode) {
  try {
    return decode();
  } catch (error) {
    expect(error).toBeInstanceOf(WireError);
  }
}

function orUndefined(decode) {
  try {
    return decode();
  } catch {}
}

/** Changes, inserts and deletes bytes, with a bias to those that mean most in a varint. */
function mutate(bytes, random) {
  const below = (limit) => Math.floor(limit * random());
  const byte = () => (random() < 0.5 ? below(256) : [0, 1, 0x7f, 0x80, 0xff][below(5)]);
  const mutated = [...bytes];
  for (let edits = 1 + below(3); edits > 0; edits--) {
    const length = random() < 0.8 ? 1 : below(12);
    const inserted = random() < 0.8 ? Array.from({ length }, byte) : Array(length).fill(0xff);
    mutated.splice(below(mutated.length), random() < 0.7 ? length : below(3), ...inserted);
  }
  return Buffer.from(mutated);
}

/** Valid bytes after a few edits, and now and then noise. */
function* fuzzed(valid) {
  const random = seededRandom(Number(process.env.TEST_SEED ?? 1));
  for (let i = 0; i < 20 * Number(process.env.TEST_RUNS ?? 100); i++)
    yield i % 10 === 0
      ? Buffer.from(Array.from({ length: 1 + 20 * random() }, () => 48 * random()))
      : mutate(valid, random);
}

const SERIES = [
  {
    labels: [
      ['a', 'b'],
      ['long', 'xy'.repeat(70)],
    ],
    samples: [
      [1.7e12, 1],
      [-1, 'stale'],
    ],
  },
  { labels: [['a', 'é']], histograms: [5, 3], exemplars: [4] },
  {
    labels: [
      ['a', 'b'],
      ['c', ''],
    ],
    samples: [[0, 0]],
  },
];

function damage(bytes, place, byte) {
  const damaged = Buffer.from(bytes);
  damaged[place % bytes.length] = byte;
  return damaged;
}

describe.each([1, 2])('remote write %d.0', (version) => {
  const messages = requests.map((series) =>
    encodeMessage(version, series, [{ type: 1, family: 'a' }]),
  );

  test('decodes what protobufjs does', () => {
    fc.assert(
      fc.property(
        messages,
        (message) => void expect(byDecoder(message, version)).toEqual(byLibrary(message, version)),
      ),
    );
  });

  test('a batch that is encoded again says the same, whatever is encoded before and after it', () => {
    fc.assert(
      fc.property(fc.array(messages, { minLength: 2, maxLength: 3 }), (sent) => {
        const bodies = sent.map((message) => encodeBatch(decodeWrite(message, version)));
        expect(bodies.map((body) => byLibrary(snappy.uncompress(body), 1).series)).toEqual(
          sent.map((message) => byLibrary(message, version).series),
        );
      }),
    );
  });

  test('a cut-off message is refused whenever protobufjs refuses it', () => {
    fc.assert(
      fc.property(messages, fc.nat(), (message, place) => {
        const cut = message.subarray(0, place % message.length);
        expect(unlessRefused(() => byDecoder(cut, version))).toEqual(
          orUndefined(() => byLibrary(cut, version)),
        );
      }),
      { numRuns: 500 },
    );
  });

  test('a damaged message is refused, or read as protobufjs reads it', () => {
    let compared = 0;
    fc.assert(
      fc.property(messages, fc.nat(), fc.nat(255), (message, place, byte) => {
        const damaged = damage(message, place, byte);
        const ours = unlessRefused(() => byDecoder(damaged, version));
        // The decoder does not look inside exemplars and metadata, so it may accept more.
        const theirs = ours && orUndefined(() => byLibrary(damaged, version));
        if (!theirs) return;
        expect(ours).toEqual(theirs);
        compared++;
      }),
      { numRuns: 1000 },
    );
    expect(compared).toBeGreaterThan(300);
  });

  test('a fuzzed message is refused, or read as protobufjs reads it, and leaves no trace', () => {
    const valid = encodeMessage(version, SERIES);
    const counts = { refused: 0, compared: 0 };
    for (const message of fuzzed(valid)) {
      const ours = unlessRefused(() => byDecoder(message, version));
      const theirs = ours && orUndefined(() => byLibrary(message, version));
      if (theirs) expect(ours).toEqual(theirs);
      counts.refused += Number(!ours);
      counts.compared += Number(Boolean(theirs));
    }
    expect(Math.min(counts.refused, counts.compared)).toBeGreaterThan(50);
    expect(byDecoder(valid, version)).toEqual(byLibrary(valid, version));
  });

  test('a body of the other version is refused, not read as empty', () => {
    const message = encodeMessage(3 - version, [{ labels: [['a', 'b']], samples: [[1, 1]] }]);
    expect(() => decodeWrite(message, version)).toThrow(`but its Content-Type says ${version}.0`);
  });
});

test('both versions give a series the same key', () => {
  const series = [
    {
      labels: [
        ['__name__', 'up'],
        ['note', 'é'.repeat(100)],
      ],
      samples: [[1, 1]],
    },
  ];
  const [one, two] = [1, 2].map((version) =>
    Buffer.from(decodeWrite(encodeMessage(version, series), version).keyAt(0)),
  );
  expect(one).toEqual(two);
});

test.each([
  [1, '0a', 'a number is cut off, at byte 1'],
  [1, '0a0500', 'a field is cut off, at byte 2'],
  [1, '0affffffff0f', 'a field is cut off, at byte 6'],
  [1, '0a8080808010', 'a 32-bit number is too large, at byte 6'],
  [1, `10${'80'.repeat(10)}00`, 'a number is longer than 10 bytes, at byte 11'],
  [1, '0a021000', 'field 2 cannot have wire type 0, at byte 3'],
  [1, '17', 'wire type 7 is unknown, at byte 1'],
  [2, '22002a020800', 'a series has an odd number of label references, at byte 6'],
  [
    2,
    '22002a080a0600ffffffff0f',
    'a label refers to symbol 4294967295, but there are 1, at byte 12',
  ],
])('version %d refuses %s, because %s', (version, hex, cause) => {
  expect(() => decodeWrite(Buffer.from(hex, 'hex'), version)).toThrow(
    `the body is not a remote write message: ${cause}`,
  );
});

test('labels that other fields separate make one key', () => {
  const batch = decodeWrite(Buffer.from('0a0c0a030a016112000a030a0162', 'hex'), 1);
  expect(batch.keyAt(0).toString('hex')).toBe('0a030a01610a030a0162');
});

test('a request may have a million series, and its memory is not kept', () => {
  const emptySeries = (count) => Buffer.alloc(2 * count, Buffer.of(0x0a, 0));
  const large = decodeWrite(emptySeries(1_000_000), 1);
  expect(large.seriesCount).toBe(1_000_000);
  expect(() => decodeWrite(emptySeries(1_000_001), 1)).toThrow('more than 1000000 series');
  expect(decodeWrite(emptySeries(1), 1).keys.buffer.byteLength).toBeLessThan(2 ** 20);
});

test('symbols cannot blow a small request up', () => {
  const labels = Array(20).fill(['a', 'x'.repeat(100_000)]);
  expect(() => decodeWrite(encodeMessage(2, [{ labels }]), 2)).toThrow(
    'more than 1048576 bytes of labels',
  );
});

test('the encoder writes what the libraries read', () => {
  const labels = [{ name: 'a', value: 'ü' }];
  const body = encodeWrite([{ labels, times: [-5, 1.7e12, 1.8e12], values: [-0, 'stale', NaN] }]);
  expect(byLibrary(snappy.uncompress(body), 1).series).toEqual([
    {
      labels,
      samples: [
        [-5, -0],
        [1.7e12, 'stale'],
        [1.8e12, NaN],
      ],
    },
  ]);
});

describe('snappy', () => {
  const kernel = new Kernel();
  const expand = (body) => {
    const size = decompress(kernel, body, 1_000_000);
    return Buffer.from(kernel.bytes.buffer, 0, size);
  };
  // Repeats make copies, and noise makes literals.
  const inputs = fc
    .array(
      fc.tuple(fc.uint8Array({ maxLength: 400, size: 'max' }), fc.integer({ min: 1, max: 40 })),
    )
    .map((pieces) =>
      Buffer.concat(pieces.flatMap(([piece, repeats]) => Array(repeats).fill(piece))),
    );

  test('restores what snappyjs compressed', () => {
    fc.assert(fc.property(inputs, (input) => expand(snappy.compress(input)).equals(input)));
  });

  test('refuses every cut-off body', () => {
    fc.assert(
      fc.property(inputs, fc.nat(), (input, place) => {
        const body = snappy.compress(input);
        expect(() => expand(body.subarray(0, place % body.length))).toThrow(WireError);
      }),
      { numRuns: 500 },
    );
  });

  test('a damaged body is refused, or read as snappyjs reads it', () => {
    fc.assert(
      fc.property(inputs, fc.nat(), fc.nat(255), (input, place, byte) => {
        const damaged = damage(snappy.compress(input), place, byte);
        const ours = unlessRefused(() => expand(damaged));
        return !ours || ours.equals(snappy.uncompress(damaged));
      }),
      { numRuns: 500 },
    );
  });

  test('a fuzzed body is refused, or read as snappyjs reads it', () => {
    let compared = 0;
    for (const body of fuzzed(snappy.compress(encodeMessage(1, SERIES)))) {
      const ours = unlessRefused(() => expand(body));
      if (!ours) continue;
      expect(ours.equals(snappy.uncompress(body))).toBe(true);
      compared++;
    }
    expect(compared).toBeGreaterThan(50);
  });

  test.each([
    ['01fcffffffff61', 'it is cut off'],
    ['01046162', 'it is longer than it declares'],
    ['020061', 'it is cut off after 1 of 2 bytes'],
    ['0500610102', 'a copy points outside the data'],
  ])('refuses %s, because %s', (hex, cause) => {
    expect(() => expand(Buffer.from(hex, 'hex'))).toThrow(`block format: ${cause}`);
  });

  test('reads a four-byte distance, which snappyjs never writes', () => {
    const body = Buffer.of(5, 0b100, 97, 98, 0b1011, 2, 0, 0, 0);
    expect(expand(body).toString()).toBe('ababa');
  });

  test('refuses a declared size before allocating it', () => {
    expect(() => expand(Buffer.of(0xff, 0xff, 0xff, 0xff, 0x0f, 0))).toThrow(
      'limits.decompressed_bytes',
    );
    expect(() => expand(Buffer.of(0xff, 0xff, 0x0f, 0))).toThrow('cannot hold');
  });
});
