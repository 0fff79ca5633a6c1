import { type Bounds, bounded, clamp, type Estimate, TERM_ROUNDING } from '../../base/estimate.ts';
import { type Span, spanContains } from '../../base/samples.ts';
import type { Sketch } from '../../sketch/sketch.ts';
import type { Totals } from './totals.ts';

/** A sum of squares below this may have lost its digits to underflow. */
const MIN_SPREAD = 1e-290;

const [INSIDE, OUTSIDE, NEITHER] = [0, 1, 2] as const;
type Side = typeof INSIDE | typeof OUTSIDE | typeof NEITHER;

/** A bucket that a window's start or end cuts, and what its totals prove about the part inside. */
export class Edge {
  /** The number of samples inside the window. Exact if they are evenly spaced. */
  readonly count: Estimate;
  /** Whether the lowest and the highest sample are inside. If they are one sample, it is the lowest. */
  readonly #min: Side;
  readonly #max: Side;

  constructor(
    readonly totals: Totals,
    private readonly span: Span,
    readonly summaries: (sketch: Sketch) => readonly Uint8Array[],
  ) {
    const { firstTime, lastTime, minTime, maxTime } = totals;
    this.#min = spanContains(span, minTime) ? INSIDE : OUTSIDE;
    this.#max = maxTime === minTime ? NEITHER : spanContains(span, maxTime) ? INSIDE : OUTSIDE;
    const known = this.#extremesOn(INSIDE) + Number(this.#hasFirst) + Number(this.#hasLast);

    const before = this.#countBefore(span.start);
    const through = this.#countBefore(span.end + 1);
    const length = span.end + 1 - span.start;
    const isSurrounded = firstTime < span.start && span.end < lastTime;
    this.count = bounded(
      through.value - before.value,
      Math.max(
        through.low - before.high,
        known,
        isSurrounded ? Math.floor(length / totals.maxGap) : 0,
      ),
      Math.min(through.high - before.low, Math.ceil(length / totals.minGap)),
    );
  }

  /** The values known to be inside, out of the first, last, lowest and highest samples. */
  get knownInside(): number[] {
    const { min, max, first, last } = this.totals;
    const known: number[] = [];
    if (this.#min === INSIDE) known.push(min);
    if (this.#max === INSIDE) known.push(max);
    if (this.#hasFirst) known.push(first);
    if (this.#hasLast) known.push(last);
    return known;
  }

  get share(): number {
    return this.count.value / this.totals.count;
  }

  /** Estimates Σ (v - origin) over the samples inside the window. */
  sumAbout(origin: number): Estimate {
    const { count: size, mean, min, max, spread } = this.totals;
    const { low: minCount, high: maxCount } = this.count;
    // The sum of c samples differs from c * mean by no more than the spread allows
    // (Cauchy-Schwarz), nor than min and max allow for those samples or for the ones outside.
    const worst = clamp(size / 2, minCount, maxCount);
    const bySpread =
      spread < MIN_SPREAD ? Infinity : Math.sqrt((spread * worst * (size - worst)) / size);
    const under = Math.min(bySpread, maxCount * (mean - min), (size - minCount) * (max - mean));
    const over = Math.min(bySpread, maxCount * (max - mean), (size - minCount) * (mean - min));
    const lowest = (each: number) => Math.min(minCount * each, maxCount * each);
    const highest = (each: number) => Math.max(minCount * each, maxCount * each);
    const rounding = TERM_ROUNDING * size * this.#magnitude;
    return bounded(
      this.#expectedSum(min - origin, max - origin, size * (mean - origin)),
      Math.max(lowest(mean - origin) - under - rounding, lowest(min - origin)),
      Math.min(highest(mean - origin) + over + rounding, highest(max - origin)),
    );
  }

  /** Estimates Σ (v - origin)² over the samples inside the window. */
  squaresAbout(origin: number): Estimate {
    const { count: size, min, max } = this.totals;
    const square = (value: number) => (value - origin) ** 2;
    const each: Bounds = {
      low: square(clamp(origin, min, max)),
      high: Math.max(square(min), square(max)),
    };
    const whole = this.totals.squaresAbout(origin);
    // Rounding of the mean shifts each square, and a spike outside can cancel all other digits.
    const rounding = TERM_ROUNDING * (whole + Math.sqrt(size * whole) * this.#magnitude);
    const leastOf = (count: number, side: Side) =>
      this.#sumOn(side, square(min), square(max)) +
      Math.max(count - this.#extremesOn(side), 0) * each.low;
    return bounded(
      this.#expectedSum(square(min), square(max), whole),
      Math.max(
        leastOf(this.count.low, INSIDE),
        whole - rounding - (size - this.count.low) * each.high,
      ),
      Math.min(
        this.count.high * each.high,
        whole + rounding - leastOf(size - this.count.high, OUTSIDE),
      ),
    );
  }

  /** Guesses the value at a time: interpolated if the bucket only rises, else the nearer end's. */
  valueNear(time: number): number {
    const { firstTime, first, lastTime, last } = this.totals;
    const progress = clamp((time - firstTime) / (lastTime - firstTime), 0, 1);
    if (this.isRising) return first + progress * (last - first);
    return progress < 0.5 ? first : last;
  }

  get isRising(): boolean {
    const { resets, changes, count, min, max, nans } = this.totals;
    return resets === 0 && changes > count / 2 && nans === 0 && Number.isFinite(max - min);
  }

  get #magnitude(): number {
    return Math.max(-this.totals.min, this.totals.max);
  }

  /** Whether the first sample is inside, and is neither extreme. Likewise the last. */
  get #hasFirst(): boolean {
    return this.#isOtherInside(this.totals.firstTime);
  }

  get #hasLast(): boolean {
    const { firstTime, lastTime } = this.totals;
    return lastTime !== firstTime && this.#isOtherInside(lastTime);
  }

  #isOtherInside(time: number): boolean {
    const { minTime, maxTime } = this.totals;
    return time !== minTime && time !== maxTime && spanContains(this.span, time);
  }

  #extremesOn(side: Side): number {
    return this.#sumOn(side, 1, 1);
  }

  /** Adds up the terms of the extremes that are on one side. */
  #sumOn(side: Side, ofMin: number, ofMax: number): number {
    return (this.#min === side ? ofMin : 0) + (this.#max === side ? ofMax : 0);
  }

  /** Guesses a sum of terms. Min and max count on their known side; the rest is split evenly. */
  #expectedSum(ofMin: number, ofMax: number, whole: number): number {
    const inside = this.#extremesOn(INSIDE);
    const others = this.totals.count - inside - this.#extremesOn(OUTSIDE);
    const share = others > 0 ? clamp((this.count.value - inside) / others, 0, 1) : 0;
    const known = this.#sumOn(INSIDE, ofMin, ofMax);
    return known + share * (whole - known - this.#sumOn(OUTSIDE, ofMin, ofMax));
  }

  #countBefore(time: number): Estimate {
    const { count, firstTime, lastTime, minGap, maxGap } = this.totals;
    if (time <= firstTime) return bounded(0, 0, 0);
    if (time > lastTime) return bounded(count, count, count);
    const before = time - firstTime;
    const after = lastTime - time;
    return bounded(
      Math.ceil((before * (count - 1)) / (lastTime - firstTime)),
      Math.max(Math.ceil(before / maxGap), count - 1 - Math.floor(after / minGap)),
      Math.min(Math.ceil(before / minGap), count - 1 - Math.floor(after / maxGap)),
    );
  }
}
