// MagnifierSketch (Guo, Lyu, Wu et al.), for one key and one quantile. Random infinities pad the
// stream until that quantile is its median, which is found as a median of batches' medians. Its
// bound needs independent samples from one distribution, and it has no merge.
//
// The paper's answer can be one of the infinities. This gives the nearest finite value instead, and
// for that keeps the most extreme sample too. The paper's two filters of keys are left out.

import type { Random } from '../../harness/random.ts';

export interface MagnifierSizes {
  /** The size of a batch, and how many of the batches' middle values are kept. Both are even. */
  readonly candidates: number;
  readonly representatives: number;
}

export class Magnifier {
  readonly #candidates: Float64Array;
  #filled = 0;
  /** Ascending. */
  readonly #representatives: number[] = [];
  readonly #padding: number;
  readonly #paddingChance: number;
  /** The sample that is nearest to the padding. */
  #extreme: number;

  constructor(
    phi: number,
    private readonly sizes: MagnifierSizes,
    private readonly random: Random,
  ) {
    this.#candidates = new Float64Array(sizes.candidates);
    this.#padding = phi > 0.5 ? Infinity : -Infinity;
    this.#paddingChance = 1 - 1 / (2 * Math.max(phi, 1 - phi));
    this.#extreme = -this.#padding;
  }

  get bytes(): number {
    return 8 * (this.sizes.candidates + this.sizes.representatives + 1);
  }

  /** The paper's answer, which may be infinite. */
  get median(): number {
    const kept = this.#kept;
    return kept[(kept.length - 1) >> 1] / 2 + kept[kept.length >> 1] / 2;
  }

  get quantile(): number {
    if (Number.isFinite(this.median)) return this.median;
    return this.#kept.filter(Number.isFinite).at(this.#padding > 0 ? -1 : 0) ?? this.#extreme;
  }

  add(value: number): void {
    if (this.#padding > 0 ? value > this.#extreme : value < this.#extreme) this.#extreme = value;
    while (this.random() < this.#paddingChance) this.#insert(this.#padding);
    this.#insert(value);
  }

  get #kept(): readonly number[] {
    if (this.#representatives.length > 0) return this.#representatives;
    return [...this.#candidates.slice(0, this.#filled).sort()];
  }

  #insert(value: number): void {
    const [candidates, kept] = [this.#candidates, this.#representatives];
    candidates[this.#filled++] = value;
    if (this.#filled < candidates.length) return;
    this.#filled = 0;
    const half = candidates.length / 2;
    for (const middle of candidates.sort().subarray(half - 1, half + 1))
      kept.splice(kept.findLastIndex((other) => other <= middle) + 1, 0, middle);
    if (kept.length <= this.sizes.representatives) return;
    kept.shift();
    kept.pop();
  }
}
