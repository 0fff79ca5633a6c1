import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compareLabels, labelsFrom, labelValue } from '../../../src/base/labels.ts';
import { Dialect } from '../../../src/promql/dialect.ts';
import { formatMatchers, implies } from '../../../src/promql/matcher.ts';
import { parse } from '../../../src/promql/parser.ts';
import { LabelIndex } from '../../../src/store/shard/label-index.ts';

const VALUES = ['', 'a', 'b', 'ab', 'a.b', 'a|b', '\n'];
const REGEXES = [
  '',
  'a',
  'a|b',
  '(a|)',
  '(a)|(b)',
  'a\\.b',
  'a.b',
  'a\\|b',
  'a.*',
  '.*',
  '.+',
  '[ab]+',
];

const SERIES = VALUES.flatMap((x) => VALUES.map((y) => ({ labels: labelsFrom({ x, y }) })));

const name = fc.constantFrom('x', 'y', 'z');
const selectors = fc.array(
  fc.oneof(
    fc.record({ name, operator: fc.constantFrom('=', '!='), value: fc.constantFrom(...VALUES) }),
    fc.record({ name, operator: fc.constantFrom('=~', '!~'), value: fc.constantFrom(...REGEXES) }),
  ),
  { maxLength: 3 },
);

/** Selects with JavaScript's own regexes, which agree with RE2 on these. */
function scan(series, matchers, dotAll) {
  return series.filter(({ labels }) =>
    matchers.every(({ name, operator, value }) => {
      const text = labelValue(labels, name);
      const holds = operator.endsWith('~')
        ? new RegExp(`^(?:${value})$`, dotAll ? 's' : '').test(text)
        : text === value;
      return holds === operator.startsWith('=');
    }),
  );
}

test('the index selects what a scan does, after deletions too', () => {
  fc.assert(
    fc.property(selectors, fc.boolean(), fc.subarray(SERIES), (matchers, dotAll, kept) => {
      const index = new LabelIndex();
      for (const series of SERIES) index.add(series);
      index.deleteAll(new Set(SERIES.filter((series) => !kept.includes(series))));
      const places = (found) => found.map((series) => SERIES.indexOf(series)).sort();
      expect(places(index.select(matchers, dotAll))).toEqual(places(scan(kept, matchers, dotAll)));
    }),
    { numRuns: 1000 },
  );
});

test('a repeated selection follows additions and deletions, and stays sorted', () => {
  const changes = fc.array(fc.subarray(SERIES), { maxLength: 6 });
  fc.assert(
    fc.property(selectors, changes, (matchers, states) => {
      const index = new LabelIndex();
      let held = [];
      for (const wanted of [...states, []]) {
        index.deleteAll(new Set(held.filter((series) => !wanted.includes(series))));
        for (const series of wanted) if (!held.includes(series)) index.add(series);
        held = wanted;
        const expected = scan(held, matchers, true).sort((a, b) =>
          compareLabels(a.labels, b.labels),
        );
        expect(index.select(matchers, true)).toEqual(expected);
      }
      expect(index.byteLength).toBe(0);
    }),
  );
});

test('a selector that implies another selects no series outside it', () => {
  fc.assert(
    fc.property(selectors, selectors, fc.boolean(), (narrow, wide, dotAll) => {
      // The cache admits a series if either reading of `.` selects it.
      const admits = (series) =>
        wide.every((matcher) => [true, false].some((s) => scan([series], [matcher], s).length));
      return !implies(narrow, wide, dotAll) || scan(SERIES, narrow, dotAll).every(admits);
    }),
    { numRuns: 5000 },
  );
});

const matchersOf = (text) => parse(text, { dialect: new Dialect() }).matchers;

test.each([
  ['up{job="api",x="1"}', '{job="api"}', true],
  ['node_load1', '{__name__=~"node_.*"}', true],
  ['{job=~"(a|b)"}', '{job=~"[a-c]"}', true],
  ['{job=~"a.*"}', '{job!=""}', true],
  ['{job=~"a.*"}', '{job=~".+"}', true],
  ['up', '{job="api"}', false],
  ['{job=~"a|z"}', '{job=~"[a-c]"}', false],
])('%s implies %s: %s', (narrow, wide, expected) => {
  expect(implies(matchersOf(narrow), matchersOf(wide), true)).toBe(expected);
});

test('any text stays text when matchers are written into a query', () => {
  const text = fc.string({ unit: 'binary', minLength: 1 });
  fc.assert(
    fc.property(text, text, (name, value) => {
      const matchers = [{ name, operator: '=', value }];
      expect(matchersOf(formatMatchers(matchers))).toEqual(matchers);
    }),
  );
});
