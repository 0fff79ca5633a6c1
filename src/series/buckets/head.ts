import type { Samples, Span } from '../../base/samples.ts';

/** How many samples a head takes between two rounds of sealing and expiry. */
export const SEAL_BATCH = 144;

/** A series' newest samples, raw and in time order. Results are valid until the next change. */
export interface Head {
  readonly length: number;
  /** The time of the oldest sample, or Infinity if there is none. */
  readonly firstTime: number;
  /** The value of the newest sample, or NaN if there is none. */
  readonly lastValue: number;
  /** The time of the sample up to 16 `places` before the newest, else the oldest's, else -Inf. */
  timeBeforeNewest(places: number): number;
  within(span: Span): Samples;
  /** A suffix of `within(span)` with at least two samples, if the span has that many. */
  newestWithin(span: Span): Samples;
  /** The oldest samples: at least `count`, if there are that many. Valid until the next call. */
  oldest(count: number): Samples;
  /** Inserts a sample at a time that has none. Returns true once in every SEAL_BATCH calls. */
  insert(time: number, value: number): boolean;
  /** Drops the oldest samples, but never all. */
  dropOldest(count: number): void;
  /** Replaces all samples. */
  assign(samples: Samples): void;
}
