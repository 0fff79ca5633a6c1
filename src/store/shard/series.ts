import type { ByteReader, ByteWriter } from '../../base/bytes.ts';
import { type Labels, labelValue, METRIC_NAME } from '../../base/labels.ts';
import { type Placement, rank } from '../../base/placement.ts';
import { enclosingSpan, type Samples, type Span } from '../../base/samples.ts';
import { SpanSet } from '../../base/span-set.ts';
import type { AppendOutcome, ReplaceOutcome } from '../../series/buckets/histogram.ts';
import type { FlatHistogram } from '../../series/flat/flat-histogram.ts';
import { PRIMARY } from './pushed-samples.ts';
import { fixedBytes } from './series-options.ts';
import { MIN_CONFIRMATIONS, type UncheckedPushes } from './unchecked-pushes.ts';

const COUNTER_NAME = /_(?:total|count|sum|bucket)$/;

/** What a series needs of the SeriesSet that holds it. */
export interface SeriesOwner {
  readonly spec: { readonly id: number; readonly isRecorded: boolean };
  bytes: number;
  reservedBytes: number;
  readonly unchecked: Map<Series, UncheckedPushes>;
  uncheckedPushesOf(series: Series): UncheckedPushes;
}

/** What a series needs of DirectAppends. */
interface RefTable {
  close(ref: number): void;
  writtenAtOf(ref: number): number;
}

export function isReleased(series: Series): boolean {
  return series.isReleased;
}

/** One cached series: its histogram, and how far its pushes are trusted. */
export class Series {
  /** Time of the oldest sample, including expired ones. */
  firstTime = Infinity;

  /** Whether a backend read has returned this series. */
  isInBackend = false;
  /** How often the backend has lacked a push that was trusted. */
  mismatches = 0;
  /** Whether this service's own rules write the series. */
  isRecorded = false;
  isReleased = false;
  /** After a failover, pushes up to this time belong to the previous replica. */
  failoverTime = -Infinity;
  /** Time of the last sample that was dropped because it came from a standby replica. */
  standbyUntil = -Infinity;
  /** Set by `attach`. */
  owner!: SeriesOwner;
  /** Memory use as of the last `updateUsage`. */
  bytes = 0;
  #confirmationsNeeded = 0;
  #writtenAt: number;
  /** Set while the samples of `#directRef` are appended without this object's knowing. */
  #directAppends: RefTable | undefined;
  #directRef = 0;
  readonly #fixedBytes: number;
  #reserved = 0;
  #expectedBytes = 0;
  #replica = PRIMARY;
  #ranking: { readonly placement: Placement; readonly before: readonly number[] } | undefined;
  #uncacheable: SpanSet | undefined;

  constructor(
    /** The `labelsJson` of its labels. */
    readonly identity: string,
    readonly labels: Labels,
    readonly histogram: FlatHistogram,
    now: number,
  ) {
    this.#writtenAt = now;
    this.#fixedBytes = fixedBytes(identity, labels);
  }

  /** Wall-clock time of the last push, or else of creation. */
  get writtenAt(): number {
    return this.#directAppends?.writtenAtOf(this.#directRef) ?? this.#writtenAt;
  }

  /** Direct appends must have stopped. */
  set writtenAt(time: number) {
    this.#writtenAt = time;
  }

  /** Pushes are skipped until the backend has confirmed this many of them in a row. */
  get confirmationsNeeded(): number {
    return this.#confirmationsNeeded;
  }

  set confirmationsNeeded(count: number) {
    if (count > 0) this.stopDirectAppends();
    this.#confirmationsNeeded = count;
  }

  get unchecked(): UncheckedPushes | undefined {
    return this.owner.unchecked.get(this);
  }

  /** Whether the backend has the series and has confirmed its pushes. */
  get isTrusted(): boolean {
    return this.isInBackend && this.confirmationsNeeded === 0;
  }

  /** Whether the metric name is that of a counter. */
  get isCounter(): boolean {
    return COUNTER_NAME.test(labelValue(this.labels, METRIC_NAME));
  }

  /** The span from the first sample to the last, including uncacheable ones. */
  get lifetime(): Span {
    const floats = { start: this.firstTime, end: this.histogram.newestTime };
    return this.#uncacheable ? enclosingSpan(floats, this.#uncacheable.enclosing) : floats;
  }

  /** The cluster members that rank before this node as owners of the series. */
  ownersBefore(placement: Placement): readonly number[] {
    if (this.#ranking?.placement !== placement) {
      const places = rank(placement, this.identity);
      this.#ranking = { placement, before: places.slice(0, places.indexOf(placement.self)) };
    }
    return this.#ranking.before;
  }

  startDirectAppends(table: RefTable, ref: number): void {
    this.#directAppends = table;
    this.#directRef = ref;
  }

  stopDirectAppends(): void {
    this.#writtenAt = this.writtenAt;
    this.#directAppends?.close(this.#directRef);
    this.#directAppends = undefined;
  }

  attach(owner: SeriesOwner, expectedBytes: number): void {
    this.stopDirectAppends();
    this.owner = owner;
    this.#expectedBytes = expectedBytes;
    this.bytes = this.#reserved = 0;
    this.updateUsage(true);
  }

  /** Updates the owner's memory totals, and finds room to grow. Call it after using the histogram. */
  updateUsage(isGrowing = this.#reserved > this.bytes): void {
    if (this.isReleased || this.histogram.relocate()) this.stopDirectAppends();
    const fixed = this.#fixedBytes;
    const bytes = this.isReleased ? 0 : fixed + this.histogram.byteLength;
    const reserved =
      isGrowing && !this.isReleased ? Math.max(bytes, fixed + this.#expectedBytes) : bytes;
    this.owner.bytes += bytes - this.bytes;
    this.owner.reservedBytes += reserved - this.#reserved;
    this.bytes = bytes;
    this.#reserved = reserved;
  }

  /** HA deduplication: accepts the primary, and another only once the current replica is quiet. */
  acceptsReplica(replica: string, now: number, maxLag: number): boolean {
    if (replica === this.#replica || replica === PRIMARY) return true;
    const { interval, newestTime } = this.histogram;
    const isFirst = this.#replica === PRIMARY && newestTime === -Infinity;
    return isFirst || now - this.writtenAt > interval + maxLag;
  }

  /** Makes `replica` the current one, and returns whether that is a change. */
  switchReplica(replica: string): boolean {
    if (replica === this.#replica) return false;
    const { interval, newestTime } = this.histogram;
    this.#replica = replica;
    // Replicas scrape at different moments, and the same scrape must not count twice.
    this.failoverTime = newestTime + interval / 2;
    return true;
  }

  /** Whether the replica's next samples can be appended without failover checks. */
  canAppendDirectly(replica: string): boolean {
    const { interval, newestTime, head } = this.histogram;
    return (
      replica === this.#replica &&
      interval > 0 &&
      newestTime > this.failoverTime &&
      newestTime === head.timeBeforeNewest(0)
    );
  }

  append(time: number, value: number, isStale: boolean): AppendOutcome {
    const outcome = isStale ? this.histogram.markStale(time) : this.histogram.append(time, value);
    if (outcome === 'stored' && time < this.firstTime) this.firstTime = time;
    return outcome;
  }

  /** Replaces the samples of a span, and its stale markers if they are given. */
  replace(span: Span, samples: Samples, staleTimes?: readonly number[]): ReplaceOutcome {
    if (staleTimes) this.histogram.markers.replace(span, staleTimes);
    const outcome = this.histogram.replace(span, samples);
    if (!this.canAppendDirectly(this.#replica)) this.stopDirectAppends();
    return outcome;
  }

  /** Records a span that has native histograms, or two samples at one time. */
  recordUncacheable(span: Span): void {
    this.#uncacheable ??= new SpanSet();
    this.#uncacheable.add(span);
  }

  hasUncacheable(span: Span): boolean {
    return this.#uncacheable?.overlaps(span) ?? false;
  }

  hasExpiredSamples(span: Span): boolean {
    return span.start <= this.histogram.expiredUntil && span.end >= this.firstTime;
  }

  save(writer: ByteWriter): void {
    for (const time of [this.firstTime, this.writtenAt, this.failoverTime]) writer.number(time);
    const isDistrusted = this.confirmationsNeeded > 0;
    writer.varint((this.isInBackend ? 1 : 0) | (isDistrusted ? 2 : 0) | (this.isRecorded ? 4 : 0));
    writer.text(this.#replica);
    const { unchecked } = this;
    for (const spans of [this.#uncacheable?.spans ?? [], unchecked ? [unchecked.span] : []]) {
      writer.list(spans, ({ start, end }) => {
        writer.number(start);
        writer.number(end);
      });
    }
    this.histogram.save(writer);
  }

  /**
   * Loads saved state into a new series, which must have the sketches that it was saved with.
   * Returns the spans in which it may lack pushed samples.
   */
  load(reader: ByteReader): Span[] {
    const readSpans = () => reader.list(() => ({ start: reader.number(), end: reader.number() }));
    this.firstTime = reader.number();
    this.writtenAt = reader.number();
    this.failoverTime = reader.number();
    const flags = reader.varint();
    this.isInBackend = (flags & 1) > 0;
    this.confirmationsNeeded = flags & 2 ? MIN_CONFIRMATIONS : 0;
    this.isRecorded = (flags & 4) > 0;
    this.#replica = reader.text();
    // standbyUntil is not stored, so assume that any gap before a failover had dropped samples.
    this.standbyUntil = Infinity;
    for (const span of readSpans()) this.recordUncacheable(span);
    const lacking = readSpans();
    this.histogram.load(reader);
    return lacking;
  }
}
