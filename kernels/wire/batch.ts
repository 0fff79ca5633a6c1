// Fills the columns of a WriteBatch, which the caller places.

import {
  KEY_TOO_LONG,
  LABEL,
  LABEL_NAME,
  LABEL_VALUE,
  MAX_KEY_BYTES,
  NO_ROOM_FOR_KEYS,
  NO_ROOM_FOR_SAMPLES,
  NO_ROOM_FOR_SERIES,
  SPAN_BYTES,
  STALE_HIGH_BITS,
  STALE_LOW_BITS,
} from '../../src/remote/wire/layout';
import { copy } from './bytes';
import { refuse } from './host';

const STALE_BITS = (u64(STALE_HIGH_BITS) << 32) | u64(STALE_LOW_BITS);

export let seriesCount: usize = 0;
export let sampleCount: usize = 0;
export let histogramCount: usize = 0;
export let exemplarCount: usize = 0;
/** How many series have native histograms. */
export let spanCount: usize = 0;

let seriesRoom: usize = 0;
let keyOffsets: usize = 0;
let sampleOffsets: usize = 0;
let spans: usize = 0;

let sampleRoom: usize = 0;
let times: usize = 0;
let values: usize = 0;
let stale: usize = 0;

let keyRoom: usize = 0;
let keys: usize = 0;
/** The range of the unfinished key. */
let keyStart: usize = 0;
let keyEnd: usize = 0;

/** The time span of the unfinished series' histograms. */
let spanStart: f64 = Infinity;
let spanEnd: f64 = -Infinity;

export function placeSeries(room: usize, keysAt: usize, samplesAt: usize, spansAt: usize): void {
  seriesRoom = room;
  keyOffsets = keysAt;
  sampleOffsets = samplesAt;
  spans = spansAt;
  store<u32>(keyOffsets, 0);
  store<u32>(sampleOffsets, 0);
  seriesCount = spanCount = histogramCount = exemplarCount = 0;
  spanStart = Infinity;
  spanEnd = -Infinity;
}

export function placeSamples(room: usize, timesAt: usize, valuesAt: usize, staleAt: usize): void {
  sampleRoom = room;
  times = timesAt;
  values = valuesAt;
  stale = staleAt;
  sampleCount = 0;
}

export function placeKeys(room: usize, at: usize): void {
  keyRoom = room;
  keys = keyStart = keyEnd = at;
}

export function addSample(time: i64, bits: u64): void {
  if (sampleCount === sampleRoom) refuse(NO_ROOM_FOR_SAMPLES, 0, 0, 0);
  store<f64>(times + 8 * sampleCount, f64(time));
  store<u64>(values + 8 * sampleCount, bits);
  store<bool>(stale + sampleCount++, bits === STALE_BITS);
}

export function addHistogram(time: i64): void {
  spanStart = min(spanStart, f64(time));
  spanEnd = max(spanEnd, f64(time));
  histogramCount++;
}

export function addExemplar(): void {
  exemplarCount++;
}

/** Counts `growth` more bytes of something that has `length`, against the limits on keys. */
export function countKeyBytes(length: usize, growth: usize): void {
  if (length + growth > usize(MAX_KEY_BYTES)) refuse(KEY_TOO_LONG, 0, 0, 0);
  if (growth > keyRoom) refuse(NO_ROOM_FOR_KEYS, 0, 0, 0);
  keyRoom -= growth;
}

/** Adds labels that are already encoded to the key. */
export function addLabels(from: usize, length: usize): void {
  countKeyBytes(keyEnd - keyStart, length);
  copy(keyEnd, from, length);
  keyEnd += length;
}

/** Adds a label to the key, encoded as version 1.0 would send it. */
export function addLabel(name: usize, nameLength: usize, value: usize, valueLength: usize): void {
  const length = inline.always(fieldLength(nameLength) + fieldLength(valueLength));
  inline.always(countKeyBytes(keyEnd - keyStart, fieldLength(length)));
  let at = inline.always(writeHeader(keyEnd, LABEL, length));
  at = inline.always(writeHeader(at, LABEL_NAME, nameLength));
  inline.always(copy(at, name, nameLength));
  at = inline.always(writeHeader(at + nameLength, LABEL_VALUE, valueLength));
  inline.always(copy(at, value, valueLength));
  keyEnd = at + valueLength;
}

/** Ends a series, which gets all that was added since the previous one. */
export function endSeries(): void {
  if (seriesCount === seriesRoom) refuse(NO_ROOM_FOR_SERIES, 0, 0, 0);
  if (spanStart <= spanEnd) {
    const span = spans + spanCount++ * SPAN_BYTES;
    store<f64>(span, f64(seriesCount));
    store<f64>(span, spanStart, 8);
    store<f64>(span, spanEnd, 16);
    spanStart = Infinity;
    spanEnd = -Infinity;
  }
  seriesCount++;
  store<usize>(keyOffsets + 4 * seriesCount, keyEnd - keys);
  store<usize>(sampleOffsets + 4 * seriesCount, sampleCount);
  keyStart = keyEnd;
}

function fieldLength(content: usize): usize {
  return 1 + (38 - clz(content | 1)) / 7 + content;
}

/** Returns where the field's content starts. */
function writeHeader(at: usize, tag: i32, length: usize): usize {
  store<u8>(at++, tag);
  for (; length >= 0x80; length >>= 7) store<u8>(at++, length | 0x80);
  store<u8>(at, length);
  return at + 1;
}
