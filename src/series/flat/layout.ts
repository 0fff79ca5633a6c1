// Where everything is in an arena, in bytes. The kernels compile this file too.
// docs/memory.md draws it.

// A slot: two 32-bit integers that refer to a block. An empty slot is all zeros.
export const SLOT_ADDRESS = 0;
export const SLOT_CAPACITY = 4;
export const SLOT_SIZE = 8;

// A list of runs: a series' buckets, or its chunks of raw samples. All 32-bit integers.
export const LIST_LENGTH = 0;
/** The number of samples in all the runs. It wraps around for buckets, which do not use it. */
export const LIST_SAMPLES = 4;
/** The slot of the runs, in time order. */
export const LIST_RUNS = 8;
/** The slot of the runs' records, laid end to end. */
export const LIST_RECORDS = LIST_RUNS + SLOT_SIZE;
export const LIST_SIZE = LIST_RECORDS + SLOT_SIZE;

// A run: two doubles and two 32-bit integers.
export const RUN_FIRST_TIME = 0;
export const RUN_LAST_TIME = 8;
export const RUN_COUNT = 16;
/** Where its record ends in the list's records, and so where the next run's starts. */
export const RUN_RECORD_END = 20;
export const RUN_SIZE = 24;

// A sample: two doubles.
export const SAMPLE_TIME = 0;
export const SAMPLE_VALUE = 8;
export const SAMPLE_SIZE = 16;

/** How many samples are packed at a time. */
export const CHUNK = 48;
/** Packing leaves this many samples open, so that the shortest windows decode nothing. */
export const MIN_OPEN = 20;
export const MAX_OPEN = MIN_OPEN + CHUNK;

// A series: 32-bit integers, a slot, two lists, and then its open samples.
export const SERIES_OPEN_COUNT = 0;
/** The number of samples inserted since the last round of sealing. */
export const SERIES_INSERTS = 4;
/** The size of all its blocks, this one included. */
export const SERIES_BYTES = 8;
/** The slot of its first interior. */
export const SERIES_INTERIORS = 16;
export const SERIES_BUCKETS = SERIES_INTERIORS + SLOT_SIZE;
export const SERIES_CHUNKS = SERIES_BUCKETS + LIST_SIZE;
export const SERIES_OPEN = SERIES_CHUNKS + LIST_SIZE;
export const SERIES_SIZE = SERIES_OPEN + SAMPLE_SIZE * MAX_OPEN;

// Totals: doubles, with the meanings that src/series/buckets/totals.ts gives them.
export const TOTALS_COUNT = 0;
export const TOTALS_NANS = 8;
export const TOTALS_SUM = 16;
export const TOTALS_SUM_LOST = 24;
export const TOTALS_SPREAD = 32;
export const TOTALS_FIRST_TIME = 40;
export const TOTALS_FIRST = 48;
export const TOTALS_LAST_TIME = 56;
export const TOTALS_LAST = 64;
export const TOTALS_MIN = 72;
export const TOTALS_MIN_TIME = 80;
export const TOTALS_MAX = 88;
export const TOTALS_MAX_TIME = 96;
export const TOTALS_MIN_GAP = 104;
export const TOTALS_MAX_GAP = 112;
export const TOTALS_CHANGES = 120;
export const TOTALS_RESETS = 128;
export const TOTALS_RESET_SUM = 136;
export const TOTALS_SIZE = 144;

// An interior, the kept merge of a window: a slot, two 32-bit integers, five doubles, the merge.
/** The slot of the series' next interior. */
export const INTERIOR_NEXT = 0;
/** Whether the merge is totals, or the bins of `udd`. */
export const INTERIOR_KIND = 8;
/** The number of sweeps since it was last used. */
export const INTERIOR_IDLE = 12;
/** It holds the samples from its start to its end. Neither time cuts a bucket. */
export const INTERIOR_START = 16;
export const INTERIOR_END = 24;
/** It is merged afresh for a window that starts after this time. */
export const INTERIOR_VALID_UNTIL = 32;
/** The window that it last served. */
export const INTERIOR_WINDOW_START = 40;
export const INTERIOR_WINDOW_END = 48;
export const INTERIOR_MERGE = 56;

// Columns, in which kernels take and give samples and bins: all 32-bit integers.
export const COLUMNS_LENGTH = 0;
/** The address of the first column of doubles. */
export const COLUMNS_ADDRESS = 4;
/** The distance from one column to the next. */
export const COLUMNS_STRIDE = 8;
export const COLUMNS_SIZE = 12;
