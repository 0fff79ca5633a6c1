// The numbers that this folder shares with kernels/wire.

export const VARINT = 0;
export const FIXED_64 = 1;
export const LENGTH_DELIMITED = 2;
export const FIXED_32 = 5;

// The tags of remote write's messages. `*` marks a repeated field.
//
//   1.0  WriteRequest  1 timeseries*  3 metadata*
//        TimeSeries    1 labels*  2 samples*  3 exemplars*  4 histograms*
//        Label         1 name  2 value
//   2.0  Request       4 symbols*  5 timeseries*
//        TimeSeries    1 labels_refs*  2 samples*  3 histograms*  4 exemplars*  5 metadata
//   both Sample        1 value  2 timestamp
//        Histogram     15 timestamp, among others

export const V1_SERIES = (1 << 3) | LENGTH_DELIMITED;
export const V1_EXEMPLAR = (3 << 3) | LENGTH_DELIMITED;
export const V1_HISTOGRAM = (4 << 3) | LENGTH_DELIMITED;
export const LABEL = (1 << 3) | LENGTH_DELIMITED;
export const LABEL_NAME = (1 << 3) | LENGTH_DELIMITED;
export const LABEL_VALUE = (2 << 3) | LENGTH_DELIMITED;

export const V2_SYMBOL = (4 << 3) | LENGTH_DELIMITED;
export const V2_SERIES = (5 << 3) | LENGTH_DELIMITED;
export const V2_PACKED_REFERENCES = (1 << 3) | LENGTH_DELIMITED;
export const V2_REFERENCE = (1 << 3) | VARINT;
export const V2_HISTOGRAM = (3 << 3) | LENGTH_DELIMITED;
export const V2_EXEMPLAR = (4 << 3) | LENGTH_DELIMITED;

export const SAMPLE = (2 << 3) | LENGTH_DELIMITED;
export const SAMPLE_VALUE = (1 << 3) | FIXED_64;
export const SAMPLE_TIME = (2 << 3) | VARINT;
export const HISTOGRAM_TIME = (15 << 3) | VARINT;

/** The two halves of the NaN that marks a series as stale. */
export const STALE_LOW_BITS = 0x0000_0002;
export const STALE_HIGH_BITS = 0x7ff0_0000;

/** The kernels move whole vectors, so every range needs this much memory after its end. */
export const PADDING = 64;
/** Far above any label limit. Those refuse only the series, but need its labels decoded. */
export const MAX_KEY_BYTES = 1 << 20;
/** Three doubles for a series with native histograms: its index, and their first and last time. */
export const SPAN_BYTES = 24;

// An entry of a key table. Its successor is the entry that was looked up after it last time.
export const ENTRY_SUCCESSOR = 0;
export const ENTRY_LENGTH = 4;
export const ENTRY_VALUE = 8;
export const ENTRY_KEY = 12;

// A slot of a key table. Its entry is 0 while it is free.
export const SLOT_HASH = 0;
export const SLOT_ENTRY = 4;
export const SLOT_BYTES = 8;

export const NOT_FOUND = -1;

// The faults that stop a kernel. wire-error.ts has their messages.
export const SNAPPY_CUT_OFF = 0;
export const SNAPPY_TOO_LONG = 1;
export const SNAPPY_TOO_SHORT = 2;
export const SNAPPY_BAD_COPY = 3;
export const NUMBER_CUT_OFF = 4;
export const NUMBER_TOO_LONG = 5;
export const NUMBER_TOO_LARGE = 6;
export const FIELD_CUT_OFF = 7;
export const WRONG_WIRE_TYPE = 8;
export const UNKNOWN_WIRE_TYPE = 9;
export const WRONG_VERSION = 10;
export const ODD_REFERENCES = 11;
export const UNKNOWN_SYMBOL = 12;
export const KEY_TOO_LONG = 13;
export const CHUNK_CUT_OFF = 14;

// After one of these, the decoder tries again with more room, up to a limit.
export const NO_ROOM_FOR_SERIES = 15;
export const NO_ROOM_FOR_SAMPLES = 16;
export const NO_ROOM_FOR_SYMBOLS = 17;
export const NO_ROOM_FOR_KEYS = 18;
