// Encodes bins: as a bucket's summary, which src/sketch/udd reads too, and for an interior.

import { BIN, Bins, COUNT, KEY } from './bins';
import { bitLength, fromZigzag, reader, toZigzag, writer } from './bytes';
import { EXACT, exactKeyOf, valueOfKey } from './log-bins';
import { readValues, writeValues } from './number-codec';
import { Scratch } from './scratch';

/** The most bytes that one bin takes, and that a header does. */
const MAX_BYTES = 32;

const values = new Scratch();

/** Writes a summary after its length. */
export function writeSummary(bins: Bins): void {
  const from = writer.length;
  writer.reserve(MAX_BYTES * (bins.length + 1));
  writer.varint(bins.level + 1);
  writer.varint(bins.length);
  if (bins.level === EXACT) writeValueCounts(bins);
  else writePackedBins(bins);
  writer.prefixLength(from);
}

export function readSummary(bins: Bins): void {
  reader.varint();
  const level = i32(reader.varint()) - 1;
  bins.reset(level, i32(reader.varint()));
  if (level === EXACT) readValueCounts(bins);
  else readPackedBins(bins);
}

/**
 * Writes bins as varints: twice the size of a summary, but several times faster to read.
 *
 * Layout: level + 1, the number of bins, and for each 2 * count + whether a gap in keys follows.
 */
export function writeInterior(bins: Bins): void {
  writer.reserve(MAX_BYTES * (bins.length + 1));
  writer.varint(bins.level + 1);
  writer.varint(bins.length);
  for (let bin = bins.start, next: i64 = 0; bin < bins.end; bin += BIN) {
    const gap = load<i64>(bin, KEY) - next;
    writer.varint(2 * load<i64>(bin, COUNT) + i64(gap !== 0));
    if (gap !== 0) writer.varint(gap);
    next += gap + 1;
  }
}

export function readInterior(bins: Bins): void {
  const level = i32(reader.varint()) - 1;
  let bin = bins.reset(level, i32(reader.varint()));
  for (let key: i64 = 0, end = bins.end; bin < end; bin += BIN) {
    const code = inline.always(reader.varint());
    if (code & 1) key += reader.varint();
    store<i64>(bin, key++, KEY);
    store<i64>(bin, code >>> 1, COUNT);
  }
}

// The layout of src/sketch/common/value-counts.ts.

function writeValueCounts(bins: Bins): void {
  const length = bins.length;
  const decoded = values.reserve(8 * length);
  let most: i64 = 1;
  let bits = 0;
  for (let i = 0; i < length; i++) {
    const bin = bins.start + BIN * i;
    store<f64>(decoded + 8 * i, valueOfKey(load<i64>(bin, KEY)));
    most = max(most, load<i64>(bin, COUNT));
    bits += bitLength(load<i64>(bin, COUNT) - 1);
  }
  writeValues(decoded, length);
  const order = most > 1 ? bits / length : -1;
  writer.reserve(MAX_BYTES * (length + 1));
  writer.varint(order + 1);
  for (let bin = bins.start; order >= 0 && bin < bins.end; bin += BIN)
    writer.golomb(load<i64>(bin, COUNT) - 1, order);
  writer.align();
}

function readValueCounts(bins: Bins): void {
  let value = values.reserve(8 * bins.length);
  readValues(value, bins.length);
  const order = i32(reader.varint()) - 1;
  for (let bin = bins.start; bin < bins.end; bin += BIN, value += 8) {
    store<i64>(bin, exactKeyOf(load<f64>(value)), KEY);
    store<i64>(bin, order >= 0 ? reader.golomb(order) + 1 : 1, COUNT);
  }
  reader.align();
}

// The layout of src/sketch/udd/packed-bins.ts, in which earlier bins predict the next.

function writePackedBins(bins: Bins): void {
  let next = load<i64>(bins.start, KEY);
  writer.varint(next);
  for (let bin = bins.start, gapBits = 0, mean: i64 = 1; bin < bins.end; bin += BIN) {
    const gap = load<i64>(bin, KEY) - next;
    const count = load<i64>(bin, COUNT);
    const distance = select<u64>(toZigzag(count - mean), count - 1, count < 2 * mean);
    inline.always(writer.golomb(gap, gapBits >> 2));
    inline.always(writer.golomb(distance, bitLength(mean) >> 1));
    gapBits = nextGapBits(gapBits, gap);
    mean = nextMean(mean, count);
    next += gap + 1;
  }
  writer.align();
}

function readPackedBins(bins: Bins): void {
  let key = i64(reader.varint());
  for (let bin = bins.start, gapBits = 0, mean: i64 = 1; bin < bins.end; bin += BIN) {
    const gap = i64(inline.always(reader.golomb(gapBits >> 2)));
    const distance = i64(inline.always(reader.golomb(bitLength(mean) >> 1)));
    const count = select<i64>(mean + fromZigzag(distance), distance + 1, distance < 2 * mean - 1);
    store<i64>(bin, key + gap, KEY);
    store<i64>(bin, count, COUNT);
    gapBits = nextGapBits(gapBits, gap);
    mean = nextMean(mean, count);
    key += gap + 1;
  }
  reader.align();
}

function nextGapBits(gapBits: i32, gap: i64): i32 {
  return gapBits + bitLength(gap) - ((gapBits + 3) >> 2);
}

function nextMean(mean: i64, count: i64): i64 {
  return (5 * mean + 3 * count + 4) >> 3;
}
