import { emptyColumn, estimateAt, type Steps, setEstimate, stepTime } from '../../base/column.ts';
import { SECOND } from '../../base/duration.ts';
import { ApiError } from '../../base/errors.ts';
import { QueryTooLarge } from '../../base/query-too-large.ts';
import type { RawSeries } from '../../base/samples.ts';
import { ITEM_COST, inBlocks, shouldYield, type Work } from '../../base/work.ts';
import type { Call, Expr, RangeSelector, Selector, Subquery } from '../../promql/ast.ts';
import { stepsWithin, subquerySpecOf } from '../../promql/subquery.ts';
import { checkParameters } from '../../series/functions/table.ts';
import type { WindowFunction } from '../../series/functions/window-function.ts';
import { windowAt } from '../../store/request/columns.ts';
import { Miss } from '../../store/request/miss.ts';
import {
  type PartialAggregation,
  type Selection,
  spanOf,
  type WindowRequest,
} from '../../store/request/window-request.ts';
import { keepsNameInMetricsQL } from '../metricsql.ts';
import { canCacheSubquery } from '../needed-selectors.ts';
import { checkPhi, varies } from '../operators/arguments.ts';
import { dropNames, joinEqual } from '../operators/joining.ts';
import type { Operands } from '../operators/operation.ts';
import { overPoints, pointsOf, type Windowing } from '../operators/over-points.ts';
import { absent } from '../operators/presence.ts';
import {
  EvaluationError,
  exactValues,
  type Scope,
  type Series,
  seriesLike,
  type Vector,
} from '../operators/scope.ts';
import { MAX_STEPS } from '../request.ts';
import type { Environment } from './environment.ts';

type Window = RangeSelector | Subquery;

/** What reading selectors needs from the evaluator of the whole expression. */
export interface ParentEvaluator {
  readonly env: Environment;
  readonly warnings: Set<string>;
  run<Result>(work: Work<Result>): Promise<Result>;
  attempt(work: () => Promise<Vector>): Promise<Vector | Miss>;
  fetch(request: WindowRequest, mustAnswer: boolean): Promise<Vector>;
  evaluateAll(exprs: readonly Expr[], steps: Steps, parent: Expr): Promise<Vector[]>;
  operandsOf(expr: Call, steps: Steps): Promise<Operands>;
}

/** A call of a window function, with its arguments evaluated. Each scalar has a value per step. */
interface WindowCall {
  readonly fn: WindowFunction;
  readonly expr: Call;
  readonly scalars: readonly Float64Array[];
  readonly strings: readonly string[];
}

/** With a backend, a subquery that would visit more points than this is passed on. */
const MAX_POINT_VISITS = 50_000_000;

/** The most steps over which arguments may vary. Each is a fetch, kept until the query ends. */
const MAX_VARYING_STEPS = MAX_STEPS + 1;

/** Evaluates the nodes that read series: selectors, subqueries and window functions. */
export class SelectorEvaluator {
  constructor(
    private readonly evaluator: ParentEvaluator,
    /** If set, the results are cluster members' partial aggregates, not series. */
    private readonly partial?: PartialAggregation,
  ) {}

  /** Evaluates an instant selector. With `wantsTime`, gives each sample's time for its value. */
  async latest(selector: Selector, scope: Scope, wantsTime = false): Promise<Vector> {
    const { request, dialect } = this.evaluator.env;
    const { lookbackDelta = 0 } = request;
    const reach = dialect.reach(
      lookbackDelta > 0 && dialect.atLeast('2.43') ? lookbackDelta : dialect.lookbackDelta,
    );
    const steps = endsOf(selector, scope.steps);
    const vector = await this.#fetch({ reach, steps, wantsTime, ...this.#selection(selector) });
    return this.evaluator.run(spread(vector, 0, scope.steps.count, scope));
  }

  async call(fn: WindowFunction, expr: Call, scope: Scope): Promise<Vector> {
    const { evaluator } = this;
    const { dialect } = scope;
    const window = expr.args.find((arg) => 'range' in arg) as Window;
    const { scalars: given, strings } = await evaluator.operandsOf(expr, scope.steps);
    if (strings.includes(''))
      throw new ApiError('bad_data', `${fn.name} needs a label name that is not empty`);
    const scalars = given.map((scalar) => exactValues(scope, scalar));
    if (fn.name === 'predict_linear')
      scalars[0] = await evaluator.run(countedFromWindowEnd(scalars[0], window, scope.steps));

    const call = { fn, expr, scalars, strings };
    if (fn.isExtra && fn.check) await evaluator.run(checkArguments(call, scope));
    const found = await (window.kind === 'range'
      ? this.#overSeries(call, window, scope)
      : this.#overSubquery(call, window, scope));
    const vector = fn.addsLabel && !this.partial ? await evaluator.run(joinEqual(found)) : found;
    if (!fn.isExtra && vector.length > 0) await evaluator.run(checkArguments(call, scope));
    if (fn.name === 'absent_over_time') return evaluator.run(absent(vector, window, scope));
    const keepsName = dialect.victoriaMetrics
      ? keepsNameInMetricsQL(fn, Number(window.range), scope)
      : fn.keepsName;
    return keepsName || this.partial
      ? vector
      : evaluator.run(dropNames(vector, dialect, dialect.joinsDisjointSeries));
  }

  /** Evaluates a query that is just a range selector. */
  async rawSamples(selector: RangeSelector, steps: Steps): Promise<readonly RawSeries[]> {
    const { env, warnings } = this.evaluator;
    const span = spanOf(this.#windowing(selector, steps));
    const response = await env.cache.rawSamples(this.#selection(selector), span, env.signal);
    for (const warning of response.warnings) warnings.add(warning);
    return response.series;
  }

  /** Evaluates a subquery's inner expression at every point that its windows contain. */
  async inner(
    subquery: Subquery,
    steps: Steps,
    parent: Call | Subquery = subquery,
  ): Promise<{ vector: Vector; points: Steps }> {
    const { backend, limits } = this.evaluator.env;
    const windowing = this.#windowing(subquery, steps);
    const points = stepsWithin(spanOf(windowing), stepOf(subquery));
    if (points.count > limits.points)
      throw new QueryTooLarge(
        `a subquery has ${points.count} steps, over limits.query_points (${limits.points})`,
      );
    if (points.count === 0) return { vector: [], points };
    const [vector] = await this.evaluator.evaluateAll([subquery.inner], points, parent);
    const visits = (vector.length * windowing.steps.count * windowing.reach) / points.interval;
    if (backend && visits > MAX_POINT_VISITS)
      throw new QueryTooLarge('the subquery has too many points to go through here');
    return { vector, points };
  }

  /** Uses the subquery's cached points if there are any, and otherwise evaluates them. */
  async #overSubquery(call: WindowCall, subquery: Subquery, scope: Scope): Promise<Vector> {
    const { evaluator } = this;
    const fromCache =
      this.#subquerySpecOf(subquery) &&
      (await evaluator.attempt(() => this.#overSeries(call, subquery, scope)));
    if (fromCache && !(fromCache instanceof Miss)) return fromCache;

    const computed = await evaluator.attempt(async () => {
      const { vector, points } = await this.inner(subquery, scope.steps, call.expr);
      const ends = this.#windowing(subquery, scope.steps);
      const [dialect, range] = [scope.dialect, Number(subquery.range)];
      const windowing: Windowing = {
        fn: call.fn,
        points,
        windowAt: (step) => windowAt(ends, subquery.at === undefined ? step : 0),
        contextAt: (step) => ({ dialect, range, ...argumentsAt(call, step) }),
      };
      return evaluator.run(overPoints(vector, windowing, scope));
    });
    if (computed instanceof Miss) throw fromCache ?? computed;
    return computed;
  }

  /** Fetches a call's results: at once, or step by step if its arguments vary between steps. */
  async #overSeries(call: WindowCall, window: Window, scope: Scope): Promise<Vector> {
    const { fn, expr } = call;
    const { evaluator } = this;
    const { env } = evaluator;
    const selection =
      window.kind === 'range'
        ? this.#selection(window)
        : { subquerySpec: this.#subquerySpecOf(window), ...this.#selection({ matchers: [] }) };
    if (window.kind === 'range' && fn.takesCounter && env.dialect.adjustsCounters)
      scope.leaveToBackend(expr, `${fn.name}, for which the backend adjusts a counter's samples,`);
    const mustAnswer = window.kind === 'range' && !env.canPassOn(expr);
    const fetchSteps = async (from: number, count: number) => {
      const steps = { ...scope.steps, first: stepTime(scope.steps, from), count };
      const named = { name: fn.name, ...argumentsAt(call, from) };
      const request = { call: named, ...selection, ...this.#windowing(window, steps) };
      const vector = await this.#fetch(request, mustAnswer);
      return evaluator.run(spread(vector, from, count, scope));
    };
    if (!(await evaluator.run(anyVaries(call)))) return fetchSteps(0, scope.steps.count);

    if (env.backend && env.canPassOn(expr))
      throw new Miss('unsupported', `the arguments of ${fn.name} change from step to step`);
    if (scope.steps.count > MAX_VARYING_STEPS)
      throw new QueryTooLarge(
        `the arguments of ${fn.name} change over more than ${MAX_VARYING_STEPS} steps`,
      );
    let vector: Vector = [];
    for (let step = 0; step < scope.steps.count; step++)
      vector = await evaluator.run(joinEqual(vector.concat(await fetchSteps(step, 1))));
    return vector;
  }

  #fetch(request: Omit<WindowRequest, 'effort' | 'maxError'>, mustAnswer = false): Promise<Vector> {
    const { evaluator, partial } = this;
    const { maxError } = evaluator.env;
    return evaluator.fetch({ partial, effort: 'quick', maxError, ...request }, mustAnswer);
  }

  #selection({ matchers, extension }: Pick<Selector, 'matchers' | 'extension'>): Selection {
    if (extension)
      throw new Miss('unsupported', `promsketch does not evaluate the ${extension} modifier`);
    const { dialect, limits, mayRead, isExact } = this.evaluator.env;
    return { matchers, dialect, limits, mayRead, isExact };
  }

  #windowing(window: Window, steps: Steps): Pick<WindowRequest, 'steps' | 'reach'> {
    const reach = this.evaluator.env.dialect.reach(Number(window.range));
    return { steps: endsOf(window, steps), reach };
  }

  #subquerySpecOf(subquery: Subquery): Selection['subquerySpec'] {
    const { backend, dialect, request } = this.evaluator.env;
    const isRepeatable =
      backend && !request.lookbackDelta && canCacheSubquery(subquery.inner, dialect);
    return isRepeatable ? subquerySpecOf(subquery.inner, stepOf(subquery)) : undefined;
  }
}

export function* matrixOf(vector: Vector, points: Steps): Work<RawSeries[]> {
  const matrix: RawSeries[] = [];
  for (const series of vector) {
    matrix.push({ labels: series.labels, ...(yield* pointsOf(series, points)) });
    if (shouldYield(ITEM_COST)) yield;
  }
  return matrix;
}

/** The windows' end times. With `@` they all end at one time, which is fetched once. */
function endsOf({ offset = 0, at }: Selector | Window, steps: Steps): Steps {
  return at === undefined
    ? { ...steps, first: steps.first - Number(offset) }
    : { ...steps, first: Number(at) - Number(offset), count: 1 };
}

function stepOf({ step }: Subquery): number {
  if (step === undefined)
    throw new Miss('unsupported', "the backend's default step for subqueries is unknown", {
      fix: 'give the subquery a step',
    });
  return Number(step);
}

/** Rebases predict_linear's seconds on the window's end: they count from the evaluation time. */
function* countedFromWindowEnd(
  seconds: Float64Array,
  window: Window,
  steps: Steps,
): Work<Float64Array> {
  const ends = endsOf(window, steps);
  const counted = new Float64Array(steps.count);
  yield* inBlocks(steps.count, (from, to) => {
    for (let step = from; step < to; step++) {
      const shift = stepTime(steps, step) - stepTime(ends, Math.min(step, ends.count - 1));
      counted[step] = seconds[step] + shift / SECOND;
    }
  });
  return counted;
}

function* anyVaries({ scalars }: WindowCall): Work<boolean> {
  for (const values of scalars) if (yield* varies(values)) return true;
  return false;
}

function argumentsAt({ scalars, strings }: WindowCall, step: number) {
  return { scalars: scalars.map((values) => values[step]), strings };
}

function* checkArguments(call: WindowCall, scope: Scope): Work<void> {
  const { fn, expr, scalars } = call;
  if (fn.name === 'quantile_over_time') yield* checkPhi(scalars[0], scope, expr.args[0]);
  for (let step = 0; fn.check && step < scope.steps.count; step++) {
    const { scalars: atStep } = argumentsAt(call, step);
    checkParameters(fn, atStep);
    const fault = fn.check(atStep);
    if (fault) throw new EvaluationError(fault);
    if (shouldYield(1)) yield;
  }
}

/** Repeats a one-step result over `count` steps. A result for all steps is returned unchanged. */
function* spread(vector: Vector, from: number, count: number, scope: Scope): Work<Vector> {
  if (vector[0]?.present.length === scope.steps.count) return vector;
  scope.checkSize(vector.length);
  const results: Series[] = [];
  for (const series of vector) {
    const { labels, origin, dropsName } = series;
    const result = seriesLike(emptyColumn(labels, scope.steps.count), labels, origin, dropsName);
    const estimate = estimateAt(series, 0);
    yield* inBlocks(count, (start, end) => {
      for (let step = from + start; step < from + end; step++) setEstimate(result, step, estimate);
    });
    results.push(result);
    if (shouldYield(ITEM_COST)) yield;
  }
  return results;
}
