import { ApiError } from '../base/errors.ts';
import { labelsJson } from '../base/labels.ts';
import { ownersOf, type Placement } from '../base/placement.ts';
import type { Ingester } from '../ingest/push/ingester.ts';
import { encodeBatch } from '../remote/wire/encode-write.ts';
import { KeyTable } from '../remote/wire/key-table.ts';
import { NOT_FOUND } from '../remote/wire/layout.ts';
import type { WriteBatch } from '../remote/wire/write-batch.ts';
import { droppedCount, type IngestReport, timesOf } from '../store/shard/pushed-samples.ts';
import type { SeriesStore } from '../store/store.ts';
import type { Cluster, View } from './cluster.ts';

const MAX_KNOWN_BYTES = 256 * 2 ** 20;
/** Bytes per forwarded request. A 2.0 write may grow a lot when it is re-encoded as 1.0. */
const PART_BYTES = 8 * 2 ** 20;
const SAMPLE_BYTES = 18;

/** Sends each series of a write to its other owners. */
export class Forwarder {
  readonly counts = { samples: 0, failures: 0 };
  /** By series: an index into `#ownerSets`. */
  #known = new KeyTable();
  #ownerSets: (readonly number[])[] = [];
  #setIndexes = new Map<string, number>();
  /** The `refs.generation` that `#known` is for. It changes with the members or the selectors. */
  #generation = -1;

  constructor(
    private readonly cluster: Cluster,
    private readonly store: SeriesStore,
    private readonly ingester: Ingester,
  ) {}

  /**
   * Writes a batch here and to its other owners. Standalone, it rejects unless every owner has it.
   * With a backend, an owner that misses recent samples reads them from there.
   */
  async write(
    batch: WriteBatch,
    isRecorded: boolean,
    writeHere: () => Promise<IngestReport>,
  ): Promise<IngestReport> {
    const { cluster } = this;
    const { isBacked, now, timing } = this.store.options;
    if (!isBacked && batch.sampleCount > 0) await cluster.ensureInitialMembers();
    if (!isBacked && cluster.view.peers.some((peer) => peer?.problem)) await cluster.pollPeers();
    const { view } = cluster;
    let dropped = 0;
    const sends = this.#split(batch, view).map(async (entries, index) => {
      const peer = view.peers[index];
      if (!peer || entries.length === 0) return undefined;
      try {
        if (peer.problem) {
          const message = `${peer.name} owns some of the series, and is down: ${peer.problem}`;
          throw new ApiError('unavailable', message);
        }
        let fault: string | undefined;
        for (const part of partsOf(batch, entries)) {
          const reply = await peer.write(encodeBatch(batch, part), view.digest, isRecorded);
          dropped += reply.dropped;
          fault ??= reply.fault;
        }
        for (const entry of entries) this.counts.samples += batch.sampleCountAt(entry);
        return fault;
      } catch (error) {
        this.counts.failures++;
        // Old samples would be found only by the next verification, so the sender must retry.
        const { times, sampleOffsets: offsets } = batch;
        const isOld = (entry: number) =>
          timesOf(times, offsets[entry], offsets[entry + 1], undefined).start <
          now() - timing.reconcileOverlap;
        if (isBacked && !entries.some(isOld)) return undefined;
        throw error;
      }
    });
    // Wait for all, even if one fails, because the caller reuses the batch.
    const own = writeHere();
    await Promise.allSettled([own, ...sends]);
    const [report, faults] = await Promise.all([own, Promise.all(sends)]);
    if (!isBacked && cluster.view !== view)
      throw new ApiError('unavailable', 'the members changed during the write');
    report.fault ??= faults.find((fault) => fault !== undefined);
    // Every owner of a dropped sample counts it, so divide by the number of copies.
    const here = droppedCount(report);
    const copies = Math.min(view.placement.replicas, view.peers.length);
    report.droppedElsewhere = Math.ceil((here + dropped) / copies) - here;
    return report;
  }

  /** The entries that go to each member. */
  #split(batch: WriteBatch, { placement }: View): number[][] {
    const { generation } = this.store.refs;
    if (this.#generation !== generation || this.#known.bytes > MAX_KNOWN_BYTES) {
      [this.#known, this.#ownerSets, this.#setIndexes] = [new KeyTable(), [], new Map()];
      this.#generation = generation;
    }
    const parts = placement.members.map((): number[] => []);
    for (let entry = 0; entry < batch.seriesCount; entry++) {
      let set = this.#known.get(batch, entry);
      if (set === NOT_FOUND) {
        set = this.#indexOf(this.#ownersOf(batch.keyAt(entry), placement));
        this.#known.add(batch, entry, set);
      }
      for (const member of this.#ownerSets[set]) parts[member].push(entry);
    }
    return parts;
  }

  #ownersOf(key: Buffer, placement: Placement): number[] {
    const { selectors, options } = this.store;
    const { labels, fault } = this.ingester.labelsOf(key);
    if (fault) return [];
    // Any member may hold a subquery that a late sample changes.
    if (selectors.some((selector) => selector.hasInput(labels)))
      return [...placement.members.keys()];
    // Standalone, the owners decide, since their selectors may differ from this node's.
    const isWanted =
      !options.isBacked ||
      selectors.some((selector) => !selector.spec.subquerySpec && selector.selects(labels));
    return isWanted ? ownersOf(placement, labelsJson(labels)) : [];
  }

  #indexOf(owners: number[]): number {
    const name = owners.sort((a, b) => a - b).join();
    const index = this.#setIndexes.get(name) ?? this.#ownerSets.push(owners) - 1;
    this.#setIndexes.set(name, index);
    return index;
  }
}

function* partsOf(batch: WriteBatch, entries: readonly number[]): Generator<number[]> {
  let [first, bytes] = [0, 0];
  for (const [i, entry] of entries.entries()) {
    bytes += batch.keyLengthAt(entry) + SAMPLE_BYTES * batch.sampleCountAt(entry);
    if (bytes < PART_BYTES && i < entries.length - 1) continue;
    yield entries.slice(first, i + 1);
    [first, bytes] = [i + 1, 0];
  }
}
