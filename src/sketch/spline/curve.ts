// A monotone cubic spline through guessed ranks, with certain limits at the same thresholds.

import type { ByteReader, ByteWriter } from '../../base/bytes.ts';
import { clamp } from '../../base/estimate.ts';
import { countBefore } from '../../base/samples.ts';
import {
  combine,
  countOf,
  entriesAt,
  exactLimits,
  NO_LIMITS,
  type RankLimits,
  readLimits,
  writeLimits,
} from '../common/rank-limits.ts';
import { readCounts, type ValueCounts, writeCounts } from '../common/value-counts.ts';

export interface Curve extends RankLimits {
  /** The guess at how many samples are at or below each value. */
  readonly ranks: readonly number[];
}

export const NO_CURVE: Curve = { ...NO_LIMITS, ranks: [] };

/** Two bins are joined only if they hold at most this many times the mean. */
const MAX_JOINED = 0.75 * 3;
/** Ranks are stored to the nearest 1/this. */
const RANK_PARTS = 4;

export function exactCurve(counts: ValueCounts): Curve {
  const limits = exactLimits(counts);
  return { ...limits, ranks: limits.through };
}

export function addCurves(a: Curve, b: Curve): Curve {
  if (a.values.length === 0 || b.values.length === 0) return a.values.length > 0 ? a : b;
  const limits = combine(a, b);
  return { ...limits, ranks: limits.values.map((value) => rankAt(a, value) + rankAt(b, value)) };
}

/** The guess at how many samples are at or below a value, by PCHIP (Fritsch and Butland). */
export function rankAt(curve: Curve, value: number): number {
  const { values, ranks, through, below } = curve;
  if (!(value >= values[0])) return 0;
  const right = countBefore(values, value);
  if (right === values.length) return countOf(curve);
  if (values[right] === value) return ranks[right];
  const left = right - 1;
  const width = values[right] - values[left];
  const t = (value - values[left]) / width;
  const rank =
    ranks[left] +
    t * t * (3 - 2 * t) * (ranks[right] - ranks[left]) +
    t * (1 - t) * width * ((1 - t) * slopeAt(curve, left) - t * slopeAt(curve, right));
  // Values that are far enough apart overflow.
  return clamp(Number.isNaN(rank) ? ranks[left] : rank, through[left], below[right]);
}

/** Joins the bins that the spline would miss least, until at most `bins` are left. */
export function joinBins(given: Curve, bins: number): Curve {
  const maxCount = (MAX_JOINED * countOf(given)) / bins;
  let curve = given;
  for (let excess = curve.values.length - 1 - bins; excess > 0; ) {
    const { ranks } = curve;
    const candidates: { index: number; cost: number }[] = [];
    for (let index = 1; index < ranks.length - 1; index++)
      if (ranks[index + 1] - ranks[index - 1] <= maxCount)
        candidates.push({ index, cost: costOfJoin(curve, index) });
    // A join changes its neighbours' costs, so each round makes only half of those that are due.
    const dropped = new Set<number>();
    for (const { index } of candidates.sort((a, b) => a.cost - b.cost)) {
      if (!(dropped.has(index - 1) || dropped.has(index + 1))) dropped.add(index);
      if (2 * dropped.size >= excess) break;
    }
    const kept = ranks.map((_, index) => index).filter((index) => !dropped.has(index));
    curve = { ...entriesAt(curve, kept), ranks: kept.map((index) => ranks[index]) };
    excess -= dropped.size;
  }
  return curve;
}

/** Layout: the rank limits, then how far each rank is above its lower limit. */
export function writeCurve(writer: ByteWriter, curve: Curve): void {
  const { ranks, through } = curve;
  writeLimits(writer, curve);
  writeCounts(
    writer,
    ranks.map((rank, i) => 1 + Math.round(RANK_PARTS * (rank - through[i]))),
  );
}

export function readCurve(reader: ByteReader): Curve {
  const limits = readLimits(reader);
  const codes = readCounts(reader, limits.values.length);
  return { ...limits, ranks: codes.map((code, i) => limits.through[i] + (code - 1) / RANK_PARTS) };
}

function densityOf({ values, ranks }: Curve, from: number, to: number): number {
  return (ranks[to] - ranks[from]) / (values[to] - values[from]);
}

/** A weighted harmonic mean of the densities on both sides, which keeps the spline monotone. */
function slopeAt(curve: Curve, index: number): number {
  const { values } = curve;
  if (index === 0) return densityOf(curve, 0, 1);
  const before = densityOf(curve, index - 1, index);
  if (index === values.length - 1) return before;
  const after = densityOf(curve, index, index + 1);
  if (!(before > 0 && after > 0)) return 0;
  const [left, right] = [values[index] - values[index - 1], values[index + 1] - values[index]];
  return (3 * (left + right)) / ((2 * right + left) / before + (right + 2 * left) / after);
}

/** The paper's guess at a bin's rank error, from the curvature, for the bin around a threshold. */
function costOfJoin(curve: Curve, index: number): number {
  const { values } = curve;
  const width = values[index + 1] - values[index - 1];
  const density = densityOf(curve, index - 1, index + 1);
  const against = (from: number, to: number) => {
    const isPastEnd = from < 0 || to === values.length;
    const [otherWidth, otherDensity] = isPastEnd
      ? [width, 0]
      : [values[to] - values[from], densityOf(curve, from, to)];
    return width * Math.abs(density - otherDensity) * (width / (width + otherWidth));
  };
  const cost = Math.max(against(index - 2, index - 1), against(index + 1, index + 2));
  return Number.isFinite(cost) ? cost : Number.MAX_VALUE;
}
