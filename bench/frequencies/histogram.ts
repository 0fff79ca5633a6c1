// One series in the product's histogram, asked as the server asks.

import { MAX_ERROR } from '../../harness/accuracy.ts';
import { SECOND } from '../../src/base/duration.ts';
import { relativeError } from '../../src/base/estimate.ts';
import { Dialect } from '../../src/promql/dialect.ts';
import { PlainHistogram } from '../../src/series/buckets/plain-histogram.ts';
import { applyToView } from '../../src/series/functions/apply.ts';
import { windowFunction } from '../../src/series/functions/table.ts';
import type { Result } from '../../src/series/functions/window-function.ts';
import { createSketch, type SketchName } from '../../src/sketch/table.ts';

const START = Date.UTC(2026, 0, 1);

export interface Answer {
  readonly results: readonly Result[];
  /** Whether the server would give it at its default `max_error`, with no read of the backend. */
  readonly isProven: boolean;
}

/** A sample each second, with a sketch of the default sizes. SlidingWindow has no thorough views. */
export class CachedSeries {
  readonly #histogram: PlainHistogram;
  #length = 0;

  constructor(sketch: SketchName, retainedSamples = Infinity) {
    this.#histogram = new PlainHistogram({
      retention: retainedSamples * SECOND,
      sketches: [createSketch(sketch)],
    });
  }

  get byteLength(): number {
    return this.#histogram.byteLength;
  }

  add(value: number): void {
    this.#histogram.append(START + SECOND * this.#length++, value);
  }

  /** Evaluates a function on the newest `samples`: quickly, and then thoroughly if need be. */
  ask(name: string, samples: number, ...scalars: number[]): Answer {
    const [range, end] = [samples * SECOND, START + SECOND * (this.#length - 1)];
    const answer = (isThorough: boolean): Answer => {
      const { results, inDoubt } = applyToView(
        windowFunction(`${name}_over_time`),
        this.#histogram.view({ start: end - range + 1, end }, { isThorough }),
        { scalars, strings: [], dialect: new Dialect(), range },
      );
      const isTight = results.every(({ estimate }) => relativeError(estimate) <= MAX_ERROR);
      return { results, isProven: isTight && !inDoubt };
    };
    const quick = answer(false);
    return quick.isProven ? quick : answer(true);
  }
}
