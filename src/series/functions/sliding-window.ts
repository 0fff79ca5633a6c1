import { type Estimate, exactly } from '../../base/estimate.ts';
import type { Label } from '../../base/labels.ts';
import type { Span } from '../../base/samples.ts';
import { Dialect } from '../../promql/dialect.ts';
import { argumentTypes } from '../../promql/signatures.ts';
import type { AppendOutcome, HistogramOptions } from '../buckets/histogram.ts';
import { PlainHistogram } from '../buckets/plain-histogram.ts';
import { applyToView } from './apply.ts';
import { checkParameters, windowFunction } from './table.ts';

/** One result of `SlidingWindow.evaluate`: a value, and bounds on the true value. */
export interface WindowResult extends Estimate {
  /** Distinguishes the several results of a function such as `topk_over_time`. */
  readonly label?: Label;
  /** Whether the exact evaluation might not have this result at all. */
  readonly inDoubt: boolean;
}

const NEWEST = new Dialect();

/** The library API: one series' histogram and its window functions, without the server. */
export class SlidingWindow {
  readonly #histogram: PlainHistogram;

  constructor(options: HistogramOptions) {
    this.#histogram = new PlainHistogram(options);
  }

  /** The memory used by samples and summaries, in bytes. */
  get byteLength(): number {
    return this.#histogram.byteLength;
  }

  /** Samples up to this time have expired, and no result counts them. */
  get expiredUntil(): number {
    return this.#histogram.expiredUntil;
  }

  /** Adds a sample. `time` is in whole milliseconds, and may be a little out of order. */
  append(time: number, value: number): AppendOutcome {
    return this.#histogram.append(time, value);
  }

  /** Evaluates a window function, with `span` as its range argument. No samples, no result. */
  evaluate(name: string, span: Span, ...args: readonly (number | string)[]): WindowResult[] {
    const row = windowFunction(name);
    const expected = argumentTypes(row, args.length + 1)?.filter((type) => type !== 'matrix');
    if (!expected?.every((type, i) => typeof args[i] === (type === 'scalar' ? 'number' : type))) {
      throw new TypeError(`${name} takes (${row.args.join(', ')}), with the span as the matrix`);
    }
    const scalars = args.filter((arg) => typeof arg === 'number');
    const strings = args.filter((arg) => typeof arg === 'string');
    checkParameters(row, scalars);
    const view = this.#histogram.view({ start: Math.ceil(span.start), end: Math.floor(span.end) });
    const { results, inDoubt = false } = applyToView(row, view, {
      scalars,
      strings,
      dialect: NEWEST,
      range: span.end - span.start,
    });
    if (name === 'absent_over_time') return results.length > 0 ? [] : [{ ...exactly(1), inDoubt }];
    return results.map(({ estimate, label }) => ({
      ...estimate,
      ...(label && { label }),
      inDoubt,
    }));
  }
}
