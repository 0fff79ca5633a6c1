import type { Span } from '../../base/samples.ts';
import type { SampleColumns, WriteBatch } from '../../remote/wire/write-batch.ts';
import type { NewSeriesRef, PushedSamples } from '../../store/shard/pushed-samples.ts';

export const BYTES_PER_ENTRY = 12;

/** The entries of a batch that go to one shard. */
export class ShardBatch {
  readonly newRefs: NewSeriesRef[] = [];
  /** Each entry's index in the write batch. */
  readonly indexes: Int32Array;
  readonly #refs: Int32Array;
  readonly #ends: Int32Array;
  #length = 0;
  #sampleCount = 0;

  constructor(
    private readonly batch: WriteBatch,
    room: number,
  ) {
    // `indexes` stays on this thread, so it cannot share the buffer that is moved to a worker.
    this.indexes = new Int32Array(Buffer.allocUnsafeSlow(4 * room).buffer);
    const { buffer } = Buffer.allocUnsafeSlow(8 * room);
    this.#refs = new Int32Array(buffer, 0, room);
    this.#ends = new Int32Array(buffer, 4 * room, room);
  }

  get isEmpty(): boolean {
    return this.#length === 0;
  }

  add(ref: number, entry: number): void {
    this.#sampleCount += this.batch.sampleCountAt(entry);
    this.indexes[this.#length] = entry;
    this.#refs[this.#length] = ref;
    this.#ends[this.#length++] = this.#sampleCount;
  }

  /** A shard on this thread may borrow the batch's samples. A worker needs a copy, which is moved. */
  pack(
    { now, keepsNaN, isRecorded }: Pick<PushedSamples, 'now' | 'keepsNaN' | 'isRecorded'>,
    mayBorrow: boolean,
  ): PushedSamples {
    const { times, values, stale } = (mayBorrow && this.#borrow()) || this.#copy();
    return {
      now,
      keepsNaN,
      isRecorded,
      newRefs: this.newRefs,
      refs: this.#refs.subarray(0, this.#length),
      ends: this.#ends.subarray(0, this.#length),
      histograms: this.#histograms(),
      times,
      values,
      stale,
    };
  }

  /** Undefined if other samples lie between the entries'. */
  #borrow(): SampleColumns | undefined {
    const { sampleOffsets, times, values, stale } = this.batch;
    const from = sampleOffsets[this.indexes[0]];
    const to = sampleOffsets[this.indexes[this.#length - 1] + 1];
    if (to - from !== this.#sampleCount) return undefined;
    return {
      times: times.subarray(from, to),
      values: values.subarray(from, to),
      stale: stale.subarray(from, to),
    };
  }

  #copy(): SampleColumns {
    const [{ batch, indexes }, ends, count] = [this, this.#ends, this.#sampleCount];
    const { buffer } = Buffer.allocUnsafeSlow(17 * count);
    const times = new Float64Array(buffer, 0, count);
    const values = new Float64Array(buffer, 8 * count, count);
    const stale = new Uint8Array(buffer, 16 * count, count);
    for (let entry = 0, next = 0; entry < this.#length; entry++)
      for (let i = batch.sampleOffsets[indexes[entry]]; next < ends[entry]; i++, next++) {
        times[next] = batch.times[i];
        values[next] = batch.values[i];
        stale[next] = batch.stale[i];
      }
    return { times, values, stale };
  }

  #histograms(): Map<number, Span> {
    const { histograms } = this.batch;
    const own = new Map<number, Span>();
    if (histograms.size === 0) return own;
    for (let entry = 0; entry < this.#length; entry++) {
      const span = histograms.get(this.indexes[entry]);
      if (span) own.set(entry, span);
    }
    return own;
  }
}
