import { checkSize } from '../cache/columns.ts';
import { Miss, type Reason } from '../cache/miss.ts';
import type {
  Answer,
  Column,
  QueryLimits,
  Question,
  Selection,
  SeriesSource,
  Steps,
} from '../cache/question.ts';
import { quantileOutOfRange } from '../functions/exact.ts';
import { isWindowFunction } from '../functions/table.ts';
import type { WindowFunction } from '../functions/window-function.ts';
import { ApiError, quote } from '../model/errors.ts';
import { formatValue } from '../model/number-text.ts';
import type { Duration, Expr, RangeSelector, Selector } from '../promql/ast.ts';
import { constantValue } from '../promql/constants.ts';
import type { Dialect } from '../promql/dialect.ts';
import type { QueryRequest } from './request.ts';
import type { Evaluation, Value } from './value.ts';
import { absent, dropName, repeat, sortUnique } from './vectors.ts';

export interface Environment {
  readonly request: QueryRequest;
  readonly source: SeriesSource;
  readonly dialect: Dialect;
  readonly limits: QueryLimits;
  readonly maxError: number;
  readonly mayRead: boolean;
  readonly signal: AbortSignal;
  /** Gathers the questions that the source could not answer. */
  readonly missed: Question[];
}

/** Evaluates literals, selectors and window functions. Rejects with a Miss for anything else. */
export async function evaluate(expr: Expr, environment: Environment): Promise<Evaluation> {
  const evaluator = new Evaluator(environment);
  const value = evaluator.limited(await evaluator.evaluate(expr));
  const { warnings, reads, selectors } = evaluator;
  return { value, warnings, reads, selectors };
}

class Evaluator {
  readonly warnings: string[] = [];
  readonly reads: Reason[] = [];
  readonly selectors: string[] = [];

  constructor(private readonly env: Environment) {}

  async evaluate(expr: Expr): Promise<Value> {
    if (expr.kind === 'string') return { type: 'string', value: expr.value };
    if (expr.kind === 'range') return this.#rawSamples(expr);
    if (expr.kind === 'selector') {
      const reach = this.env.dialect.reach(this.#lookback());
      return this.#vector(await this.#ask(expr, { reach }));
    }
    if (expr.kind === 'call' && isWindowFunction(expr.signature)) {
      return this.#vector(await this.#windowCall(expr.signature, expr.args));
    }
    return { type: 'scalar', value: scalarOf(expr) };
  }

  /** Applies the request's `limit`. */
  limited(value: Value): Value {
    const { limit } = this.env.request;
    if (limit === 0 || !this.env.dialect.atLeast('3.2')) return value;
    const truncate = <Item>(items: readonly Item[]) => {
      if (items.length > limit) this.warnings.push('results truncated due to limit');
      return items.slice(0, limit);
    };
    if (value.type === 'vector') return { ...value, columns: truncate(value.columns) };
    return value.type === 'matrix' ? { ...value, series: truncate(value.series) } : value;
  }

  async #windowCall(row: WindowFunction, args: readonly Expr[]): Promise<readonly Column[]> {
    const { dialect } = this.env;
    const window = args.find((arg) => arg.kind === 'range');
    if (!window) throw unsupported('a subquery');
    const strings = args.filter((arg) => arg.kind === 'string').map(({ value }) => value);
    const scalars = args.filter((arg) => arg !== window && arg.kind !== 'string').map(scalarOf);
    if (strings.includes(''))
      throw new ApiError('bad_data', `${row.name} needs a label name that is not empty`);

    const reach = dialect.reach(fixedDuration(window.range));
    const columns = await this.#ask(window, { reach, call: { name: row.name, scalars, strings } });
    if (row.name === 'absent_over_time')
      return absent(columns, window.matchers, this.#stepsOf(window).count);
    if (row.name === 'quantile_over_time' && columns.length > 0) this.#checkPhi(scalars[0]);
    const keepsName = dialect.victoriaMetrics ? row.inMetricsQL === 'keepsName' : row.keepsName;
    return keepsName ? columns : columns.map(dropName);
  }

  async #ask(
    selector: Selector | RangeSelector,
    ask: Pick<Question, 'reach' | 'call'>,
  ): Promise<Answer['columns']> {
    const { source, maxError, signal, missed } = this.env;
    const question = {
      ...this.#selection(selector),
      ...ask,
      steps: this.#stepsOf(selector),
      maxError,
    };
    const answer = await source.answer(question, signal).catch((error) => {
      if (error instanceof Miss) missed.push(question);
      throw error;
    });
    this.warnings.push(...answer.warnings);
    this.reads.push(...(answer.reads ?? []));
    if (answer.selector) this.selectors.push(answer.selector);
    return answer.columns;
  }

  async #rawSamples(selector: RangeSelector): Promise<Value> {
    const { source, dialect, signal } = this.env;
    const end = this.#stepsOf(selector).first;
    const span = { start: end - dialect.reach(fixedDuration(selector.range)), end };
    const { series, warnings } = await source.rawSamples(this.#selection(selector), span, signal);
    this.warnings.push(...warnings);
    return { type: 'matrix', series };
  }

  #selection({ matchers }: Selector | RangeSelector): Selection {
    const { dialect, limits, mayRead, maxError } = this.env;
    return { matchers, dialect, limits, mayRead, isExact: maxError === 0 };
  }

  #vector(columns: readonly Column[]): Value {
    const { request, dialect, limits } = this.env;
    const { count } = request.steps;
    checkSize(columns.length, columns.length * count, limits);
    const full = columns.map((column) =>
      column.present.length < count ? repeat(column, count) : column,
    );
    return { type: 'vector', columns: sortUnique(full, dialect) };
  }

  /** Where the selector's windows end. With `@` they all end at one time, which is asked for once. */
  #stepsOf({ offset = 0, at, extension }: Selector | RangeSelector): Steps {
    if (extension) throw unsupported(`the ${extension} modifier`);
    const { steps, end } = this.env.request;
    const shift = fixedDuration(offset);
    if (at === undefined) return { ...steps, first: steps.first - shift };
    const time = typeof at === 'number' ? at : { start: steps.first, end }[at];
    return { ...steps, first: time - shift, count: 1 };
  }

  #lookback(): number {
    const { request, dialect } = this.env;
    const { lookbackDelta = 0 } = request;
    return lookbackDelta > 0 && dialect.atLeast('2.43') ? lookbackDelta : dialect.lookbackDelta;
  }

  #checkPhi(phi: number): void {
    if (quantileOutOfRange(phi) === undefined || !this.env.dialect.atLeast('2.48')) return;
    this.warnings.push(
      `PromQL warning: quantile value should be between 0 and 1, got ${formatValue(phi)}`,
    );
  }
}

function scalarOf(expr: Expr): number {
  const value = constantValue(expr);
  if (value !== undefined) return value;
  if (expr.kind === 'call' || expr.kind === 'aggregation')
    throw unsupported(quote(expr.signature.name));
  if (expr.kind === 'binary' || expr.kind === 'unary') {
    throw unsupported(`"${expr.operator}" on anything but number literals`);
  }
  throw unsupported(`a ${expr.kind}`);
}

function fixedDuration(duration: Duration): number {
  if (typeof duration !== 'number') throw unsupported('a duration that depends on the query');
  return duration;
}

function unsupported(what: string): Miss {
  return new Miss('unsupported', `promsketch does not evaluate ${what}`);
}
