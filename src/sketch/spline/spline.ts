import type { ByteReader, ByteWriter } from '../../base/bytes.ts';
import type { Distribution } from '../common/distribution.ts';
import { JoiningSketch } from '../common/joining-sketch.ts';
import { poolRanges, rangeDistribution, rangesOfCounts } from '../common/ranges.ts';
import { countOf, rangesOfLimits } from '../common/rank-limits.ts';
import {
  addValueCounts,
  precedes,
  readValueCounts,
  splitValueCounts,
  total,
  type ValueCounts,
  writeValueCounts,
} from '../common/value-counts.ts';
import { type Parts, type QuantileSketch, type SketchDescriptor, withDefaults } from '../sketch.ts';
import {
  addCurves,
  type Curve,
  exactCurve,
  joinBins,
  NO_CURVE,
  rankAt,
  readCurve,
  writeCurve,
} from './curve.ts';

export interface SplineSizes {
  /** The number of bins, less one for each repeated value that is listed, down to half. */
  readonly bins: number;
}

export const SPLINE: SketchDescriptor<'spline', SplineSizes> = {
  name: 'spline',
  family: 'quantiles',
  settings: { bins: { default: 192, min: 6, max: 65_536 } },
  create: (sizes) => new SplineSketch(sizes),
  typicalBytes: (samples) => Math.min(3 * samples, 1000),
};

interface Summary {
  /** The values that are too common for a smooth curve, and NaN and the infinities. */
  readonly repeated: ValueCounts;
  /** All other samples. */
  readonly curve: Curve;
}

/**
 * SplineSketch (Łukasiewicz, Tětek and Veselý), as it is merged: bins are only ever joined. The
 * spline gives the guess. The bounds come from rank limits beside it, and always hold.
 *
 * Layout: the repeated value counts, then the curve.
 */
export class SplineSketch extends JoiningSketch<Summary> implements QuantileSketch {
  readonly family = 'quantiles';
  readonly #bins: number;

  constructor(sizes: Partial<SplineSizes> = {}) {
    super();
    this.#bins = withDefaults(SPLINE, sizes).bins;
  }

  distribution(parts: Parts): Distribution {
    const summaries = this.summariesOf(parts);
    const ranges = poolRanges(summaries, ({ repeated, curve }) => [
      rangesOfCounts(repeated),
      rangesOfLimits(curve),
    ]);
    const rankOf = (value: number) =>
      total(summaries.inside.map((summary) => rankIn(summary, value))) +
      total(summaries.edges.map(({ summary, share }) => share * rankIn(summary, value)));
    return { ...rangeDistribution(ranges), rankOf };
  }

  protected exact(counts: ValueCounts): Summary {
    return { repeated: counts, curve: NO_CURVE };
  }

  protected join(a: Summary, b: Summary): Summary {
    return { repeated: addValueCounts(a.repeated, b.repeated), curve: addCurves(a.curve, b.curve) };
  }

  protected shrink(summary: Summary, scale: number): Summary {
    const size = scale * this.#bins;
    const least = (total(summary.repeated.counts) + countOf(summary.curve)) / (2 * size);
    const [repeated, rare] = splitValueCounts(
      summary.repeated,
      (value, count) => count >= least || !Number.isFinite(value),
    );
    const bins = Math.max(size - repeated.values.length, Math.ceil(size / 2));
    return { repeated, curve: joinBins(addCurves(summary.curve, exactCurve(rare)), bins) };
  }

  protected write(writer: ByteWriter, { repeated, curve }: Summary): void {
    writeValueCounts(writer, repeated);
    writeCurve(writer, curve);
  }

  protected read(reader: ByteReader): Summary {
    return { repeated: readValueCounts(reader), curve: readCurve(reader) };
  }
}

function rankIn({ repeated: { values, counts }, curve }: Summary, value: number): number {
  let rank = rankAt(curve, value);
  for (let i = 0; i < values.length && !precedes(value, values[i]); i++) rank += counts[i];
  return rank;
}
