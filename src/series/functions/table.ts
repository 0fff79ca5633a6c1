// Every function of a range vector. To add one, copy a row: its name, what it needs of a series,
// its exact form over raw samples, and its estimate from buckets. Fields: see window-function.ts.

import { SECOND } from '../../base/duration.ts';
import { ApiError } from '../../base/errors.ts';
import { type Estimate, exactly, mapEstimate } from '../../base/estimate.ts';
import { formatQuantileLabel, formatValue } from '../../base/number-text.ts';
import { experimentalSince, type Signature } from '../../promql/signatures.ts';
import * as counters from './counters.ts';
import * as exact from './exact.ts';
import { endSample, extreme, extremeTime, inSeconds } from './extremes.ts';
import * as frequencies from './frequencies.ts';
import { frequencyQuantile } from './frequency-quantile.ts';
import * as prefixes from './prefixes.ts';
import * as quantiles from './quantiles.ts';
import * as steady from './steady.ts';
import * as sums from './sums.ts';
import * as trends from './trends.ts';
import type { Arguments, SeriesResult, WindowFunction } from './window-function.ts';

const MAX_PERIODS = 1000;

const PROMETHEUS_FUNCTIONS = [
  define('count_over_time', 'totals', {
    exact: ({ values }) => values.length,
    estimate: sums.count,
    isMonotone: true,
    inMetricsQL: 'dropsName',
  }),
  define('sum_over_time', 'totals', {
    exact: ({ values }) => exact.sum(values),
    estimate: sums.sum,
    addsSamples: true,
    isMonotone: true,
    inMetricsQL: 'dropsName',
  }),
  define('avg_over_time', 'totals', {
    exact: ({ values }, { dialect }) => exact.average(values, dialect),
    estimate: sums.average,
    addsSamples: true,
    isMonotone: true,
    inMetricsQL: 'keepsName',
  }),
  define('stdvar_over_time', 'totals', {
    exact: ({ values }, { dialect }) => exact.variance(values, dialect),
    estimate: sums.variance,
    addsSamples: true,
    inMetricsQL: 'dropsName',
  }),
  define('stddev_over_time', 'totals', {
    exact: ({ values }, { dialect }) => exact.deviation(values, dialect),
    estimate: (view) => mapEstimate(sums.variance(view), Math.sqrt),
    addsSamples: true,
    inMetricsQL: 'dropsName',
  }),
  define('min_over_time', 'totals', {
    exact: ({ values }) => exact.minimum(values),
    estimate: (view) => extreme(view, 'min'),
    isMonotone: true,
    inMetricsQL: 'keepsName',
  }),
  define('max_over_time', 'totals', {
    exact: ({ values }) => exact.maximum(values),
    estimate: (view) => extreme(view, 'max'),
    isMonotone: true,
    inMetricsQL: 'keepsName',
  }),
  define('last_over_time', 'totals', {
    exact: ({ values }) => values[values.length - 1],
    estimate: (view) => endSample(view, 'last').value,
    picks: 'last',
    isMonotone: true,
    keepsName: true,
    inMetricsQL: 'keepsName',
  }),
  define('first_over_time', 'totals', {
    exact: ({ values }) => values[0],
    estimate: (view) => endSample(view, 'first').value,
    picks: 'first',
    isMonotone: true,
    keepsName: true,
    ...experimentalSince('3.7'),
    stableSince: '3.14',
  }),
  // The evaluator derives absent_over_time from the presence of all series.
  ...['present_over_time', 'absent_over_time'].map((name) =>
    define(name, 'totals', {
      exact: () => 1,
      estimate: () => exactly(1),
      isMonotone: true,
      inMetricsQL: 'dropsName',
    }),
  ),
  ...(['min', 'max'] as const).map((which) =>
    define(`ts_of_${which}_over_time`, 'totals', {
      exact: (samples) => exact.ofTotals(samples, (totals) => totals[`${which}Time`] / SECOND),
      estimate: (view) => extremeTime(view, which),
      ...experimentalSince('3.5'),
    }),
  ),
  define('ts_of_last_over_time', 'totals', {
    exact: ({ times }) => times[times.length - 1] / SECOND,
    estimate: (view) => inSeconds(endSample(view, 'last').time),
    picks: 'last',
    isMonotone: true,
    ...experimentalSince('3.5'),
  }),
  define('ts_of_first_over_time', 'totals', {
    exact: ({ times }) => times[0] / SECOND,
    estimate: (view) => inSeconds(endSample(view, 'first').time),
    picks: 'first',
    isMonotone: true,
    ...experimentalSince('3.7'),
  }),
  define('quantile_over_time', 'quantiles', {
    args: ['scalar', 'matrix'],
    exact: ({ values }, { scalars: [phi] }) => exact.quantile(values, phi),
    estimate: (view, sketch, { scalars }) => quantiles.quantiles(view, sketch, scalars)[0],
    isMonotone: true,
    inMetricsQL: 'keepsName',
  }),
  define('mad_over_time', 'quantiles', {
    exact: ({ values }, { dialect }) => exact.medianDeviation(values, dialect),
    estimate: quantiles.medianDeviation,
    ...experimentalSince('2.49'),
  }),
  ...(['rate', 'increase', 'delta'] as const).map((name) =>
    define(name, 'totals', {
      exact: (samples, context, end) => counters.exactExtrapolated(name, samples, context, end),
      estimate: (view, context) => counters.extrapolated(name, view, context),
      addsSamples: name !== 'delta',
      takesCounter: name !== 'delta',
    }),
  ),
  ...(['irate', 'idelta'] as const).map((name) =>
    define(name, 'totals', {
      exact: (samples) => counters.instant(name, samples),
      estimate: (view) => counters.instantOfView(name, view),
      picks: 'last',
      takesCounter: name === 'irate',
    }),
  ),
  ...(['resets', 'changes'] as const).map((name) =>
    define(name, 'totals', {
      exact: (samples) => exact.ofTotals(samples, (totals) => totals[name]),
      estimate: (view) => counters.stepCount(name, view),
      takesCounter: name === 'resets',
    }),
  ),
  define('deriv', 'samples', { exact: trends.derivative }),
  define('predict_linear', 'samples', { args: ['matrix', 'scalar'], exact: trends.prediction }),
  ...[
    { name: 'holt_winters', until: '3.0' },
    { name: 'double_exponential_smoothing', ...experimentalSince('3.0') },
  ].map(({ name, ...versions }) =>
    define(name, 'samples', {
      args: ['matrix', 'scalar', 'scalar'],
      check: trends.checkSmoothing,
      exact: trends.smoothed,
      ...versions,
    }),
  ),
];

/** The functions that Prometheus lacks. */
const EXTRA_FUNCTIONS = [
  define('l1_over_time', 'totals', {
    exact: ({ values }) => values.length,
    estimate: sums.count,
    isMonotone: true,
  }),
  define('sum2_over_time', 'totals', {
    exact: ({ values }) => exact.sumOfSquares(values),
    estimate: sums.sumOfSquares,
    inMetricsQL: 'dropsName',
  }),
  define('median_over_time', 'quantiles', {
    exact: ({ values }) => exact.quantile(values, 0.5),
    estimate: (view, sketch) => quantiles.quantiles(view, sketch, [0.5])[0],
    isMonotone: true,
    inMetricsQL: 'dropsName',
  }),
  define('quantiles_over_time', 'quantiles', {
    args: ['string', 'scalar', 'matrix'],
    variadic: { index: 1, min: 1, max: 100 },
    addsLabel: true,
    *exact({ values }, call) {
      return labelByPhi(call, (yield* exact.quantiles(values, call.scalars)).map(exactly));
    },
    estimate: (view, sketch, call) =>
      labelByPhi(call, quantiles.quantiles(view, sketch, call.scalars)),
    isMonotone: true,
    inMetricsQL: 'dropsName',
  }),
  ...(['le', 'gt'] as const).flatMap((side) => [
    define(`count_${side}_over_time`, 'quantiles', {
      args: ['matrix', 'scalar'],
      exact: ({ values }, { scalars }) => exact.countBy(values, side, scalars[0]),
      estimate: (view, sketch, { scalars }) => quantiles.countBy(view, sketch, side, scalars[0]),
      isMonotone: side === 'gt',
      inMetricsQL: 'dropsName',
    }),
    define(`share_${side}_over_time`, 'quantiles', {
      args: ['matrix', 'scalar'],
      *exact({ values }, { scalars }) {
        return (yield* exact.countBy(values, side, scalars[0])) / values.length;
      },
      estimate: (view, sketch, { scalars }) => quantiles.shareBy(view, sketch, side, scalars[0]),
      isMonotone: side === 'gt',
      inMetricsQL: 'dropsName',
    }),
  ]),
  define('distinct_over_time', 'frequencies', {
    exact: ({ values }) => exact.distinct(values),
    estimate: frequencies.distinct,
    inMetricsQL: 'dropsName',
  }),
  define('entropy_over_time', 'frequencies', {
    exact: ({ values }) => exact.entropy(values),
    estimate: frequencies.entropy,
  }),
  define('l2_over_time', 'frequencies', {
    exact: ({ values }) => exact.l2Norm(values),
    estimate: frequencies.l2Norm,
  }),
  define('topk_over_time', 'frequencies', {
    args: ['scalar', 'matrix'],
    specialty: 'counts',
    exact: ({ values }, { scalars: [k] }) => frequencies.exactTopk(values, k),
    estimate: (view, sketch, { scalars: [k] }) => frequencies.topk(view, sketch, k),
    addsLabel: true,
  }),
  define('count_eq_over_time', 'frequencies', {
    args: ['matrix', 'scalar'],
    specialty: 'counts',
    exact: ({ values }, { scalars: [x] }) => exact.countEqual(values, x),
    estimate: (view, sketch, { scalars: [x] }) => frequencies.countEqual(view, sketch, x),
    inMetricsQL: 'dropsName',
  }),
  define('frequency_quantile_over_time', 'frequencies', {
    args: ['scalar', 'matrix'],
    check: checkPhi,
    exact: ({ values }, { scalars: [phi] }) => exact.frequencyQuantile(values, phi),
    estimate: (view, sketch, { scalars: [phi] }) => frequencyQuantile(view, sketch, phi),
  }),
  define('heavy_prefixes_over_time', 'frequencies', {
    args: ['scalar', 'matrix'],
    specialty: 'prefixes',
    check: ([share]) => faultIn('share', share, share > 0 && share <= 1, 'over 0 and at most 1'),
    exact: ({ values }, { scalars: [share] }) => prefixes.exactHeavyPrefixes(values, share),
    estimate: (view, sketch, { scalars: [share] }) => prefixes.heavyPrefixes(view, sketch, share),
    addsLabel: true,
  }),
  define('steady_values_over_time', 'frequencies', {
    args: ['scalar', 'scalar', 'matrix'],
    check: ([periods, variance]) =>
      faultIn(
        'periods',
        periods,
        Number.isInteger(periods) && periods >= 1 && periods <= MAX_PERIODS,
        `a whole number from 1 to ${MAX_PERIODS}`,
      ) ?? faultIn('variance', variance, variance >= 0, 'at least 0'),
    exact: steady.exactSteadyValues,
    estimate: steady.steadyValues,
    addsLabel: true,
    usesTimes: true,
  }),
  define('pooled_quantile_over_time', 'quantiles', {
    args: ['scalar', 'matrix', 'string'],
    variadic: { index: 2, min: 0, max: Infinity },
    check: checkPhi,
    exact: ({ values }, { scalars: [phi] }) => exact.quantile(values, phi),
    estimate: (view, sketch, { scalars }) => quantiles.quantiles(view, sketch, scalars)[0],
    isMonotone: true,
    poolsSeries: true,
  }),
];

export const WINDOW_FUNCTIONS: readonly WindowFunction[] = [
  ...PROMETHEUS_FUNCTIONS,
  ...EXTRA_FUNCTIONS.map((row) => ({ ...row, isExtra: true })),
];

const BY_NAME = new Map(WINDOW_FUNCTIONS.map((row) => [row.name, row]));

export function windowFunction(name: string): WindowFunction {
  const row = BY_NAME.get(name);
  if (!row) throw new RangeError(`${name} is not a window function`);
  return row;
}

export function isWindowFunction(signature: Signature): signature is WindowFunction {
  return BY_NAME.has(signature.name);
}

/** Throws a 400 if an extra function's parameter is out of range. Prometheus's fail as they do there. */
export function checkParameters(row: WindowFunction, scalars: readonly number[]): void {
  const fault = row.isExtra && row.check?.(scalars);
  if (fault) throw new ApiError('bad_data', `${row.name}: ${fault}`);
}

/** Makes a row. `args` defaults to one range vector. */
function define<Needs extends WindowFunction['needs']>(
  name: string,
  needs: Needs,
  fields: Omit<Extract<WindowFunction, { needs: Needs }>, keyof Signature | 'needs'> &
    Partial<Signature>,
): WindowFunction {
  return { name, needs, args: ['matrix'], ...fields } as WindowFunction;
}

function labelByPhi({ strings: [name], scalars }: Arguments, estimates: Estimate[]): SeriesResult {
  return {
    results: estimates.map((estimate, i) => ({
      label: { name, value: formatQuantileLabel(scalars[i]) },
      estimate,
    })),
  };
}

function checkPhi([phi]: readonly number[]): string | undefined {
  return faultIn('the quantile φ', phi, phi >= 0 && phi <= 1, 'from 0 to 1');
}

function faultIn(name: string, value: number, isValid: boolean, range: string): string | undefined {
  return isValid ? undefined : `${name} must be ${range}, got ${formatValue(value)}`;
}
