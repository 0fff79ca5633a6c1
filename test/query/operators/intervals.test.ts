import fc from 'fast-check';
import { beforeEach, expect, test } from 'vitest';
import { emptyColumn, estimateAt, setEstimate } from '../../../src/base/column.ts';
import { crossedBoundsCount, exactly } from '../../../src/base/estimate.ts';
import { finish } from '../../../src/base/work.ts';
import { Dialect } from '../../../src/promql/dialect.ts';
import { OPERATORS } from '../../../src/promql/operators.ts';
import { combine, isSettled, isUnbounded } from '../../../src/query/operators/intervals.ts';
import { AGGREGATORS, OPERATIONS } from '../../../src/query/operators/table.ts';

const MANY = { numRuns: 30 * Number(process.env.TEST_RUNS ?? 100) };
const number = fc.oneof(
  fc.integer({ min: -4, max: 4 }),
  fc.integer({ min: -5000, max: 5000 }).map((n) => n / 997),
);

/** An estimate, and a true value that it allows. */
const known = fc.oneof(
  fc
    .oneof(number, fc.constantFrom(NaN, Infinity, -Infinity))
    .map((value) => ({ estimate: exactly(value), truth: value })),
  fc
    .tuple(number, number, number, number)
    .filter((four) => new Set(four).size > 1)
    .map((four) => {
      const [low, high] = [Math.min(...four), Math.max(...four)];
      return { estimate: { value: four[0], low, high }, truth: four[1] };
    }),
);

// The count is the process's, and other test files cross bounds on purpose.
let crossedBefore = 0;
beforeEach(() => {
  crossedBefore = crossedBoundsCount();
});

function expectToHold(estimate, truth) {
  expect(crossedBoundsCount()).toBe(crossedBefore);
  const slack = Number.isFinite(truth) ? 1e-9 * (1 + Math.abs(truth)) : 0;
  const holds =
    isUnbounded(estimate) ||
    (Number.isNaN(truth)
      ? Number.isNaN(estimate.low)
      : estimate.low - slack <= truth && truth <= estimate.high + slack);
  expect(holds, `${truth} in ${Object.values(estimate)}`).toBe(true);
}

test.each(Object.entries(OPERATORS).filter(([, { apply }]) => apply))(
  '%s holds for every value that its operands allow',
  (operator, { family, apply }) => {
    let informative = 0;
    fc.assert(
      fc.property(known, known, (a, b) => {
        const truth = apply(a.truth, b.truth);
        const result =
          family === 'comparison'
            ? isSettled(operator, a.estimate, b.estimate) &&
              exactly(apply(a.estimate.value, b.estimate.value))
            : combine(operator, a.estimate, b.estimate);
        if (result) expectToHold(result, truth);
        informative += Number(result && !isUnbounded(result));
      }),
      MANY,
    );
    expect(informative).toBeGreaterThan(MANY.numRuns / 4);
  },
);

const scope = {
  steps: { first: 0, interval: 1, count: 1 },
  dialect: new Dialect(),
  checkSize() {},
  requireExact() {},
  leaveToBackend() {},
  warn() {},
};

function seriesOf(estimate, i = 0) {
  const column = emptyColumn([{ name: 'le', value: ['1', '2', '5', '+Inf'][i] }], 1);
  setEstimate(column, 0, estimate);
  return column;
}

const CARRIERS = Object.entries({ ...OPERATIONS, ...AGGREGATORS }).filter(
  ([name, { guarantee }]) =>
    guarantee === 'carries' && !/^(?:label|sort|vector|histogram_quantiles)/.test(name),
);

test.each(CARRIERS)('%s holds for every value that its input allows', (name, { compute }) => {
  const scalars =
    { clamp: [-1, 2], clamp_min: [0], clamp_max: [0], quantile: [0.3], histogram_quantile: [0.6] }[
      name
    ]?.map((value) => seriesOf(exactly(value))) ?? [];
  const size = name in AGGREGATORS || name.startsWith('histogram') ? 4 : 1;
  // A histogram's counts are not negative.
  const shift = name.startsWith('histogram') ? 6 : 0;
  const shifted = ({ value, low, high }) => ({
    value: value + shift,
    low: low + shift,
    high: high + shift,
  });
  fc.assert(
    fc.property(fc.array(known, { minLength: size, maxLength: size }), (inputs) => {
      const resultFor = (estimates) =>
        estimateAt(
          finish(
            compute({ vector: estimates.map(shifted).map(seriesOf), scalars }, scope, {
              args: [],
            }),
          )[0],
          0,
        );
      expectToHold(
        resultFor(inputs.map(({ estimate }) => estimate)),
        resultFor(inputs.map(({ truth }) => exactly(truth))).value,
      );
    }),
    { numRuns: MANY.numRuns / 10 },
  );
});
