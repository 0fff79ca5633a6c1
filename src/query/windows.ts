import type { WindowFunction } from '../functions/window-function.ts';
import { emptyColumn, estimateAt, type Steps, setEstimate, stepTime } from '../model/column.ts';
import { SECOND } from '../model/duration.ts';
import { ApiError } from '../model/errors.ts';
import type { RawSeries } from '../model/samples.ts';
import { checkPhi } from '../operators/arguments.ts';
import { dropNames, joinEqual } from '../operators/naming.ts';
import { overPoints, pointsOf } from '../operators/over-points.ts';
import { absent } from '../operators/presence.ts';
import {
  EvaluationError,
  exactValues,
  type Scope,
  type Series,
  type Vector,
} from '../operators/scope.ts';
import type { Call, RangeSelector, Selector, Subquery } from '../promql/ast.ts';
import { derivationOf, stepsWithin } from '../promql/subquery.ts';
import { TooLarge, windowAt } from '../question/columns.ts';
import { Miss } from '../question/miss.ts';
import {
  type PartialAggregation,
  type Question,
  type Selection,
  spanOf,
} from '../question/question.ts';
import { canDerive } from './demands.ts';
import type { Evaluator } from './evaluator.ts';

type Window = RangeSelector | Subquery;

/** A call's arguments besides its window. Each scalar has a value for each step. */
interface StepArguments {
  readonly scalars: readonly Float64Array[];
  readonly strings: readonly string[];
}

/** With a backend, a subquery that would look at more points than this is left to it. */
const MOST_POINT_VISITS = 50_000_000;

/** The part of evaluation that reads series: selectors, subqueries, and the functions of their ranges. */
export class Windows {
  constructor(
    private readonly evaluator: Evaluator,
    /** If set, what it gives are members' parts of groups. */
    private readonly partial?: PartialAggregation,
  ) {}

  async latest(selector: Selector, scope: Scope, wantsTime = false): Promise<Vector> {
    const { request, dialect } = this.evaluator.env;
    const { lookbackDelta = 0 } = request;
    const reach = dialect.reach(
      lookbackDelta > 0 && dialect.atLeast('2.43') ? lookbackDelta : dialect.lookbackDelta,
    );
    const steps = endsOf(selector, scope.steps);
    return spread(
      await this.#ask({ ...this.#selection(selector), reach, steps, wantsTime }, false),
      0,
      scope.steps.count,
      scope,
    );
  }

  async call(row: WindowFunction, expr: Call, scope: Scope): Promise<Vector> {
    const { dialect } = scope;
    const window = expr.args.find(
      (arg) => arg.kind === 'range' || arg.kind === 'subquery',
    ) as Window;
    const { scalars: given, strings } = await this.evaluator.operandsOf(expr, scope.steps);
    if (strings.includes(''))
      throw new ApiError('bad_data', `${row.name} needs a label name that is not empty`);
    const scalars = given.map((scalar) => exactValues(scope, scalar));
    if (row.name === 'predict_linear')
      scalars[0] = countedFromWindowEnd(scalars[0], window, scope.steps);

    const args = { scalars, strings };
    const vector = await (window.kind === 'range'
      ? this.#overSeries(row, expr, window, args, scope)
      : this.#overSubquery(row, expr, window, args, scope));
    if (vector.length > 0) checkArguments(row, expr, args, scope);
    if (row.name === 'absent_over_time') return absent(vector, window, scope);
    const keepsName = dialect.victoriaMetrics ? row.inMetricsQL === 'keepsName' : row.keepsName;
    return keepsName || this.partial
      ? vector
      : dropNames(vector, dialect, dialect.joinsDisjointSeries);
  }

  /** A query that is one range selector. */
  async rawSamples(selector: RangeSelector, steps: Steps): Promise<readonly RawSeries[]> {
    const { env, warnings } = this.evaluator;
    const answer = await env.cache.rawSamples(
      this.#selection(selector),
      spanOf(this.#windowing(selector, steps)),
      env.signal,
    );
    for (const warning of answer.warnings) warnings.add(warning);
    return answer.series;
  }

  /** A subquery's inner expression, at all the points that its windows hold. */
  async inner(
    subquery: Subquery,
    steps: Steps,
    parent: Call | Subquery = subquery,
  ): Promise<{ vector: Vector; points: Steps }> {
    const { backend, limits } = this.evaluator.env;
    const windowing = this.#windowing(subquery, steps);
    const points = stepsWithin(spanOf(windowing), stepOf(subquery));
    if (points.count > limits.points) {
      throw new ApiError(
        'execution',
        `a subquery has ${points.count} steps, over limits.query_points (${limits.points})`,
      );
    }
    if (points.count === 0) return { vector: [], points };
    const [vector] = await this.evaluator.evaluateAll([subquery.inner], points, parent);
    const visits = (vector.length * windowing.steps.count * windowing.reach) / points.interval;
    if (backend && visits > MOST_POINT_VISITS)
      throw new TooLarge('the subquery has too many points to go through here');
    return { vector, points };
  }

  async #overSubquery(
    row: WindowFunction,
    expr: Call,
    subquery: Subquery,
    args: StepArguments,
    scope: Scope,
  ): Promise<Vector> {
    const { evaluator } = this;
    const fromCache =
      this.#derivationOf(subquery) &&
      (await evaluator.attempt(() => this.#overSeries(row, expr, subquery, args, scope)));
    if (fromCache && !(fromCache instanceof Miss)) return fromCache;

    const computed = await evaluator.attempt(async () => {
      const { vector, points } = await this.inner(subquery, scope.steps, expr);
      const windowing = this.#windowing(subquery, scope.steps);
      const { dialect } = scope;
      return overPoints(
        vector,
        {
          row,
          points,
          windowAt: (step) => windowAt(windowing, subquery.at === undefined ? step : 0),
          contextAt: (step) => ({
            ...argumentsAt(args, step),
            dialect,
            range: Number(subquery.range),
          }),
        },
        scope,
      );
    });
    if (computed instanceof Miss) throw fromCache ?? computed;
    return computed;
  }

  /** Arguments that change from step to step take a question for each step. */
  async #overSeries(
    row: WindowFunction,
    expr: Call,
    window: Window,
    args: StepArguments,
    scope: Scope,
  ): Promise<Vector> {
    const { env } = this.evaluator;
    const selection =
      window.kind === 'range'
        ? this.#selection(window)
        : { ...this.#selection({ matchers: [] }), derivation: this.#derivationOf(window) };
    const mustAnswer = window.kind === 'range' && !env.canPassOn(expr);
    const ask = async (from: number, count: number) => {
      const steps = { ...scope.steps, first: stepTime(scope.steps, from), count };
      const call = { name: row.name, ...argumentsAt(args, from) };
      return spread(
        await this.#ask({ ...selection, ...this.#windowing(window, steps), call }, mustAnswer),
        from,
        count,
        scope,
      );
    };
    if (args.scalars.every((values) => values.every((value) => Object.is(value, values[0]))))
      return ask(0, scope.steps.count);

    if (env.backend && env.canPassOn(expr))
      throw new Miss('unsupported', `the arguments of ${row.name} change from step to step`);
    let vector: Vector = [];
    for (let step = 0; step < scope.steps.count; step++) {
      vector = joinEqual([...vector, ...(await ask(step, 1))]);
      if (scope.turns.isOver) await scope.turns.next();
    }
    return vector;
  }

  async #ask(asked: Omit<Question, 'effort' | 'maxError'>, mustAnswer: boolean): Promise<Vector> {
    const { evaluator } = this;
    const leaf = await evaluator.leaves.get(
      { ...asked, partial: this.partial, effort: 'quick', maxError: evaluator.env.maxError },
      mustAnswer,
    );
    evaluator.uncertain.push([...leaf.inDoubt]);
    evaluator.spared += leaf.spared;
    return leaf.series;
  }

  #selection({ matchers, extension }: Pick<Selector, 'matchers' | 'extension'>): Selection {
    if (extension)
      throw new Miss('unsupported', `promsketch does not evaluate the ${extension} modifier`);
    const { dialect, limits, mayRead, isExact } = this.evaluator.env;
    return { matchers, dialect, limits, mayRead, isExact };
  }

  #windowing(window: Window, steps: Steps): Pick<Question, 'steps' | 'reach'> {
    return {
      steps: endsOf(window, steps),
      reach: this.evaluator.env.dialect.reach(Number(window.range)),
    };
  }

  #derivationOf(subquery: Subquery): Selection['derivation'] {
    const { backend, dialect, request } = this.evaluator.env;
    const isRepeatable = backend && !request.lookbackDelta && canDerive(subquery.inner, dialect);
    return isRepeatable ? derivationOf(subquery.inner, stepOf(subquery)) : undefined;
  }
}

export function matrixOf(vector: Vector, points: Steps): RawSeries[] {
  return vector.map((series) => ({ labels: series.labels, ...pointsOf(series, points) }));
}

/** Where the windows end. With `@` they all end at one time, which is asked for once. */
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

/** A prediction counts from the evaluation time, whatever the window's offset or `@`. */
function countedFromWindowEnd(seconds: Float64Array, window: Window, steps: Steps): Float64Array {
  const ends = endsOf(window, steps);
  return seconds.map(
    (ahead, step) =>
      ahead + (stepTime(steps, step) - stepTime(ends, Math.min(step, ends.count - 1))) / SECOND,
  );
}

function argumentsAt({ scalars, strings }: StepArguments, step: number) {
  return { scalars: scalars.map((values) => values[step]), strings };
}

function checkArguments(row: WindowFunction, expr: Call, args: StepArguments, scope: Scope): void {
  if (row.name === 'quantile_over_time') checkPhi(args.scalars[0], scope, expr.args[0]);
  for (let step = 0; row.check && step < scope.steps.count; step++) {
    const fault = row.check(argumentsAt(args, step).scalars);
    if (fault) throw new EvaluationError(fault);
  }
}

/** Repeats an answer for one step over `count` steps. An answer for all steps is left as it is. */
function spread(vector: Vector, from: number, count: number, scope: Scope): Vector {
  if (vector[0]?.present.length === scope.steps.count) return vector;
  scope.checkSize(vector.length);
  return vector.map((series): Series => {
    const result = { ...series, ...emptyColumn(series.labels, scope.steps.count) };
    for (let step = from; step < from + count; step++)
      setEstimate(result, step, estimateAt(series, 0));
    return result;
  });
}
