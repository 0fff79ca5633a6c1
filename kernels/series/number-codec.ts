// The lossless packing of src/base/number-codec.ts, for arrays of doubles.

import { bitLength, reader, writer } from './bytes';
import { Scratch } from './scratch';

const MAX_SCALED: f64 = 562949953421312; // 2^49
/** 1.5 * 2^52. Adding it leaves a number below 2^51, rounded, in the low bits: a fast conversion. */
const ROUNDER: f64 = 6755399441055744;
const POWERS_OF_TEN = memory.data<f64>([
  1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17,
  1e18, 1e19, 1e20, 1e21, 1e22,
]);
/** Stands in for the number of decimals when values have no short decimal form. */
export const BINARY = 23;
/** The most bytes that the headers of one array take. */
const HEADER_BYTES = 48;

const scratch = new Scratch();

export function powerOfTen(exponent: i32): f64 {
  return load<f64>(POWERS_OF_TEN + 8 * exponent);
}

/** The fewest decimal places that represent all of the values exactly, or BINARY. */
export function decimalsOf(values: usize, length: i32): i32 {
  let decimals = 0;
  let scale: f64 = 1;
  let largest: f64 = 0;
  for (let i = 0; i < length; i++) {
    const value = load<f64>(values + 8 * i);
    if (reinterpret<i64>(value) === i64.MIN_VALUE) return BINARY; // -0
    if (!(abs(value) <= largest)) largest = abs(value);
    while (true) {
      if (!(largest * scale < MAX_SCALED)) return BINARY;
      if (decimals === 0 ? nearest(value) === value : nearest(value * scale) / scale === value)
        break;
      if (++decimals === BINARY) return BINARY;
      scale = powerOfTen(decimals);
    }
  }
  return decimals;
}

/** Writes doubles that are integers once multiplied by `scale`. */
export function writeScaled(values: usize, length: i32, scale: f64): void {
  const integers = scratch.reserve(8 * length);
  for (let at = 0; at < 8 * length; at += 8) {
    const shifted = load<f64>(values + at) * scale + ROUNDER;
    store<i64>(integers + at, reinterpret<i64>(shifted) - reinterpret<i64>(ROUNDER));
  }
  writeIntegers(integers, length);
}

export function readScaled(values: usize, length: i32, scale: f64): void {
  readIntegers(values, length);
  const end = values + 8 * length;
  for (let at = values; at < end; at += 8) store<f64>(at, f64(load<i64>(at)));
  if (scale !== 1) for (let at = values; at < end; at += 8) store<f64>(at, load<f64>(at) / scale);
}

export function writeValues(values: usize, length: i32): void {
  const decimals = decimalsOf(values, length);
  writer.reserve(1);
  writer.varint(decimals);
  if (decimals < BINARY) {
    writeScaled(values, length, powerOfTen(decimals));
    return;
  }
  const words = scratch.reserve(8 * length);
  for (let half = 4; half >= 0; half -= 4) {
    for (let at = 0; at < 8 * length; at += 8)
      store<i64>(words + at, load<u32>(values + at + half));
    writeIntegers(words, length);
  }
}

export function readValues(values: usize, length: i32): void {
  const decimals = i32(reader.varint());
  if (decimals < BINARY) {
    readScaled(values, length, powerOfTen(decimals));
    return;
  }
  const highWords = scratch.reserve(8 * length);
  readIntegers(highWords, length);
  readIntegers(values, length);
  for (let at = 0; at < 8 * length; at += 8) store<u32>(values + at, load<u32>(highWords + at), 4);
}

/** Overwrites the integers. */
function writeIntegers(integers: usize, length: i32): void {
  if (length === 0) return;
  const end = integers + 8 * length;
  const first = load<i64>(integers);
  let least = first;
  let most = first;
  let leastDelta = i64.MAX_VALUE;
  let mostDelta = i64.MIN_VALUE;
  for (let at = integers + 8; at < end; at += 8) {
    const integer = load<i64>(at);
    const delta = integer - load<i64>(at - 8);
    least = min(least, integer);
    most = max(most, integer);
    leastDelta = min(leastDelta, delta);
    mostDelta = max(mostDelta, delta);
  }
  const isDelta = length > 1 && mostDelta - leastDelta < most - least;
  const width = bitLength(isDelta ? mostDelta - leastDelta : most - least);
  writer.reserve(HEADER_BYTES + 8 * length);
  writer.varint(2 * width + i32(isDelta));
  if (isDelta) writer.zigzag(first);
  writer.zigzag(isDelta ? leastDelta : least);
  if (width === 0) return;
  if (!isDelta) writer.fixedWidth(integers, end, least, width);
  else {
    for (let at = integers; at < end - 8; at += 8) store<i64>(at, load<i64>(at, 8) - load<i64>(at));
    writer.fixedWidth(integers, end - 8, leastDelta, width);
  }
}

function readIntegers(integers: usize, length: i32): void {
  if (length === 0) return;
  const end = integers + 8 * length;
  const header = i32(reader.varint());
  const width = header >> 1;
  if ((header & 1) === 0) {
    reader.fixedWidth(integers, end, reader.zigzag(), width);
    return;
  }
  let integer = reader.zigzag();
  store<i64>(integers, integer);
  reader.fixedWidth(integers + 8, end, reader.zigzag(), width);
  for (let at = integers + 8; at < end; at += 8) {
    integer += load<i64>(at);
    store<i64>(at, integer);
  }
}
