// Decodes remote write 1.0 and 2.0. The message is the first `size` bytes of memory.

import {
  HISTOGRAM_TIME,
  LABEL,
  NO_ROOM_FOR_SYMBOLS,
  ODD_REFERENCES,
  SAMPLE,
  SAMPLE_TIME,
  SAMPLE_VALUE,
  UNKNOWN_SYMBOL,
  V1_EXEMPLAR,
  V1_HISTOGRAM,
  V1_SERIES,
  V2_EXEMPLAR,
  V2_HISTOGRAM,
  V2_PACKED_REFERENCES,
  V2_REFERENCE,
  V2_SERIES,
  V2_SYMBOL,
  WRONG_VERSION,
} from '../../src/remote/wire/layout';
import {
  addExemplar,
  addHistogram,
  addLabel,
  addLabels,
  addSample,
  countKeyBytes,
  endSeries,
} from './batch';
import { refuse } from './host';
import { fieldEnd, int64, offset, seek, skip, take, uint32 } from './protobuf';

/** Each symbol's start and length. */
let symbols: usize = 0;
let symbolCount: usize = 0;
/** The label references of one series. */
let references: usize = 0;
let referenceCount: usize = 0;

export function decodeVersion1(size: usize): void {
  seek(0);
  while (offset < size) {
    const tag = uint32(size);
    if (tag === V1_SERIES) readSeries1(fieldEnd(size));
    else if (tag === V2_SERIES) refuse(WRONG_VERSION, 0, 2, 1);
    else skip(tag, size, 1);
  }
}

export function decodeVersion2(
  size: usize,
  symbolRoom: usize,
  symbolsAt: usize,
  referencesAt: usize,
): void {
  symbols = symbolsAt;
  references = referencesAt;
  readSymbols(size, symbolRoom);
  seek(0);
  while (offset < size) {
    const tag = uint32(size);
    if (tag === V2_SERIES) readSeries2(fieldEnd(size));
    else skip(tag, size, 0);
  }
}

/** A separate pass, because symbols may follow their series. */
function readSymbols(size: usize, room: usize): void {
  seek(0);
  symbolCount = 0;
  while (offset < size) {
    const tag = uint32(size);
    if (tag === V2_SYMBOL) {
      const end = fieldEnd(size);
      if (symbolCount === room) refuse(NO_ROOM_FOR_SYMBOLS, 0, 0, 0);
      const symbol = symbols + 8 * symbolCount++;
      store<usize>(symbol, offset);
      store<usize>(symbol, end - offset, 4);
      seek(end);
    } else if (tag === V2_SERIES) skip(tag, size, 0);
    else if (tag === V1_SERIES) refuse(WRONG_VERSION, 0, 1, 2);
    else skip(tag, size, 5);
  }
}

function readSeries1(end: usize): void {
  while (offset < end) {
    const start = offset;
    const tag = inline.always(uint32(end));
    if (tag === SAMPLE) readSample(fieldEnd(end));
    else if (tag === LABEL) readLabels(start, end);
    else if (tag === V1_HISTOGRAM) readHistogram(fieldEnd(end));
    else if (tag === V1_EXEMPLAR) readExemplar(fieldEnd(end));
    else skip(tag, end, 4);
  }
  endSeries();
}

/** Adds consecutive labels to the key without decoding them. `decodeKey` checks them later. */
function readLabels(start: usize, end: usize): void {
  let next = fieldEnd(end);
  while (next + 1 < end && load<u8>(next) === LABEL) {
    const length = usize(load<u8>(next, 1));
    if (length < 0x80 && next + 2 + length <= end) next += 2 + length;
    else {
      seek(next + 1);
      next = fieldEnd(end);
    }
  }
  seek(next);
  addLabels(start, next - start);
}

function readSeries2(end: usize): void {
  referenceCount = 0;
  while (offset < end) {
    const tag = inline.always(uint32(end));
    if (tag === SAMPLE) readSample(fieldEnd(end));
    else if (tag === V2_PACKED_REFERENCES) {
      const packedEnd = fieldEnd(end);
      while (offset < packedEnd) inline.always(readReference(packedEnd));
    } else if (tag === V2_REFERENCE) readReference(end);
    else if (tag === V2_HISTOGRAM) readHistogram(fieldEnd(end));
    else if (tag === V2_EXEMPLAR) readExemplar(fieldEnd(end));
    else skip(tag, end, 4);
  }
  addReferencedLabels();
  endSeries();
}

function readReference(end: usize): void {
  inline.always(countKeyBytes(referenceCount, 1));
  const reference = inline.always(uint32(end));
  store<u32>(references + 4 * referenceCount++, reference);
}

function addReferencedLabels(): void {
  const end = references + 4 * referenceCount;
  if (referenceCount % 2 !== 0) refuse(ODD_REFERENCES, offset, 0, 0);
  for (let at = references; at < end; at += 4)
    if (load<usize>(at) >= symbolCount)
      refuse(UNKNOWN_SYMBOL, offset, load<u32>(at), u32(symbolCount));
  for (let at = references; at < end; at += 8) {
    const name = symbols + 8 * load<usize>(at);
    const value = symbols + 8 * load<usize>(at, 4);
    addLabel(load<usize>(name), load<usize>(name, 4), load<usize>(value), load<usize>(value, 4));
  }
}

/** Reads a sample as senders write it: the value, and then a time of six bytes (1971 to 2109). */
function readSample(end: usize): void {
  const varint = load<u64>(offset, 10);
  const isUsual =
    end - offset === 16 &&
    load<u8>(offset) === SAMPLE_VALUE &&
    load<u8>(offset, 9) === SAMPLE_TIME &&
    (varint & 0x8080_8080_8080) === 0x0080_8080_8080;
  if (isUsual) {
    // Drop the top bit of each byte, first within pairs of bytes and then between them.
    const pairs = (varint & 0x007f_007f_007f) | ((varint & 0x7f00_7f00_7f00) >> 1);
    const time = (pairs & 0xffff) | ((pairs & 0xffff_0000) >> 2) | ((pairs >> 32) << 28);
    inline.always(addSample(time, load<u64>(offset, 1)));
    seek(end);
  } else readAnySample(end);
}

function readAnySample(end: usize): void {
  let time: i64 = 0;
  let bits: u64 = 0;
  while (offset < end) {
    const tag = uint32(end);
    if (tag === SAMPLE_VALUE) bits = load<u64>(take(8, end));
    else if (tag === SAMPLE_TIME) time = int64(end);
    else skip(tag, end, 2);
  }
  addSample(time, bits);
}

function readHistogram(end: usize): void {
  let time: i64 = 0;
  while (offset < end) {
    const tag = uint32(end);
    if (tag === HISTOGRAM_TIME) time = int64(end);
    else skip(tag, end, 0);
  }
  addHistogram(time);
}

function readExemplar(end: usize): void {
  seek(end);
  addExemplar();
}
