import type { ByteReader, ByteWriter } from '../model/bytes.ts';
import type { Labels } from '../model/labels.ts';
import { type Placement, rank } from '../model/placement.ts';
import { hullOf, type Span } from '../model/samples.ts';
import { SpanSet } from '../model/span-set.ts';
import type { AppendOutcome, ExponentialHistogram } from '../window/histogram.ts';
import { PRIMARY } from './delivery.ts';
import type { Inbox } from './inbox.ts';
import { fixedBytes } from './series-shape.ts';
import type { Shelf } from './shelf.ts';

export class Series {
  /** The time of its oldest sample, expired ones included. */
  firstTime = Infinity;

  /** Whether the backend has shown it. */
  isConfirmed = false;
  /** Its pushes are dropped until the backend shows it. */
  isMuted = false;
  isReleased = false;
  /** Pushes up to this time are the previous replica's to give. */
  takesAfter = -Infinity;
  /** Set by the shelf that makes it. */
  shelf!: Shelf;
  /** As of the last `recount`. */
  bytes = 0;
  readonly #histogram: ExponentialHistogram;
  #writtenAt: number;
  /** Set while its newest samples may be waiting there. */
  #inbox: Inbox | undefined;
  #slot = 0;
  #claim = 0;
  #grownBytes = 0;
  #replica = PRIMARY;
  #ranking: { readonly placement: Placement; readonly seniors: readonly number[] } | undefined;
  #uncacheable: SpanSet | undefined;
  #tooLate: SpanSet | undefined;

  constructor(
    /** Its `labelsJson`. */
    readonly identity: string,
    readonly labels: Labels,
    histogram: ExponentialHistogram,
    now: number,
  ) {
    this.#histogram = histogram;
    this.#writtenAt = now;
  }

  get histogram(): ExponentialHistogram {
    this.#collect();
    return this.#histogram;
  }

  /** The wall-clock time of its last push, or else of its creation. */
  get writtenAt(): number {
    this.#collect();
    return this.#writtenAt;
  }

  set writtenAt(time: number) {
    this.#collect();
    this.#writtenAt = time;
  }

  /** From its first sample to its last, of either kind. */
  get lifetime(): Span {
    return hullOf(
      { start: this.firstTime, end: this.histogram.newestTime },
      this.#uncacheable?.hull,
    );
  }

  /** The members that come before this node in its ranking. */
  seniorsIn(placement: Placement): readonly number[] {
    if (this.#ranking?.placement !== placement) {
      const places = rank(placement, this.identity);
      this.#ranking = { placement, seniors: places.slice(0, places.indexOf(placement.self)) };
    }
    return this.#ranking.seniors;
  }

  waitAt(inbox: Inbox, slot: number): void {
    this.#inbox = inbox;
    this.#slot = slot;
  }

  settleIn(shelf: Shelf, grownBytes: number): void {
    this.#collect();
    this.shelf = shelf;
    this.#grownBytes = grownBytes;
    this.bytes = this.#claim = 0;
    this.recount(true);
  }

  /** Brings its shelf's sums up to date. Call it after any use of the histogram. */
  recount(isGrowing = this.#claim > this.bytes): void {
    this.#collect();
    const fixed = fixedBytes(this.identity, this.labels);
    const bytes = this.isReleased ? 0 : fixed + this.histogram.byteLength;
    const claim = isGrowing && !this.isReleased ? Math.max(bytes, fixed + this.#grownBytes) : bytes;
    this.shelf.bytes += bytes - this.bytes;
    this.shelf.claimed += claim - this.#claim;
    this.bytes = bytes;
    this.#claim = claim;
  }

  /** Of an HA pair it follows the primary, and another only once the one it follows is quiet. */
  follows(replica: string, now: number, maxLag: number): boolean {
    if (replica === this.#replica) return true;
    const { interval, newestTime } = this.histogram;
    const isEmpty = newestTime === -Infinity;
    if (replica !== PRIMARY && !isEmpty && now - this.writtenAt <= interval + maxLag) return false;
    this.#replica = replica;
    // Replicas scrape at different moments, and the same scrape must not count twice.
    this.takesAfter = newestTime + interval / 2;
    return true;
  }

  /** Whether that replica's next samples need only be appended. */
  isInStepWith(replica: string): boolean {
    const { interval, newestTime } = this.histogram;
    return (
      replica === this.#replica && !this.isMuted && interval > 0 && newestTime >= this.takesAfter
    );
  }

  append(time: number, value: number, isStale: boolean): AppendOutcome {
    const outcome = isStale ? this.histogram.markStale(time) : this.histogram.append(time, value);
    if (outcome === 'stored' && time < this.firstTime) this.firstTime = time;
    if (outcome === 'too_old' && !isStale) this.#noteTooOld({ start: time, end: time });
    return outcome;
  }

  /** Native histograms, or two samples at one time. */
  noteUncacheable(span: Span): void {
    this.#uncacheable ??= new SpanSet();
    this.#uncacheable.add(span);
  }

  hasUncacheable(span: Span): boolean {
    return this.#uncacheable?.overlaps(span) ?? false;
  }

  hasDroppedSamples(span: Span): boolean {
    const expired = span.start <= this.histogram.expiredUntil && span.end >= this.firstTime;
    return expired || (this.#tooLate?.overlaps(span) ?? false);
  }

  /** It now holds all that the backend does in this span. */
  noteMended(span: Span): void {
    this.#tooLate?.remove(span);
  }

  save(writer: ByteWriter): void {
    for (const time of [this.firstTime, this.writtenAt, this.takesAfter]) writer.number(time);
    writer.varint(Number(this.isConfirmed) + 2 * Number(this.isMuted));
    writer.text(this.#replica);
    for (const set of [this.#uncacheable, this.#tooLate]) {
      writer.list(set?.spans ?? [], ({ start, end }) => {
        writer.number(start);
        writer.number(end);
      });
    }
    this.histogram.save(writer);
  }

  /** It must be new, and have the sketches that it was saved with. */
  load(reader: ByteReader): void {
    const readSpans = () => reader.list(() => ({ start: reader.number(), end: reader.number() }));
    [this.firstTime, this.writtenAt, this.takesAfter] = [
      reader.number(),
      reader.number(),
      reader.number(),
    ];
    const flags = reader.varint();
    [this.isConfirmed, this.isMuted] = [(flags & 1) > 0, (flags & 2) > 0];
    this.#replica = reader.text();
    for (const span of readSpans()) this.noteUncacheable(span);
    for (const span of readSpans()) this.#noteTooLate(span);
    this.histogram.load(reader);
  }

  #collect(): void {
    const inbox = this.#inbox;
    if (!inbox) return;
    this.#inbox = undefined;
    inbox.close(this.#slot);
  }

  /** Most old samples are a batch sent again. One is a loss if no bucket can have held it. */
  #noteTooOld(instant: Span): void {
    if (this.hasDroppedSamples(instant) || this.histogram.countIn(instant).high > 0) return;
    this.#noteTooLate(instant);
  }

  #noteTooLate(span: Span): void {
    this.#tooLate ??= new SpanSet();
    this.#tooLate.add(span);
  }
}
