// Long work must yield as it goes. These tests count what it reads between yields, and time nothing.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { seededRandom } from '../../../harness/random.ts';
import { TimeSlice } from '../../../src/base/time-slice.ts';
import { BLOCK, finish, resultOf, sorted, sortedByNumber } from '../../../src/base/work.ts';
import { Dialect } from '../../../src/promql/dialect.ts';
import { parse } from '../../../src/promql/parser.ts';
import { AGGREGATIONS, argumentTypes, FUNCTIONS } from '../../../src/promql/signatures.ts';
import { applyBinary } from '../../../src/query/operators/binary.ts';
import { withInfo } from '../../../src/query/operators/info.ts';
import { overPoints } from '../../../src/query/operators/over-points.ts';
import { applySet } from '../../../src/query/operators/sets.ts';
import { AGGREGATORS, OPERATIONS } from '../../../src/query/operators/table.ts';
import { applyToSamplesPausably } from '../../../src/series/functions/apply.ts';
import * as exact from '../../../src/series/functions/exact.ts';
import { WINDOW_FUNCTIONS } from '../../../src/series/functions/table.ts';
import { valueCountsOf } from '../../../src/sketch/common/value-counts.ts';
import { LabelIndex } from '../../../src/store/shard/label-index.ts';

const dialect = new Dialect({
  features: ['promql-experimental-functions', 'promql-binop-fill-modifiers'],
});
const LONG = 16 * BLOCK;
const MANY = 2000;

let reads = 0;

/** Counts each read of an entry. A method of a typed array counts as a read of all that it may see. */
function counted(list) {
  return new Proxy(list, {
    get(target, key) {
      const value = target[key];
      if (key === 'subarray') return (...range) => counted(target.subarray(...range));
      if (typeof value !== 'function') {
        if (key !== 'length') reads++;
        return value;
      }
      reads += target.length;
      return value.bind(target);
    },
  });
}

function mostReadsBetweenYields(start) {
  reads = 0;
  let most = 0;
  const work = resultOf(start());
  for (let isDone = false; !isDone; reads = 0) {
    isDone = work.next().done;
    most = Math.max(most, reads);
  }
  return most;
}

function scopeOf(count) {
  const nothing = () => {};
  const steps = { first: 0, interval: 1, count };
  return {
    steps,
    dialect,
    checkSize: nothing,
    requireExact: nothing,
    leaveToBackend: nothing,
    warn: nothing,
  };
}

const labelsOf = (i) =>
  Object.entries({ __name__: 'm', id: `${(i * 7919) % MANY}`, le: `${i % 10}` }).map(
    ([name, value]) => ({ name, value }),
  );

/** One series of many steps, whose entries count their reads. */
function longSeries(constant) {
  const value = counted(new Float64Array(LONG).map((_, i) => constant ?? Math.sin(i)));
  return {
    labels: labelsOf(0),
    present: new Uint8Array(LONG).fill(1),
    value,
    low: value,
    high: value,
  };
}

/** Many series of one step, whose labels count their reads. */
function manySeries() {
  return Array.from({ length: MANY }, (_, i) => {
    const [labels, value] = [labelsOf(i), Float64Array.of(Math.sin(i))];
    return {
      get labels() {
        reads++;
        return labels;
      },
      present: Uint8Array.of(1),
      value,
      low: value,
      high: value,
    };
  });
}

function expectToPause(compute) {
  expect(
    mostReadsBetweenYields(() => compute([longSeries()], longSeries(0.5), scopeOf(LONG))),
  ).toBeLessThan(LONG / 2);
  const [many, half] = [manySeries(), Float64Array.of(0.5)];
  const scalar = { labels: [], present: Uint8Array.of(1), value: half, low: half, high: half };
  expect(mostReadsBetweenYields(() => compute(many, scalar, scopeOf(1)))).toBeLessThan(MANY / 2);
}

const ALL = { ...OPERATIONS, ...AGGREGATORS };
const STRINGS = {
  label_replace: ['x', '$1', 'id', '(.*)'],
  label_join: ['x', '-', 'id'],
  sort_by_label: ['id'],
  sort_by_label_desc: ['id'],
};
/** count_values gives a series per value, and limit_ratio hashes at each step: too slow here. */
const WIDE_ONLY = ['count_values', 'limit_ratio'];

test.each([...FUNCTIONS, ...AGGREGATIONS].filter(({ name }) => name in ALL))(
  '$name pauses',
  (signature) => {
    const { name, args } = signature;
    const types = argumentTypes(signature, args.length);
    expectToPause((vector, scalar, scope) => {
      if (WIDE_ONLY.includes(name) && vector.length === 1) return [];
      const scalars = types.filter((type) => type === 'scalar').map(() => scalar);
      return ALL[name].compute({ vector, scalars, strings: STRINGS[name] ?? ['x'] }, scope, {
        args: [{}, {}, {}],
      });
    });
  },
);

test.each([
  'm + m',
  'm > 1',
  'm > bool m',
  'm * on (id) group_left m',
  'm + fill(0) m',
  'm or m',
  'm and m',
  'm unless on () m',
])('%s pauses', (text) => {
  const expr = parse(text, { dialect });
  const apply = /or|and|unless/.test(text) ? applySet : applyBinary;
  expectToPause((vector, scalar, scope) =>
    apply(expr, vector, expr.right.kind === 'number' ? [scalar] : vector, scope),
  );
});

test('info and the points of a subquery pause', () => {
  expectToPause((vector, _, scope) => withInfo(vector, [], [], scope));
  expectToPause((vector, _, { steps }) => {
    const windowing = {
      fn: WINDOW_FUNCTIONS[0],
      points: steps,
      windowAt: () => ({ start: 0, end: LONG }),
      contextAt: () => ({}),
    };
    return overPoints(vector, windowing, scopeOf(1));
  });
});

test.each(WINDOW_FUNCTIONS)('$name pauses within one window', (fn) => {
  const samples = { times: new Float64Array(LONG).map((_, i) => i), values: longSeries().value };
  const context = {
    dialect,
    range: LONG,
    scalars: [fn.usesTimes ? 2 : 0.5, 0.5],
    strings: ['phi'],
  };
  expect(
    mostReadsBetweenYields(() => applyToSamplesPausably(fn, samples, context, LONG)),
  ).toBeLessThan(LONG / 2);
});

test('a sort pauses, and agrees with the built-in one', () => {
  const compare = (a, b) => {
    reads++;
    return a.key - b.key;
  };
  fc.assert(
    fc.property(
      fc.nat(20_000),
      fc.nat(),
      fc.constantFrom(sorted, sortedByNumber),
      (length, seed, sort) => {
        const random = seededRandom(seed);
        const items = Array.from({ length }, (_, place) => ({
          place,
          key: Math.floor(50 * random()),
        }));
        expect(mostReadsBetweenYields(() => sort(items, compare))).toBeLessThan(25_000);
        const places = (list) => list.map(({ place }) => place).join();
        expect(places(finish(sort(items, compare)))).toBe(places(items.toSorted(compare)));
      },
    ),
    { numRuns: 8 },
  );
});

test('a window that is sorted in parts has the same quantiles and counts', () => {
  const random = seededRandom(1);
  const odd = [NaN, -0, 0, Infinity, -Infinity];
  const values = new Float64Array(100_001).map(
    (_, i) => odd[i % 1000] ?? Math.round(9000 * random()) - 3000,
  );
  const [ours, theirs] = [finish(exact.countValues(values)), valueCountsOf(values)];
  expect([Array.from(ours.values), Array.from(ours.counts)]).toEqual([
    theirs.values,
    theirs.counts,
  ]);
  const ranked = theirs.values.flatMap((value, i) => Array(theirs.counts[i]).fill(value));
  expect(finish(exact.quantiles(values, [0, 0.25, 0.5, 0.75]))).toEqual(
    [0, 25_000, 50_000, 75_000].map((rank) => ranked[rank]),
  );
});

test('the index pauses, and is right if it changes meanwhile', () => {
  const [index, all] = [new LabelIndex(), manySeries()];
  const matchers = [{ name: 'id', operator: '=~', value: '.*1' }];
  const idsOf = (series) => series.map(({ labels }) => labels[1].value);
  const wanted = (series) =>
    idsOf(series)
      .filter((id) => id.endsWith('1'))
      .sort();
  for (const series of all.slice(0, 1000)) index.add(series);

  let next = 1000;
  for (const _ of index.selecting(matchers, true)) if (next < MANY) index.add(all[next++]);
  expect(next).toBeGreaterThan(1020);
  expect(idsOf(index.select(matchers, true))).toEqual(wanted(all.slice(0, next)));

  const work = index.selecting(matchers, false);
  for (let i = 0; i < 20; i++) expect(work.next().done).toBe(false);
  index.deleteAll(new Set(all.slice(0, 500)));
  expect(idsOf(finish(work))).toEqual(wanted(all.slice(500, next)));
});

test('work stops at a pause once the signal has fired, and cleans up', async () => {
  const controller = new AbortController();
  let isClean = false;
  function* endless() {
    try {
      for (;;) yield;
    } finally {
      isClean = true;
    }
  }
  setImmediate(() => controller.abort(new Error('enough')));
  await expect(new TimeSlice(controller.signal).run(endless())).rejects.toThrow('enough');
  expect(isClean).toBe(true);
});

test('many long jobs share one time slice in each round of the event loop', async () => {
  let done = 0;
  const jobs = Array.from({ length: 20 }, () => new TimeSlice().next().then(() => done++));
  for (let round = 1; round <= 5; round++) {
    await new Promise(setImmediate);
    expect(done).toBeLessThanOrEqual(round);
  }
  await Promise.all(jobs);
});
