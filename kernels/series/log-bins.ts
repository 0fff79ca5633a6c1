// The keys of values: exact ones, and those of the bins in src/sketch/udd/log-bins.ts.

/** The level at which each value has a key of its own. */
export const EXACT = -1;

let coarsest = 0;
let width: f64 = 0;
let half = 0;

/** Takes the sizes of a LogBins. */
export function useLogBins(coarsestLevel: i32, finestWidth: f64, keysBelowOne: i32): void {
  coarsest = coarsestLevel;
  width = finestWidth;
  half = keysBelowOne;
}

export function coarsestLevel(): i32 {
  return coarsest;
}

/** A key that sorts as Prometheus's quantiles do: NaN is lowest, and 0 and -0 are one value. */
export function exactKeyOf(value: f64): i64 {
  if (isNaN(value)) return i64.MIN_VALUE;
  return value === 0 ? 0 : flipNegative(reinterpret<i64>(value));
}

export function valueOfKey(exactKey: i64): f64 {
  return exactKey === i64.MIN_VALUE ? NaN : reinterpret<f64>(flipNegative(exactKey));
}

/** The key of a value's bin at level 0. */
export function finestKeyOf(value: f64): i64 {
  const block = 1 << coarsest;
  const zero = 2 * block + 2 * half;
  if (value === 0) return zero;
  if (isNaN(value)) return 0;
  if (!isFinite(value)) return value < 0 ? block : zero + block + 2 * half;
  const step = i32(floor(Math.log(abs(value)) / width)) + half;
  return value > 0 ? zero + block + step : zero - 1 - step;
}

/** The bits of negative doubles sort backwards. */
function flipNegative(bits: i64): i64 {
  return bits ^ ((bits >> 63) >>> 1);
}
