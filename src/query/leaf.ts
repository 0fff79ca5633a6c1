import { windowFunction } from '../functions/table.ts';
import { isExactColumn } from '../model/column.ts';
import type { Labels } from '../model/labels.ts';
import { type Series, seriesLike } from '../operators/scope.ts';
import { labelsTest, type Matcher } from '../promql/matcher.ts';
import { Miss, type Reason } from '../question/miss.ts';
import type { Answer, Question, SeriesSource } from '../question/question.ts';
import { narrowTo } from './narrowing.ts';

/** The ways to answer for a series, from the cheapest to the exact. */
const LEVELS = ['quick', 'thorough', 'edges', 'backend'] as const;
export type Level = (typeof LEVELS)[number];

/** Asking the backend for more of a selector's series than this saves too little. */
const MOST_BACKEND_SHARE = 0.5;

/** One series of a leaf, and how it was answered. It is the origin of the bounds that follow from it. */
export class Input {
  constructor(
    readonly leaf: Leaf,
    readonly labels: Labels,
    readonly level: Level,
  ) {}
}

type LeafSeries = Series & { readonly origin: Input };

export interface LeafSources {
  readonly cache: SeriesSource;
  readonly backend: SeriesSource | undefined;
  readonly signal: AbortSignal;
  /** Each answer is shown to this. `read` is why the backend gave it, if it did. */
  note(answer: Answer, read?: Reason): void;
}

/** The answer to one question, which can be made tighter for some of its series. */
export class Leaf {
  /** Sorted by labels at first. */
  series: readonly LeafSeries[] = [];
  /** Those whose very presence is uncertain. */
  inDoubt: readonly Input[] = [];
  spared = 0;
  /** Set once it cannot be answered here. */
  miss: Miss | undefined;

  constructor(
    readonly question: Question,
    private readonly sources: LeafSources,
    /** The backend could not take over the expression around it. */
    private readonly mustAnswer: boolean,
  ) {}

  /** Resolves to the cache's Miss, if there was one. */
  async load(): Promise<Miss | undefined> {
    const miss = await this.#ask('quick', []);
    if (miss) await this.#fallBack(miss, []);
    if (this.mustAnswer) this.spared = Infinity;
    return miss;
  }

  /** Goes one level up for these series. False if `last` is as far as they have got already. */
  async tighten(inputs: readonly Input[], why: Miss, last: Level): Promise<boolean> {
    const open = inputs.filter(({ level }) => LEVELS.indexOf(level) < LEVELS.indexOf(last));
    if (open.length === 0) return false;
    const level = LEVELS[1 + Math.min(...new Set(open.map(({ level }) => LEVELS.indexOf(level))))];
    const all = [
      ...new Set([
        ...this.series.map(({ origin }) => origin.labels),
        ...this.inDoubt.map(({ labels }) => labels),
      ]),
    ];
    const narrowing = narrowTo(
      open.map(({ labels }) => labels),
      all,
    );

    if (level === 'thorough' || (level === 'edges' && this.#edgesCanHelp)) {
      const miss = await this.#ask(level, narrowing, why);
      if (!miss) return true;
      if (miss.details.needsRead || miss.kind !== 'wide_bound') {
        await this.#fallBack(miss.details.needsRead ? why.needingRead() : miss, []);
        return true;
      }
    }
    const chosen = all.filter(labelsTest(narrowing, true)).length;
    const isFew =
      chosen <= MOST_BACKEND_SHARE * all.length &&
      !this.question.derivation &&
      !this.question.dialect.dropsNamesLate;
    if (isFew && !this.question.mayRead) this.miss = why.needingRead();
    else await this.#fallBack(why, narrowing, isFew);
    return true;
  }

  /** An instant selector costs the backend less than a read, and no edge makes a sketch exact. */
  get #edgesCanHelp(): boolean {
    const { call, maxError } = this.question;
    return call !== undefined && (maxError > 0 || windowFunction(call.name).summary === 'totals');
  }

  async #ask(
    effort: Exclude<Level, 'backend'>,
    narrowing: readonly Matcher[],
    why?: Reason,
  ): Promise<Miss | undefined> {
    const { cache, signal, note } = this.sources;
    const { matchers, isExact } = this.question;
    try {
      // The newest samples are checked only the first time.
      const answer = await cache.answer(
        {
          ...this.question,
          matchers: [...matchers, ...narrowing],
          effort,
          isExact: isExact && !why,
        },
        signal,
      );
      const reads = answer.reads?.map((read) =>
        why ? { kind: why.kind, message: `${why.message}, so ${read.message}` } : read,
      );
      note({ ...answer, reads });
      if (!why) this.spared = answer.spared ?? 0;
      this.#adopt(answer, effort, narrowing);
      return undefined;
    } catch (miss) {
      if (miss instanceof Miss) return miss;
      throw miss;
    }
  }

  async #fallBack(why: Miss, narrowing: readonly Matcher[], isWorthIt = false): Promise<void> {
    const { backend, signal, note } = this.sources;
    const { matchers, mayRead } = this.question;
    if (!(backend && mayRead && (isWorthIt || this.mustAnswer))) {
      this.miss = why;
      return;
    }
    const answer = await backend.answer(
      { ...this.question, matchers: [...matchers, ...narrowing] },
      signal,
    );
    note(
      answer,
      narrowing.length > 0
        ? { kind: why.kind, message: `${why.message}, so the backend answered for some series` }
        : why,
    );
    this.#adopt(answer, 'backend', narrowing);
  }

  /** The answer takes the place of all series that the narrowing selects. */
  #adopt({ columns, inDoubt }: Answer, level: Level, narrowing: readonly Matcher[]): void {
    const isReplaced = labelsTest(narrowing, true);
    const stays = (input: Input) => !isReplaced(input.labels);
    const adopted = columns.map(
      (column) =>
        seriesLike(column, column.labels, new Input(this, column.source, level)) as LeafSeries,
    );
    this.series = this.series.filter(({ origin }) => stays(origin)).concat(adopted);
    this.inDoubt = [
      ...this.inDoubt.filter(stays),
      ...inDoubt.map((labels) => new Input(this, labels, level)),
    ];
  }
}

export function inputsOf(series: Series): Input[] {
  const { origin } = series;
  return origin && !isExactColumn(series) ? ([origin].flat(Infinity as 1) as Input[]) : [];
}
