import type { ByteReader, ByteWriter } from '../../base/bytes.ts';
import { countBefore, type Span } from '../../base/samples.ts';

/** Shared by the many series that have no marker. */
const NONE: readonly number[] = [];

/**
 * The times at which a series went stale. They are kept apart from the samples, because only
 * instant selectors see them, and a JavaScript number may not preserve a stale NaN's bits.
 */
export class StaleMarkers {
  #times = NONE;
  /** Markers up to this time may have been dropped, to stay within `capacity`. */
  forgottenUntil = -Infinity;

  constructor(private readonly capacity: number) {}

  get byteLength(): number {
    return 8 * this.#times.length;
  }

  get newestTime(): number {
    return this.#times === NONE ? -Infinity : this.latest(Infinity);
  }

  /** The newest marker at or before `time`, or -Inf. */
  latest(time: number): number {
    const count = countBefore(this.#times, time + 1);
    return count > 0 ? this.#times[count - 1] : -Infinity;
  }

  replace({ start, end }: Span, times: readonly number[]): void {
    const from = countBefore(this.#times, start);
    const count = countBefore(this.#times, end + 1) - from;
    if (count > 0) this.#times = this.#times.toSpliced(from, count);
    for (const time of times) if (start <= time && time <= end) this.add(time);
  }

  save(writer: ByteWriter): void {
    writer.number(this.forgottenUntil);
    writer.list(this.#times, (time) => writer.zigzag(time));
  }

  load(reader: ByteReader): void {
    this.forgottenUntil = reader.number();
    for (const time of reader.list(() => reader.zigzag())) this.add(time);
  }

  add(time: number): void {
    this.#times = this.#times.toSpliced(countBefore(this.#times, time), 0, time);
    if (this.#times.length <= this.capacity) return;
    this.forgottenUntil = Math.max(this.forgottenUntil, this.#times[0]);
    this.#times = this.#times.slice(1);
  }
}
