import { ByteReader, type ByteWriter, pack } from '../../base/bytes.ts';
import type { Samples } from '../../base/samples.ts';
import { type CertainParts, FOLD_SCALE, type Parts, type Summarizer } from '../sketch.ts';
import { type Unpacked, unpackParts } from './pooled-counts.ts';
import { type ValueCounts, valueCountsOf } from './value-counts.ts';

/** A sketch whose summaries are made, merged and folded alike: joined whole, then cut to size. */
export abstract class JoiningSketch<Summary> implements Summarizer {
  /** A summary of exact counts, however many. */
  protected abstract exact(counts: ValueCounts): Summary;
  /** Adds up two summaries, with no limit on the size of the result. */
  protected abstract join(a: Summary, b: Summary): Summary;
  /** Cuts a summary down to `scale` times the size of a bucket's. */
  protected abstract shrink(summary: Summary, scale: number): Summary;
  protected abstract write(writer: ByteWriter, summary: Summary): void;
  protected abstract read(reader: ByteReader): Summary;

  summarize({ values }: Samples): Uint8Array {
    return this.#pack([this.#exactOf(values)], 1);
  }

  merge(older: Uint8Array, newer: Uint8Array): Uint8Array {
    return this.#pack([older, newer].map(this.#unpack), 1);
  }

  readonly fold = ({ inside, raw }: CertainParts): Uint8Array =>
    this.#pack([...inside.map(this.#unpack), this.#exactOf(raw)], FOLD_SCALE);

  protected summariesOf(parts: Parts): Unpacked<Summary> {
    return unpackParts(parts, this.#unpack, this.#exactOf(parts.raw));
  }

  readonly #unpack = (bytes: Uint8Array): Summary => this.read(new ByteReader(bytes));

  #exactOf(values: Float64Array): Summary {
    return this.exact(valueCountsOf(values));
  }

  #pack(summaries: readonly Summary[], scale: number): Uint8Array {
    const summary = this.shrink(this.#joinAll(summaries), scale);
    return pack((writer) => this.write(writer, summary));
  }

  /** Joins by halves, so that no entry is copied more than log n times. */
  #joinAll(summaries: readonly Summary[]): Summary {
    if (summaries.length === 1) return summaries[0];
    const half = summaries.length >> 1;
    return this.join(this.#joinAll(summaries.slice(0, half)), this.#joinAll(summaries.slice(half)));
  }
}
