import { SECOND } from '../../base/duration.ts';
import type { Labels } from '../../base/labels.ts';
import {
  type HistogramSizes,
  rawCountOf,
  SMALL_BUCKET,
} from '../../series/buckets/bucket-sizes.ts';
import { SEAL_BATCH } from '../../series/buckets/head.ts';
import type { HistogramOptions } from '../../series/buckets/histogram.ts';
import type { Sketch } from '../../sketch/sketch.ts';
import {
  createSketch,
  SKETCH_NAMES,
  type SketchName,
  type SketchSizes,
  sketchDescriptor,
} from '../../sketch/table.ts';

/** What a selector needs stored for each of its series. */
export interface SeriesSpec {
  readonly window: number;
  readonly maxBucketWidth?: number;
  readonly sketches: readonly SketchName[];
}

/** The options that a series is created with. */
export interface SeriesOptions extends Required<HistogramOptions> {
  /** The size of a typical series' histogram once it spans its retention. */
  readonly expectedBytes: number;
}

/** The extra quarter lets the full window be queried at an earlier time. */
export const RETENTION_PER_WINDOW = 1.25;

// V8's memory for a series' objects and index entries, measured on Node 20.
const SERIES_BYTES = 950;
const LABEL_BYTES = 20;

// A series' interval and values are unknown when it arrives, so these are typical ones.
const TYPICAL_INTERVAL = 15 * SECOND;
const OPEN_BYTES = 2000;
const RAW_SAMPLE_BYTES = 4;
const BUCKET_BYTES = 75;

/** Turns selectors' specs into series options, with one shared instance of each sketch. */
export class SeriesOptionsFactory {
  readonly #sketches: Readonly<Record<SketchName, Sketch>>;

  constructor(
    private readonly sizes: HistogramSizes,
    sketchSizes: SketchSizes,
  ) {
    this.#sketches = Object.fromEntries(
      SKETCH_NAMES.map((name) => [name, createSketch(name, sketchSizes)]),
    ) as Record<SketchName, Sketch>;
  }

  sketchNamed(name: SketchName): Sketch {
    return this.#sketches[name];
  }

  nameOf(sketch: Sketch): SketchName {
    return SKETCH_NAMES.find((name) => this.#sketches[name] === sketch) as SketchName;
  }

  /** The options for a series that must satisfy all of `specs`. */
  of(specs: readonly SeriesSpec[]): SeriesOptions {
    const names = new Set(specs.flatMap(({ sketches }) => sketches));
    const options = {
      ...this.sizes,
      retention: Math.ceil(RETENTION_PER_WINDOW * Math.max(...specs.map(({ window }) => window))),
      maxBucketWidth: Math.min(...specs.map(({ maxBucketWidth = Infinity }) => maxBucketWidth)),
      sketches: [...names].map((name) => this.#sketches[name]),
    };
    return { ...options, expectedBytes: expectedBytes(options, [...names]) };
  }
}

/** A series' memory, apart from its histogram and its shared labels. */
export function fixedBytes(identity = '', labels: Labels = []): number {
  return SERIES_BYTES + LABEL_BYTES * labels.length + identity.length;
}

function expectedBytes(
  options: Required<HistogramOptions>,
  sketches: readonly SketchName[],
): number {
  const { retention, rawSamples, bucketsPerSize, maxBucketWidth } = options;
  const all = retention / TYPICAL_INTERVAL;
  const raw = Math.min(rawCountOf(options), Math.max(all, rawSamples));
  let bytes = OPEN_BYTES + RAW_SAMPLE_BYTES * (raw + SEAL_BATCH);
  for (let newer = raw; newer < all; ) {
    const allowed =
      SMALL_BUCKET * 2 ** Math.floor(Math.log2(newer / bucketsPerSize / SMALL_BUCKET));
    const samples = Math.min(allowed, Math.ceil(maxBucketWidth / TYPICAL_INTERVAL));
    // From here on, maxBucketWidth makes all buckets the same size.
    const buckets = samples < allowed ? (all - newer) / samples : 1;
    bytes += buckets * BUCKET_BYTES;
    for (const name of sketches) bytes += buckets * sketchDescriptor(name).typicalBytes(samples);
    if (samples < allowed) break;
    newer += samples;
  }
  return Math.ceil(bytes);
}
