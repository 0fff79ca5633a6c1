import { SECOND } from '../model/duration.ts';
import type { Labels } from '../model/labels.ts';
import type { Sketch } from '../sketch/sketch.ts';
import {
  type HistogramOptions,
  type HistogramSizes,
  SEAL_BATCH,
  SMALL_BUCKET,
} from '../window/histogram.ts';

/** What a series is made with. */
export type SeriesShape = HistogramOptions & HistogramSizes;

// What V8 spends on objects and index entries, measured on Node 20.
const SERIES_BYTES = 2200;
const LABEL_BYTES = 120;
const SKETCH_BYTES = 150;

// A series' interval and values are unknown when it arrives, so these are typical ones.
const TYPICAL_INTERVAL = 15 * SECOND;
const RAW_SAMPLE_BYTES = 16;
const BUCKET_BYTES = 150;
const SUMMARY_BYTES: Record<Sketch['family'], (samples: number) => number> = {
  quantiles: (samples) => Math.min(6 * samples, 100),
  frequencies: (samples) => Math.min(4 * samples, 6000),
  sums: (samples) => samples,
};

/** The labels' text is held twice: in the labels, and in the identity. */
export function fixedBytes(identity: string, labels: Labels, { sketches }: SeriesShape): number {
  return (
    SERIES_BYTES +
    SKETCH_BYTES * sketches.length +
    LABEL_BYTES * labels.length +
    2 * identity.length
  );
}

/** What a typical series' histogram holds once it spans its retention. */
export function grownBytes({
  retention,
  sketches,
  rawSamples,
  bucketsPerSize,
  maxBucketWidth = Infinity,
}: SeriesShape): number {
  let bytes = RAW_SAMPLE_BYTES * (rawSamples + SEAL_BATCH);
  for (let newer = rawSamples; newer < retention / TYPICAL_INTERVAL; ) {
    const allowed = Math.max(SMALL_BUCKET, 2 ** Math.floor(Math.log2(newer / bucketsPerSize)));
    const samples = Math.min(allowed, Math.ceil(maxBucketWidth / TYPICAL_INTERVAL));
    // Past this size, all buckets are alike.
    const buckets = samples < allowed ? (retention / TYPICAL_INTERVAL - newer) / samples : 1;
    bytes += buckets * BUCKET_BYTES;
    for (const { family } of sketches) bytes += buckets * SUMMARY_BYTES[family](samples);
    if (samples < allowed) break;
    newer += samples;
  }
  return Math.ceil(bytes);
}
