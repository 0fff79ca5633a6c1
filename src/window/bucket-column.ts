import { clamp } from '../model/estimate.ts';
import { countBefore } from '../model/samples.ts';
import { cellAround } from './grid.ts';
import { PackedList } from './packed-list.ts';
import { middleOf } from './partition.ts';

/** Fewer buckets than this are quicker to read than to keep. */
const SHORTEST_RUN = 16;
/** A window needs about a dozen, and a series is often asked for a few windows in turn. */
const MOST_RUNS = 48;
const RUN_OVERHEAD_BYTES = 360;

export interface BucketTimes {
  readonly firstTimes: readonly number[];
  readonly lastTimes: readonly number[];
}

/** Makes one record that stands for several consecutive ones. */
export type Fold = (records: readonly Uint8Array[]) => Uint8Array;

/**
 * One record for each bucket: its totals, or one sketch's summary.
 *
 * It also keeps folded runs of buckets, so that a window is a few dozen records and not hundreds.
 * A run is a whole cell of the time grid, so windows that overlap share most of their runs. A run
 * stays true when its buckets merge.
 */
export class BucketColumn {
  readonly records = new PackedList();
  /** Least recently used first. */
  #runs: Map<string, Uint8Array> | undefined;
  #runBytes = 0;

  constructor(
    private readonly times: BucketTimes,
    private readonly fold: Fold | undefined,
    /** Samples up to this time were sealed before the column was added. */
    readonly blindUntil = -Infinity,
  ) {}

  get byteLength(): number {
    return this.records.byteLength + this.#runBytes;
  }

  /** Records, oldest first, for the buckets from `from` up to but not including `to`. */
  cover(from: number, to: number, found: Uint8Array[] = []): Uint8Array[] {
    if (!this.fold || to - from < SHORTEST_RUN) return this.records.slice(from, to, found);
    const { firstTimes, lastTimes } = this.times;
    const cell = cellAround(firstTimes[from], lastTimes[to - 1]);
    const startsCell = cell && (from === 0 || lastTimes[from - 1] < cell.start);
    // The cell of the newest bucket may yet gain more.
    if (startsCell && to < firstTimes.length && cell.end < firstTimes[to]) {
      found.push(this.#run(from, to, this.fold));
      return found;
    }
    // At a seam, a bucket may lie across the middle.
    const middle = clamp(countBefore(firstTimes, middleOf(cell)), from + 1, to - 1);
    return this.cover(middle, to, this.cover(from, middle, found));
  }

  /** For when samples have changed. */
  forgetRuns(): void {
    this.#runs = undefined;
    this.#runBytes = 0;
  }

  #run(from: number, to: number, fold: Fold): Uint8Array {
    this.#runs ??= new Map();
    const runs = this.#runs;
    const key = `${this.times.firstTimes[from]}:${this.times.lastTimes[to - 1]}`;
    let run = runs.get(key);
    if (run) runs.delete(key);
    else {
      // A copy, because a pooled buffer would keep its whole pool alive.
      run = new Uint8Array(fold(this.records.slice(from, to)));
      this.#runBytes += RUN_OVERHEAD_BYTES + run.length;
    }
    runs.set(key, run);
    while (runs.size > MOST_RUNS || (runs.size > 1 && this.#runBytes > this.records.byteLength)) {
      const [[oldestKey, oldest]] = runs;
      runs.delete(oldestKey);
      this.#runBytes -= RUN_OVERHEAD_BYTES + oldest.length;
    }
    return run;
  }
}
