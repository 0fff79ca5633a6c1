/** Bins can be 2^MAX_LEVELS times finer than the coarsest: about 1e-6 wide for an error of 1%. */
const MAX_LEVELS = 14;
/** |ln x| is less than this for every positive double. */
const LOG_RANGE = 746;
/** Covers the rounding of Math.log and Math.exp at the ends of a bin. */
const ROUNDING = 1e-12;

/**
 * UDDSketch's logarithmic bins. Keys ascend with values:
 *
 *     | NaN | -Inf | negative numbers | zero | positive numbers | +Inf |
 *
 * Each part is a whole number of the coarsest bins, so a collapse is `key >> 1` for every value.
 * Level 0 is the finest, and its keys fit in 31 bits.
 */
export class LogBins {
  readonly coarsest: number;
  /** The width of a level 0 bin, as ln γ. */
  readonly width: number;
  /** The number of level 0 keys in one bin of the coarsest level. */
  readonly #block: number;
  /** The number of level 0 keys from the smallest positive double up to 1. */
  readonly half: number;
  readonly #zero: number;
  readonly #infinity: number;

  /** At the coarsest level, a bin's middle is within `relativeError` of every value in it. */
  constructor(relativeError: number) {
    const widest = Math.log((1 + relativeError) / (1 - relativeError));
    const blocksPerHalf = Math.ceil(LOG_RANGE / widest);
    const levelsThatFit = Math.floor(Math.log2(2 ** 31 / (4 * blocksPerHalf + 4)));
    this.coarsest = Math.min(MAX_LEVELS, levelsThatFit);
    this.#block = 2 ** this.coarsest;
    this.width = widest / this.#block;
    this.half = blocksPerHalf * this.#block;
    this.#zero = 2 * this.#block + 2 * this.half;
    this.#infinity = this.#zero + this.#block + 2 * this.half;
  }

  keyOf(value: number, level: number): number {
    return this.#finestKey(value) >> level;
  }

  lowOf(key: number, level: number): number {
    return this.#end(key, level, -1);
  }

  highOf(key: number, level: number): number {
    return this.#end(key, level, 1);
  }

  #finestKey(value: number): number {
    if (value === 0) return this.#zero;
    if (!Number.isFinite(value)) {
      if (Number.isNaN(value)) return 0;
      return value < 0 ? this.#block : this.#infinity;
    }
    const step = Math.floor(Math.log(Math.abs(value)) / this.width) + this.half;
    return value > 0 ? this.#zero + this.#block + step : this.#zero - 1 - step;
  }

  #end(key: number, level: number, direction: -1 | 1): number {
    const first = key << level;
    if (first === 0) return NaN;
    if (first === this.#block) return -Infinity;
    if (first === this.#zero) return 0;
    if (first === this.#infinity) return Infinity;
    const boundary = direction < 0 ? first : first + (1 << level);
    const sign = first > this.#zero ? 1 : -1;
    const step = sign > 0 ? boundary - this.#zero - this.#block : this.#zero - boundary;
    const size = Math.exp((step - this.half) * this.width + sign * direction * ROUNDING);
    return sign * Math.min(size, Number.MAX_VALUE);
  }
}
