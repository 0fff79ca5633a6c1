// Enforces max_error on a query's final values. Where a bound is too wide, or left a choice
// undecided, only the series that caused it are refined, and the query is evaluated again.

import { type WidestEstimate, widestEstimate } from '../../base/column.ts';
import { compareLabels } from '../../base/labels.ts';
import { formatPercent, formatValue } from '../../base/number-text.ts';
import { TimeSlice } from '../../base/time-slice.ts';
import { grouped, ITEM_COST, isWork, shouldYield, sorted, type Work } from '../../base/work.ts';
import { type Expr, nodesOf, type RangeSelector, type Selector, typeOf } from '../../promql/ast.ts';
import { formatMatchers, type Matcher } from '../../promql/matcher.ts';
import { total } from '../../sketch/common/value-counts.ts';
import { Miss } from '../../store/request/miss.ts';
import { dropMarkedNames } from '../operators/joining.ts';
import { type BoundsOrigin, EvaluationError, type Vector } from '../operators/scope.ts';
import { REQUEST_SECONDS } from '../sources/backend-cost.ts';
import type { Environment } from './environment.ts';
import { Evaluator } from './evaluator.ts';
import { type InputSeries, inputsOf, originOf } from './fetch.ts';
import { Fetcher } from './fetcher.ts';
import { matrixOf } from './selectors.ts';
import { type Evaluation, missOrThrow, type Value } from './value.ts';

/** Each input can be refined three times, and settling one choice may open another. */
const MAX_PASSES = 10;

const UNDECIDED = 'the bounds leave a comparison or a choice of series undecided';
const UNCERTAIN = 'the buckets cannot tell for certain which series belong in the result';

interface Pass {
  /** The series that the value is made of. */
  readonly vector: Vector;
  readonly value: Value | EvaluationError;
}

/** Evaluates a resolved expression. Rejects with a Miss if the backend should answer all of it. */
export async function evaluate(expr: Expr, env: Environment): Promise<Evaluation> {
  const fetcher = new Fetcher(env, new TimeSlice(env.signal));
  const outcome = await evaluateWith(fetcher, expr).catch(missOrThrow);
  const isPassedOn = outcome instanceof Miss || fetcher.hasBackendResults;
  const local = isPassedOn && keepingLocal(fetcher.pastRetention, expr, env);
  if (local) return evaluate(expr, local);
  if (!(outcome instanceof Miss)) return outcome;
  // What the cache did answer has saved nothing, since the backend now does it all.
  env.missed.push(...fetcher.hits.map(({ request }) => request));
  throw outcome;
}

/**
 * The environment in which nothing that reads these selectors is passed on, if that is a change.
 * The backend would leave out their samples past its retention, and not say so.
 */
function keepingLocal(
  selectors: readonly (readonly Matcher[])[],
  expr: Expr,
  env: Environment,
): Environment | undefined {
  const texts = new Set(selectors.map(formatMatchers));
  const looksBack = (node: Selector | RangeSelector) =>
    node.kind === 'range' || Boolean(node.offset) || node.at !== undefined;
  const readsAny = (part: Expr) =>
    nodesOf(part).some(
      (node) => 'matchers' in node && looksBack(node) && texts.has(formatMatchers(node.matchers)),
    );
  if (texts.size === 0 || !nodesOf(expr).some((part) => env.canPassOn(part) && readsAny(part)))
    return undefined;
  return { ...env, canPassOn: (part) => env.canPassOn(part) && !readsAny(part) };
}

async function evaluateWith(fetcher: Fetcher, expr: Expr): Promise<Evaluation> {
  const { env, timeSlice } = fetcher;
  const { maxError, backend, mayRead } = env;
  // With no backend to ask, an estimate and a warning are better than nothing.
  const mayGuess = !backend || (maxError === Infinity && !mayRead);
  /** Resolves to whether any of the inputs could be refined. */
  async function refine(inputs: readonly InputSeries[], why: Miss): Promise<boolean> {
    let didAny = false;
    for (const [fetch, group] of await timeSlice.run(grouped(inputs, (input) => input.fetch)))
      if (await fetch.refine(group, why, mayGuess ? 'thorough' : 'backend')) didAny = true;
    return didAny;
  }

  for (let passes = 1; ; passes++) {
    const evaluator = new Evaluator(env, fetcher, timeSlice);
    const { vector, value } = await runPass(expr, evaluator);
    const { worst, wide, undecided, uncertain } = await timeSlice.run(review(vector, evaluator));
    const toRefine = wide.concat(undecided, maxError < Infinity ? uncertain : []);

    // A cluster member's partial aggregate cannot be refined series by series.
    if (toRefine.some(({ fetch }) => fetch.request.partial))
      return evaluate(expr, { ...env, pushesDown: false });
    if (toRefine.length > 0) {
      const why =
        wide.length > 0 && worst
          ? wideBound(worst.error, maxError, toRefine.length === wide.length)
          : new Miss('undecided', undecided.length > 0 ? UNDECIDED : UNCERTAIN);
      if (passes < MAX_PASSES && (await refine(toRefine, why))) continue;
      if (!(mayGuess || toRefine.some(({ fetch }) => fetch.isPastRetention))) throw why;
    }
    if (value instanceof EvaluationError) throw new Miss('error', value.message);

    const warnings = [...fetcher.warnings, ...evaluator.warnings];
    if (undecided.length > 0) warnings.push(UNDECIDED);
    if (uncertain.length > 0) warnings.push(UNCERTAIN);
    if (worst && worst.error > maxError) {
      const [guess, low, high] = [worst.value, worst.low, worst.high].map(formatValue);
      const { message } = wideBound(worst.error, maxError);
      warnings.push(`${message}: the estimate ${guess} stands for a value from ${low} to ${high}`);
    }
    const { reads, points, isCheaperPassedOn } = fetcher;
    const selectors = [...fetcher.selectors];
    const [error, savedSeconds] = [worst?.error ?? 0, secondsSavedBy(fetcher)];
    return { value, error, warnings, reads, selectors, savedSeconds, points, isCheaperPassedOn };
  }
}

function secondsSavedBy({ env, hits, reads }: Fetcher): number {
  const used = env.backend ? hits.filter(({ miss }) => !miss) : [];
  if (used.length === 0) return 0;
  const scans = total(used.map(({ secondsSaved }) => secondsSaved));
  return Math.max(scans + (1 - reads.length) * REQUEST_SECONDS, 0);
}

/**
 * Evaluates once. An EvaluationError is returned, not thrown: refining the inputs may remove it.
 */
async function runPass(expr: Expr, evaluator: Evaluator): Promise<Pass> {
  const { request, dialect } = evaluator.env;
  const { steps, kind } = request;
  function* finish(vector: Vector, isSorted: boolean): Work<Vector> {
    const named = yield* dropMarkedNames(vector, dialect);
    return isSorted ? yield* sorted(named, (a, b) => compareLabels(a.labels, b.labels)) : named;
  }
  try {
    if (expr.kind === 'string') return { vector: [], value: { type: 'string', value: expr.value } };
    if (expr.kind === 'range') {
      const series = await evaluator.selectors.rawSamples(expr, steps);
      return { vector: [], value: { type: 'matrix', series } };
    }
    if (expr.kind === 'subquery') {
      const inner = await evaluator.selectors.inner(expr, steps);
      const vector = await evaluator.run(finish(inner.vector, true));
      const series = await evaluator.run(matrixOf(vector, inner.points));
      return { vector, value: { type: 'matrix', series } };
    }
    const result = await evaluator.evaluate(expr, steps);
    const vector = await evaluator.run(finish(result, kind === 'range'));
    const type = typeOf(expr) === 'scalar' ? 'scalar' : 'vector';
    return { vector, value: { type, columns: vector } };
  } catch (error) {
    if (error instanceof EvaluationError) return { vector: [], value: error };
    throw error;
  }
}

/** A pass's widest estimate, and the inputs to refine, by reason. */
interface Review {
  readonly worst: WidestEstimate | undefined;
  readonly wide: InputSeries[];
  readonly undecided: InputSeries[];
  readonly uncertain: InputSeries[];
}

function* review(vector: Vector, { env, undecided, uncertain }: Evaluator): Work<Review> {
  let worst: WidestEstimate | undefined;
  const wide: BoundsOrigin[] = [];
  for (const series of vector) {
    if (shouldYield(ITEM_COST)) yield;
    const work = widestEstimate(series, Math.min(worst?.error ?? 0, env.maxError));
    const widest = isWork(work) ? yield* work : work;
    if (widest && widest.error > (worst?.error ?? 0)) worst = widest;
    if (widest && widest.error > env.maxError) wide.push(originOf(series));
  }
  return {
    worst,
    wide: yield* inputsOf(wide),
    undecided: yield* inputsOf(undecided),
    uncertain: yield* inputsOf(uncertain),
  };
}

/**
 * Advises a wider max_error only if the bound is the sole problem. No setting surely narrows it.
 */
function wideBound(error: number, maxError: number, isOnlyProblem = false): Miss {
  const canWiden = isOnlyProblem && error < Infinity;
  const fix = canWiden ? `set max_error to ${Math.ceil(1000 * error) / 1000}` : undefined;
  const [bound, limit] = [formatPercent(error), formatPercent(maxError)];
  return new Miss('wide_bound', `the error bound is ${bound}, over max_error (${limit})`, { fix });
}
