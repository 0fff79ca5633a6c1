import type { Estimate } from '../../base/estimate.ts';
import type { Label } from '../../base/labels.ts';
import { QueryTooLarge } from '../../base/query-too-large.ts';
import type { Samples } from '../../base/samples.ts';
import type { Pausable } from '../../base/work.ts';
import type { Dialect } from '../../promql/dialect.ts';
import type { Signature } from '../../promql/signatures.ts';
import type { Family, Purpose, SketchOf, Specialty } from '../../sketch/sketch.ts';
import type { WindowView } from '../buckets/window-view.ts';

/** A call's arguments other than the window, grouped by type and in order. */
export interface Arguments {
  readonly scalars: readonly number[];
  readonly strings: readonly string[];
}

export interface CallContext extends Arguments {
  readonly dialect: Dialect;
  /** The window's length as the query gives it, in milliseconds. */
  readonly range: number;
}

export interface Result {
  /** Distinguishes the results of a function that returns several for one series. */
  readonly label?: Label;
  readonly estimate: Estimate;
}

/** The results of one series for one window. */
export interface SeriesResult {
  readonly results: readonly Result[];
  /** Whether the exact evaluation might return a different set of results. */
  readonly inDoubt?: boolean;
}

/** What an exact function returns. A plain number is one result without a label. */
export type ExactResult = number | SeriesResult;

export const NO_RESULT: SeriesResult = { results: [] };

/** Limits one series' results: the query's series limit is checked only after all exist. */
const MAX_RESULTS = 500_000;

export function checkResultCount(functionName: string, count: number): void {
  if (count > MAX_RESULTS)
    throw new QueryTooLarge(`${functionName} would give over ${MAX_RESULTS} values for one series`);
}

/** The fields that every row of table.ts has. Signature adds name, arguments and versions. */
interface Declaration extends Signature {
  /** Whether Prometheus lacks the function, so that it is computed here even on a miss. */
  readonly isExtra?: boolean;
  /** Whether the result keeps `__name__` in Prometheus. */
  readonly keepsName?: boolean;
  /** What VictoriaMetrics does with `__name__`. Unset if it lacks the function, or may differ. */
  readonly inMetricsQL?: 'keepsName' | 'dropsName';
  /** Whether raising a sample never lowers the result. If so, a subquery's bounds carry through. */
  readonly isMonotone?: boolean;
  /** Whether the result sums samples, so that its last digits depend on the order of addition. */
  readonly addsSamples?: boolean;
  /** Whether the input is a counter, whose samples some backends adjust first. */
  readonly takesCounter?: boolean;
  /** Set if the result uses the first or last samples of a window, which buckets bound poorly. */
  readonly picks?: 'first' | 'last';
  /** Whether the same samples may give another result if the window's ends move. */
  readonly usesTimes?: boolean;
  /** Whether a series has several results, told apart by a label that may replace one of its own. */
  readonly addsLabel?: boolean;
  /** Whether a window is all samples of the series that agree on the labels that the call names. */
  readonly poolsSeries?: boolean;
  /** Returns an error message if the scalar arguments are invalid. */
  check?(scalars: readonly number[]): string | undefined;
  /** Computes the result from raw samples. The window ends at `end`, and is never empty. */
  exact(samples: Samples, context: CallContext, end: number): Pausable<ExactResult>;
}

/** A function that is estimated from the exact totals that every bucket has. */
interface FromTotals extends Declaration {
  readonly needs: 'totals';
  estimate(view: WindowView, context: CallContext): Estimate | SeriesResult;
}

/** A function that is estimated from a sketch of one family, which the series must have. */
interface FromSketch<F extends Family> extends Declaration {
  readonly needs: F;
  readonly specialty?: Specialty;
  estimate(view: WindowView, sketch: SketchOf<F>, context: CallContext): Estimate | SeriesResult;
}

/** A function that only raw samples can answer with bounds. */
interface FromSamples extends Declaration {
  readonly needs: 'samples';
}

/** A function of a range vector. `estimate` runs when the window reaches past the raw samples. */
export type WindowFunction =
  FromTotals | FromSamples | FromSketch<'quantiles'> | FromSketch<'frequencies'>;

/** The sketch that a function reads, if it reads one. */
export function purposeOf(row: WindowFunction): Purpose | undefined {
  return row.needs === 'totals' || row.needs === 'samples'
    ? undefined
    : { family: row.needs, specialty: row.specialty };
}
