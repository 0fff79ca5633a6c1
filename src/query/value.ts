import type { Reason } from '../cache/miss.ts';
import type { Column } from '../cache/question.ts';
import type { RawSeries } from '../model/samples.ts';

/** What an expression evaluates to, over all of a query's steps. */
export type Value =
  | { readonly type: 'scalar'; readonly value: number }
  | { readonly type: 'string'; readonly value: string }
  | { readonly type: 'vector'; readonly columns: readonly Column[] }
  | { readonly type: 'matrix'; readonly series: readonly RawSeries[] };

export interface Evaluation {
  readonly value: Value;
  readonly warnings: readonly string[];
  /** What was read from the backend for it. */
  readonly reads: readonly Reason[];
  /** The cached selectors that gave it. */
  readonly selectors: readonly string[];
}
