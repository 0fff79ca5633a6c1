/** Exact statistics of finite values, from their definitions. It shares no code with the product. */
export class Statistics {
  #sorted: Float64Array | undefined;
  #frequencies: number[] | undefined;

  constructor(private readonly values: Float64Array) {}

  get count(): number {
    return this.values.length;
  }

  get sum(): number {
    return this.values.reduce((sum, value) => sum + value, 0);
  }

  get avg(): number {
    return this.sum / this.count;
  }

  get stddev(): number {
    const { avg } = this;
    return Math.sqrt(this.values.reduce((sum, value) => sum + (value - avg) ** 2, 0) / this.count);
  }

  get max(): number {
    return this.values.reduce((max, value) => Math.max(max, value));
  }

  get distinct(): number {
    return this.frequencies.length;
  }

  get entropy(): number {
    return this.frequencies.reduce(
      (bits, f) => bits - (f / this.count) * Math.log2(f / this.count),
      0,
    );
  }

  get l2(): number {
    return Math.sqrt(this.frequencies.reduce((sum, f) => sum + f * f, 0));
  }

  quantile(phi: number): number {
    const rank = phi * (this.count - 1);
    const below = this.sorted[Math.floor(rank)];
    return below + (this.sorted[Math.ceil(rank)] - below) * (rank % 1);
  }

  /** How far φ is from the share of values below `value`, with ties on whichever side is nearer. */
  rankError(phi: number, value: number): number {
    /** The share of values for which something holds, if those are the lowest. */
    const share = (holds: (other: number) => boolean) => {
      let [low, high] = [0, this.count];
      while (low < high) {
        const middle = (low + high) >>> 1;
        if (holds(this.sorted[middle])) low = middle + 1;
        else high = middle;
      }
      return low / this.count;
    };
    return Math.max(
      share((other) => other < value) - phi,
      phi - share((other) => other <= value),
      0,
    );
  }

  private get sorted(): Float64Array {
    this.#sorted ??= this.values.slice().sort();
    return this.#sorted;
  }

  private get frequencies(): number[] {
    if (this.#frequencies) return this.#frequencies;
    const frequencies: number[] = [];
    this.sorted.forEach((value, i, sorted) => {
      if (value === sorted[i - 1]) frequencies[frequencies.length - 1]++;
      else frequencies.push(1);
    });
    this.#frequencies = frequencies;
    return frequencies;
  }
}

export function errorOf(estimate: number, truth: number): number {
  return estimate === truth ? 0 : Math.abs((estimate - truth) / truth);
}

export function quantileOf(values: readonly number[], phi: number): number {
  return new Statistics(Float64Array.from(values)).quantile(phi);
}

export function median(values: readonly number[]): number {
  return quantileOf(values, 0.5);
}

export function mean(values: readonly number[]): number {
  return new Statistics(Float64Array.from(values)).avg;
}
