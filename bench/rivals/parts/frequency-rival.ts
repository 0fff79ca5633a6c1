/** A key and its count, as the papers lay them out: four bytes each. Keys are doubles here. */
export const CELL_BYTES = 8;

/** A streaming sketch of how often each value occurs. No value may be NaN. */
export interface FrequencyRival {
  /** What its paper's layout would take. */
  readonly byteLength: number;
  add(value: number): void;
  countOf(value: number): number;
  /** The values that it can name. */
  listed(): number[];
  /** Adds the samples of a sketch of the same sizes, which must not be used again. */
  merge?(other: this): void;
  distinct?(): number;
  entropy?(): number;
}
