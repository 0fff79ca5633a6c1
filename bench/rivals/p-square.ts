// P² (Jain and Chlamtac, 1985): markers that follow fixed quantiles, each moved along the parabola
// through its neighbours. It has no bound and no merge.
//
// The paper's Box 1 advances the markers from the sample's cell on. This advances those after the
// cell, as its text and its example do. Between markers, a quantile is interpolated linearly.

/** A float for the height, and a 32-bit position. The target follows from the count. */
const MARKER_BYTES = 12;

export class PSquare {
  readonly heights: number[] = [];
  /** The guessed rank of each height, from 1. */
  readonly positions: number[] = [];
  #count = 0;

  /** `fractions` are the quantiles that the markers follow, ascending from 0 to 1. */
  private constructor(private readonly fractions: readonly number[]) {}

  static forQuantile(phi: number): PSquare {
    return new PSquare([0, phi / 2, phi, (1 + phi) / 2, 1]);
  }

  /** The paper's histogram, whose cells hold equal shares of the samples. */
  static withCells(cells: number): PSquare {
    return new PSquare(Array.from({ length: cells + 1 }, (_, i) => i / cells));
  }

  get bytes(): number {
    return MARKER_BYTES * this.fractions.length;
  }

  add(value: number): void {
    const { heights, positions, fractions } = this;
    const last = fractions.length - 1;
    if (this.#count++ <= last) {
      heights.push(value);
      heights.sort((a, b) => a - b);
      positions.push(this.#count);
      return;
    }
    heights[0] = Math.min(heights[0], value);
    heights[last] = Math.max(heights[last], value);
    positions[last]++;
    for (let i = last - 1; value < heights[i]; i--) positions[i]++;
    for (let i = 1; i < last; i++) {
      const lag = 1 + (this.#count - 1) * fractions[i] - positions[i];
      if (lag >= 1 && positions[i + 1] - positions[i] > 1) this.#move(i, 1);
      else if (lag <= -1 && positions[i] - positions[i - 1] > 1) this.#move(i, -1);
    }
  }

  quantile(phi: number): number {
    const { heights, positions, fractions } = this;
    if (this.#count <= fractions.length) return heights[Math.round(phi * (this.#count - 1))];
    if (fractions.includes(phi)) return heights[fractions.indexOf(phi)];
    const rank = 1 + phi * (this.#count - 1);
    const left = positions.findLastIndex((position) => position < rank);
    return heights[left] + (rank - positions[left]) * this.#slopeAfter(left);
  }

  #move(i: number, step: 1 | -1): void {
    const { heights, positions } = this;
    const [leftGap, rightGap] = [positions[i] - positions[i - 1], positions[i + 1] - positions[i]];
    const [leftSlope, rightSlope] = [this.#slopeAfter(i - 1), this.#slopeAfter(i)];
    const slope =
      ((leftGap + step) * rightSlope + (rightGap - step) * leftSlope) / (leftGap + rightGap);
    const parabolic = heights[i] + step * slope;
    if (heights[i - 1] < parabolic && parabolic < heights[i + 1]) heights[i] = parabolic;
    else heights[i] += step * (step > 0 ? rightSlope : leftSlope);
    positions[i] += step;
  }

  #slopeAfter(i: number): number {
    const { heights, positions } = this;
    return (heights[i + 1] - heights[i]) / (positions[i + 1] - positions[i]);
  }
}
