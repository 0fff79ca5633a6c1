// The interfaces of a sketch. To add one, write a class and its SketchDescriptor in one file, and
// list the descriptor in table.ts. sampling.ts is the shortest example, and gk.ts a typical one.

import type { Samples } from '../base/samples.ts';
import type { Distribution } from './common/distribution.ts';
import type { Frequencies } from './common/frequencies.ts';

/**
 * A sketch is an algorithm with its sizes, and holds no data. It makes summaries: immutable bytes,
 * one for each bucket, which only a sketch of the same kind and sizes can read. It must be
 * deterministic: any randomness comes from its arguments.
 */
export interface Summarizer {
  /** Makes the summary of a new bucket. `samples` may be empty. */
  summarize(samples: Samples): Uint8Array;
  /** Merges two adjacent buckets' summaries. `seed` should differ from merge to merge. */
  merge(older: Uint8Array, newer: Uint8Array, seed: number): Uint8Array;
  /** Merges many parts, with little loss, into one larger summary that queries can cache. */
  readonly fold?: (parts: CertainParts) => Uint8Array;
}

/** How many times more entries a folded summary keeps than a bucket's does. */
export const FOLD_SCALE = 12;

/** An edge: a bucket that the window's start or end cuts. Any subset of it may be in the window. */
export interface EdgePart {
  readonly summary: Uint8Array;
  /** The fraction of the bucket's samples that is expected to be in the window. */
  readonly share: number;
}

/** The parts of a window whose samples are all in it. */
export interface CertainParts {
  /** The summaries of the buckets that lie entirely in the window. */
  readonly inside: readonly Uint8Array[];
  /** The window's raw values, which are in no summary. */
  readonly raw: Float64Array;
}

/** Everything that a sketch gets to answer for one window. */
export interface Parts extends CertainParts {
  readonly edges: readonly EdgePart[];
}

/** Answers quantile_over_time and other functions of ranks. */
export interface QuantileSketch extends Summarizer {
  readonly family: 'quantiles';
  /** The result may use shared memory, and is valid only until the next call. */
  distribution(parts: Parts): Distribution;
}

/** Answers distinct_over_time and other functions of how often each value occurs. */
export interface FrequencySketch extends Summarizer {
  readonly family: 'frequencies';
  readonly specialty?: Specialty;
  /** With `mayTally`, the result may have `tallied`, which saves listing each sampled value. */
  frequencies(parts: Parts, mayTally?: boolean): Frequencies;
}

/** Supplies the guess for sums, averages and variances. Their bounds come from exact totals. */
export interface SumSketch extends Summarizer {
  readonly family: 'sums';
  /** The probability that a sample is kept. */
  readonly rate: number;
  /** Decodes the samples that a summary kept. */
  kept(summary: Uint8Array): Samples;
}

export type Sketch = QuantileSketch | FrequencySketch | SumSketch;
export type Family = Sketch['family'];
export type SketchOf<F extends Family> = Extract<Sketch, { family: F }>;

/** The few functions of its family that a sketch is made for. It bounds the others poorly. */
export type Specialty = 'counts' | 'prefixes';

/** What a sketch is for, or which sketch a function would best be answered by. */
export interface Purpose<F extends Family = Family> {
  readonly family: F;
  readonly specialty?: Specialty;
}

/** The sketch that answers: of its family, the first with the specialty, or with none, or with any. */
export function bestFor<One extends Purpose>(
  { family, specialty }: Purpose,
  sketches: readonly One[],
): One | undefined {
  let best: One | undefined;
  for (const sketch of sketches) {
    if (sketch.family !== family) continue;
    if (sketch.specialty === specialty) return sketch;
    if (!best || (best.specialty && !sketch.specialty)) best = sketch;
  }
  return best;
}

/** Whether one of the sketches is meant for a purpose, and not just able to answer. */
export function suits(sketches: readonly Purpose[], purpose: Purpose): boolean {
  const best = bestFor(purpose, sketches);
  return best !== undefined && (best.specialty ?? purpose.specialty) === purpose.specialty;
}

/**
 * ln(1/δ), where δ is the probability that one side of one randomized bound is wrong. An answer
 * depends on at most four of them, so it holds with 99% confidence.
 */
export const LOG_INVERSE_DELTA = -Math.log(0.01 / 4);

/** One config key under `cache.sketch_sizes.<name>`, where it is spelled in snake_case. */
export interface SizeSetting {
  readonly default: number;
  readonly min: number;
  readonly max: number;
  /** Whether the value may be fractional. Otherwise it must be an integer. */
  readonly isFraction?: boolean;
  /** Whether summaries can be read only with the value that made them, so stored data pins it. */
  readonly isStructural?: boolean;
}

/** Everything that config, storage and queries need to know about a sketch. */
export interface SketchDescriptor<Name extends string = string, Sizes = object> extends Purpose {
  /** The name in the config's `sketches`, in stored files and between nodes. */
  readonly name: Name;
  /** The default and the allowed range of each size. */
  readonly settings: { readonly [Key in keyof Sizes]: SizeSetting };
  /** Makes the sketch, which must have the same purpose. Sizes that are left out take their defaults. */
  create(sizes?: Partial<Sizes>): Sketch;
  /** The typical size of a summary of this many samples, to predict a new series' memory. */
  typicalBytes(samples: number): number;
}

/** Fills in the default of each size that is not given. */
export function withDefaults<Sizes>(
  { settings }: SketchDescriptor<string, Sizes>,
  sizes: Partial<Sizes> = {},
): Sizes {
  const keys = Object.keys(settings) as (keyof Sizes)[];
  return Object.fromEntries(keys.map((key) => [key, sizes[key] ?? settings[key].default])) as Sizes;
}
