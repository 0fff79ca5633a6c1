// Predicts memory and error: summarizes sample series as the cache would, and queries them.

import { relativeError } from '../../base/estimate.ts';
import { labelsJson } from '../../base/labels.ts';
import { ALL_TIME } from '../../base/samples.ts';
import { type Expr, nodesOf } from '../../promql/ast.ts';
import { constantValue } from '../../promql/constants.ts';
import type { Dialect } from '../../promql/dialect.ts';
import { neededSelectors } from '../../query/needed-selectors.ts';
import { HISTOGRAM_SIZES } from '../../series/buckets/bucket-sizes.ts';
import { Arenas } from '../../series/flat/arenas.ts';
import { FlatHistogram } from '../../series/flat/flat-histogram.ts';
import { applyToView } from '../../series/functions/apply.ts';
import { isWindowFunction } from '../../series/functions/table.ts';
import type { WindowFunction } from '../../series/functions/window-function.ts';
import { THETA } from '../../sketch/theta/theta.ts';
import { UDD } from '../../sketch/udd/udd.ts';
import { type SelectorSpec, serves } from '../../store/selectors/selector.ts';
import { REF_BYTES } from '../../store/series-refs.ts';
import { fixedBytes, SeriesOptionsFactory } from '../../store/shard/series-options.ts';
import type { SampleSeries } from './sample-series.ts';

/** A set of sizes, chosen so that the error at a window's edge and the sketch's shrink alike. */
export interface Tier {
  readonly bucketsPerSize: number;
  readonly relativeError: number;
  readonly values: number;
}

export const DEFAULT_TIER: Tier = {
  bucketsPerSize: HISTOGRAM_SIZES.bucketsPerSize,
  relativeError: UDD.settings.relativeError.default,
  values: THETA.settings.values.default,
};

/** The tiers, from the smallest to the most accurate. */
export const TIERS: readonly Tier[] = [
  { bucketsPerSize: 10, relativeError: 0.03, values: 256 },
  { bucketsPerSize: 25, relativeError: 0.02, values: 512 },
  DEFAULT_TIER,
  { bucketsPerSize: 100, relativeError: 0.005, values: 4096 },
  { bucketsPerSize: 250, relativeError: 0.002, values: 16_384 },
];

export interface WindowCall {
  readonly fn: WindowFunction;
  readonly scalars: readonly number[];
  readonly range: number;
}

export interface Prediction {
  readonly bytesPerSeries: number;
  /** The error bound that PROVEN_SHARE of the answers prove without a backend read. */
  readonly bound: number;
  /** The share of the answers in which the buckets cannot tell which series belong. */
  readonly inDoubt: number;
}

export const PROVEN_SHARE = 0.9;
const WINDOWS = 6;
/** The index's cost for a label value that only one series has. */
const OWN_LABEL_BYTES = 300;

/** The calls in these queries that a selector's series would answer. */
export function windowCallsFor(
  spec: SelectorSpec,
  queries: readonly Expr[],
  dialect: Dialect,
): WindowCall[] {
  return queries.flatMap(nodesOf).flatMap((node) => {
    if (node.kind !== 'call' || !isWindowFunction(node.signature)) return [];
    if (node.signature.needs === 'samples') return [];
    const window = node.args.find((arg) => 'range' in arg);
    const [needed] = neededSelectors([{ expr: node, age: 0 }], dialect, true);
    if (!(window && needed && serves(spec, needed))) return [];
    const scalars = node.args.flatMap((arg) => constantValue(arg) ?? []);
    if (node.signature.check?.(scalars)) return [];
    return [{ fn: node.signature, scalars, range: Number(window.range) }];
  });
}

export function predict(
  spec: SelectorSpec,
  { examples }: SampleSeries,
  calls: readonly WindowCall[],
  tier: Tier,
  dialect: Dialect,
): Prediction {
  const { bucketsPerSize, values } = tier;
  const options = new SeriesOptionsFactory(
    { ...HISTOGRAM_SIZES, bucketsPerSize },
    { udd: { relativeError: tier.relativeError }, theta: { values } },
  ).of([spec]);
  const arenas = new Arenas();
  const bounds: number[] = [];
  let [bytes, doubts] = [0, 0];
  for (const example of examples) {
    const histogram = new FlatHistogram(options, arenas);
    histogram.replace({ ...ALL_TIME, start: 0 }, example);
    for (const { fn, scalars, range } of calls) {
      const errorAt = (end: number) => {
        const view = histogram.view({ start: end - range + 1, end });
        const context = { scalars, strings: ['label'], dialect, range };
        const { results, inDoubt } = applyToView(fn, view, context);
        if (inDoubt) doubts++;
        return results.reduce((most, { estimate }) => Math.max(most, relativeError(estimate)), 0);
      };
      // Windows of the same length that end a little earlier cut through other buckets.
      for (let i = WINDOWS - 1; i >= 0; i--)
        bounds.push(errorAt(histogram.newestTime - Math.floor((i * range) / 397)));
    }
    const identity = labelsJson(example.labels);
    bytes +=
      histogram.byteLength +
      fixedBytes(identity, example.labels) +
      REF_BYTES +
      identity.length +
      OWN_LABEL_BYTES;
  }
  bounds.sort((a, b) => a - b);
  return {
    bytesPerSeries: bytes / examples.length,
    bound: bounds[Math.ceil(PROVEN_SHARE * bounds.length) - 1] ?? 0,
    inDoubt: doubts / Math.max(bounds.length, 1),
  };
}
