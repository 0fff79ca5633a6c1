import { type Samples, sliceSamples } from '../model/samples.ts';
import type { Buckets } from './buckets.ts';
import { Totals } from './totals.ts';

/** Kept samples are summed up in runs of this many. */
const RUN = 32;

/**
 * Gives the totals of a window's parts, and remembers them for the next step of a graph, which has
 * nearly the same parts. What it gives must not be changed.
 */
export class Slider {
  #version = -1;
  #whole = { from: 0, to: 0, totals: new Totals() };
  #edges: { index: number; totals: Totals }[] = [];
  /** Of the last RUN, 2 RUN and so on samples of one bucket. */
  #suffixes: Totals[] = [];

  constructor(private readonly buckets: Buckets) {}

  whole(from: number, to: number): Totals {
    this.#forgetIfChanged();
    const known = this.#whole;
    if (known.from === from && known.to === to) return known.totals;
    const totals =
      known.from === from && known.to < to
        ? new Totals().append(known.totals).append(this.buckets.totals(known.to, to))
        : this.buckets.totals(from, to);
    this.#whole = { from, to, totals };
    return totals;
  }

  edge(index: number): Totals {
    this.#forgetIfChanged();
    const edge = this.#edges.find((known) => known.index === index) ?? {
      index,
      totals: this.buckets.totals(index, index + 1),
    };
    if (this.#edges[0] !== edge) this.#edges = [edge, ...this.#edges.slice(0, 1)];
    return edge.totals;
  }

  /** For samples that run to the end of their bucket. This one may be changed. */
  suffix(samples: Samples): Totals {
    this.#forgetIfChanged();
    const { length } = samples.times;
    if (this.#suffixes[0]?.lastTime !== samples.times[length - 1]) this.#suffixes = [];
    const suffixes = this.#suffixes;
    const runs = Math.floor(length / RUN);
    for (let end = length - RUN * suffixes.length; suffixes.length < runs; end -= RUN) {
      suffixes.push(
        Totals.of(sliceSamples(samples, end - RUN, end)).append(suffixes.at(-1) ?? new Totals()),
      );
    }
    const head = Totals.of(sliceSamples(samples, 0, length - RUN * runs));
    return runs > 0 ? head.append(suffixes[runs - 1]) : head;
  }

  #forgetIfChanged(): void {
    if (this.#version === this.buckets.version) return;
    this.#version = this.buckets.version;
    this.#whole = { from: 0, to: 0, totals: new Totals() };
    this.#edges = [];
    this.#suffixes = [];
  }
}
