import type { ByteReader, ByteWriter } from '../../base/bytes.ts';
import { ALL_TIME } from '../../base/samples.ts';
import {
  type AppendOutcome,
  ExponentialHistogram,
  type HistogramOptions,
  isTime,
} from '../buckets/histogram.ts';
import type { Arenas } from './arenas.ts';
import { FlatBuckets } from './flat-buckets.ts';
import { FlatHead, tryAppend } from './flat-head.ts';
import { SeriesMemory } from './series-memory.ts';
import { SlidingInteriors } from './sliding-interiors.ts';

/** The store's histogram, whose samples and buckets are in an arena. It must be freed. */
export class FlatHistogram extends ExponentialHistogram {
  declare readonly buckets: FlatBuckets;
  declare readonly head: FlatHead;
  readonly memory: SeriesMemory;

  constructor(
    options: HistogramOptions,
    private readonly arenas: Arenas,
  ) {
    const memory = new SeriesMemory(arenas.withRoom());
    super(options, {
      buckets: new FlatBuckets(memory, options.sketches),
      head: new FlatHead(memory),
      cacheFor: (data) => new SlidingInteriors(data, memory),
    });
    this.memory = memory;
  }

  override get byteLength(): number {
    return this.memory.byteLength + super.byteLength;
  }

  override append(time: number, value: number): AppendOutcome {
    const { arena, address } = this.memory;
    const isNew = isTime(time) && time > this.markers.newestTime;
    return isNew && tryAppend(arena, address, time, value, true)
      ? 'stored'
      : super.append(time, value);
  }

  /** Moves to another arena, if this one is full or retired. Returns whether it did. */
  relocate(): boolean {
    const { arenas, memory } = this;
    if (!arenas.mustLeave(memory.arena, memory.byteLength)) return false;
    this.mergedWindows.forget(ALL_TIME);
    memory.moveTo(arenas.withRoom());
    return true;
  }

  free(): void {
    if (this.memory.isFreed) return;
    this.mergedWindows.forget(ALL_TIME);
    this.memory.free();
  }

  /** Saves everything except the caches. */
  save(writer: ByteWriter): void {
    for (const time of [this.expiredUntil, this.newestTime, this.sealedBefore]) writer.number(time);
    for (const part of [this.markers, this.buckets, this.head]) part.save(writer);
  }

  /** Loads into an empty histogram, which must have the sketches that were saved. */
  load(reader: ByteReader): void {
    this.expiredUntil = reader.number();
    reader.number(); // newestTime, which follows from the rest
    this.sealedBefore = reader.number();
    for (const part of [this.markers, this.buckets, this.head]) part.load(reader);
  }
}
