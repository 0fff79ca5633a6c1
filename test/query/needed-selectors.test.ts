import { expect, test } from 'vitest';
import { Dialect } from '../../src/promql/dialect.ts';
import { parse } from '../../src/promql/parser.ts';
import { neededSelectors } from '../../src/query/needed-selectors.ts';
import { WINDOW_FUNCTIONS } from '../../src/series/functions/table.ts';

test.each([
  ['topk_over_time(3, m[1d])', 'elastic', 'theta'],
  ['count_eq_over_time(m[1d], 0)', 'elastic', 'elastic'],
  ['heavy_prefixes_over_time(0.1, m[1d])', 'residual', 'residual'],
  ['frequency_quantile_over_time(0.9, m[1d])', 'theta', 'theta'],
  ['pooled_quantile_over_time(0.9, m[1d])', 'udd', 'udd'],
])('%s needs %s with a backend, and %s standalone', (promql, ...expected) => {
  const dialect = new Dialect();
  const expr = parse(promql, { dialect, functions: WINDOW_FUNCTIONS });
  const sketchesOf = (isBacked) =>
    neededSelectors([{ expr, age: 0 }], dialect, isBacked)[0].sketches;
  expect([true, false].flatMap(sketchesOf)).toEqual(expected);
});
