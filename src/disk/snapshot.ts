// A snapshot is a header, pieces of series, and a footer. Series are saved while writes go on: each
// holds at least what the header's coverage says, and any newer samples do no harm.
// A frame's first byte gives its kind. The header and footer are JSON (see base/json.ts).

import { ByteReader } from '../base/bytes.ts';
import { fromJson, toJson } from '../base/json.ts';
import type { Span } from '../base/samples.ts';
import type { Ingester, StorageRules } from '../ingest/push/ingester.ts';
import { total } from '../sketch/common/value-counts.ts';
import type { SketchSizes } from '../sketch/table.ts';
import { enforceLimits } from '../store/limits.ts';
import type { SavedCoverage } from '../store/selectors/coverage.ts';
import type { CachedSelector } from '../store/selectors/selector.ts';
import type { SavedLoss } from '../store/shard/losses.ts';
import type { SavedSeries } from '../store/shard/serialize.ts';
import type { SeriesStore } from '../store/store.ts';
import { FrameReader } from './frames.ts';

const [HEADER, SERIES, FOOTER] = [1, 2, 3];

/** Where stored data came from, and the sketch sizes that it was built with. */
export interface Provenance {
  /** A digest of the backend and the tenant, or null when standalone. */
  readonly source: string | null;
  readonly sketchSizes: SketchSizes;
}

interface SavedSelector
  extends Pick<CachedSelector, 'spec' | 'origin' | 'text' | 'uses' | 'usedAt' | 'isAmbiguous'> {
  readonly setId: number;
  readonly coverage: SavedCoverage;
  /** Earlier versions store none of these four. */
  readonly holderSetIds?: readonly number[];
  readonly isImplied?: boolean;
  readonly keptUntil?: number;
  readonly shortestWindow?: number;
}

export interface SnapshotHeader extends Provenance {
  readonly rules: Pick<StorageRules, 'externalLabels' | 'keepsNaN'>;
  readonly selectors: readonly SavedSelector[];
}

interface SnapshotFooter {
  readonly pieces: number;
  /** The cluster's members, if there is one. */
  readonly members?: readonly string[];
  /** Series sets that were released, wholly or in part, while the snapshot was being written. */
  readonly releasedSetIds: readonly number[];
  /** Standalone only. */
  readonly losses?: readonly SavedLoss[];
  /** Format 1 has this instead of `losses`: the spans in which each selector lost series. */
  readonly dropped?: readonly { readonly text: string; readonly spans: readonly Span[] }[];
}

export async function* snapshotOf(
  store: SeriesStore,
  ingester: Ingester,
  provenance: Provenance,
): AsyncGenerator<Uint8Array[]> {
  const { shards, selectors } = store;
  const { externalLabels, keepsNaN } = ingester.rules;
  const before = selectors.map((selector) => {
    const { state, holders } = selector;
    return { selector, state, holders };
  });
  const header: SnapshotHeader = {
    ...provenance,
    rules: { externalLabels, keepsNaN },
    selectors: selectors.map(saveSelector),
  };
  try {
    await shards.all('beginSaving');
    yield jsonFrame(HEADER, header);
    let pieces = 0;
    for (const link of shards.links)
      for (let piece = await link.call('saveSome'); piece; piece = await link.call('saveSome')) {
        pieces++;
        yield [Uint8Array.of(SERIES), piece];
      }
    const losses = [...store.losses.save(), ...(await shards.all('savedLosses')).flat()];
    const releasedSetIds = before
      .filter(
        ({ selector, state, holders }) => selector.state !== state || selector.holders !== holders,
      )
      .map(({ state }) => state.id);
    const members = store.placement?.members;
    yield jsonFrame(FOOTER, { pieces, losses, members, releasedSetIds } satisfies SnapshotFooter);
  } finally {
    shards.tell('endSaving');
  }
}

/** A snapshot's header, or undefined if it is damaged. */
export async function readHeader(file: string): Promise<SnapshotHeader | undefined> {
  for await (const payload of new FrameReader(file).payloads())
    return payload[0] === HEADER ? decodeJsonFrame(payload) : undefined;
  return undefined;
}

export interface Loaded {
  readonly isWhole: boolean;
  /** How many stored series no longer match any selector. */
  readonly unwanted: number;
}

/** Loads a snapshot. With a backend it adds the saved selectors, and empties incomplete ones. */
export async function loadSnapshot(
  file: string,
  header: SnapshotHeader | undefined,
  store: SeriesStore,
): Promise<Loaded> {
  const { shards, options } = store;
  const restored = options.isBacked
    ? (header?.selectors ?? []).map((saved) => restoreSelector(saved, store))
    : [];
  const setIds = new Map(restored.map(({ saved, state }) => [saved.setId, state.id]));
  for (const { saved, selector } of restored) {
    const holders = restored.filter((other) => saved.holderSetIds?.includes(other.saved.setId));
    if (holders.length > 0)
      store.setHolders(
        selector,
        holders.map((one) => one.selector),
        saved.isImplied ?? false,
      );
  }
  const reader = new FrameReader(file);
  let footer: SnapshotFooter | undefined;
  let [pieces, unwanted] = [0, 0];
  for await (const payload of reader.payloads()) {
    if (payload[0] === FOOTER) footer = decodeJsonFrame(payload);
    if (payload[0] !== SERIES) continue;
    pieces++;
    const all = decodeSeriesFrame(payload, setIds);
    const shareOf = (shard: number) =>
      all.filter(({ identity }) => shards.ownerOf(identity) === shard);
    unwanted += total(
      await Promise.all(shards.links.map((link, shard) => link.call('restore', shareOf(shard)))),
    );
    await enforceLimits(store);
  }

  const isIntact = !reader.isDamaged && reader.tornAt === undefined;
  const isWhole = isIntact && header !== undefined && footer?.pieces === pieces;
  const now = options.now();
  for (const { saved, selector, state } of restored) {
    if (selector.state !== state) continue;
    if (isWhole && !footer?.releasedSetIds.includes(saved.setId))
      state.coverage.load(saved.coverage, now);
    // A damaged snapshot would give some series their samples past retention, and others none.
    else store.empty(selector, isWhole);
    state.coverage.forgetBefore(now - selector.seriesOptions.retention);
  }
  if (store.placement) store.place(store.placement, footer?.members);
  store.losses.load(footer?.losses ?? []);
  for (const { text, spans } of footer?.dropped ?? []) {
    const { matchers = [] } = header?.selectors.find((saved) => saved.text === text)?.spec ?? {};
    const labels = matchers.filter(({ operator, value }) => operator === '=' && value !== '');
    if (spans.length > 0) store.losses.add({ cause: 'unknown', labels }, ...spans);
  }
  return { isWhole, unwanted: options.isBacked ? 0 : unwanted };
}

function saveSelector(selector: CachedSelector): SavedSelector {
  const { spec, origin, text, uses, usedAt, isAmbiguous, isImplied, keptUntil, state } = selector;
  return {
    ...{ spec, origin, text, uses, usedAt, isAmbiguous, isImplied, keptUntil },
    shortestWindow: selector.askedWindows.shortest,
    setId: state.id,
    holderSetIds: selector.holders.map((holder) => holder.state.id),
    coverage: state.coverage.save(),
  };
}

function restoreSelector(saved: SavedSelector, store: SeriesStore) {
  const { spec, origin, uses, usedAt, isAmbiguous, keptUntil = -Infinity } = saved;
  const selector = Object.assign(store.add(spec, origin), { uses, usedAt, isAmbiguous, keptUntil });
  selector.askedWindows.restore(saved.shortestWindow ?? Infinity);
  // Emptying tells the shards that the selector takes no pushes.
  if (isAmbiguous) store.empty(selector);
  return { saved, selector, state: selector.state };
}

/** `setIds` maps the saved ids of series sets to the current ones. */
function decodeSeriesFrame(payload: Buffer, setIds: ReadonlyMap<number, number>): SavedSeries[] {
  // A copy, because a view would take all of the frame reader's buffer to a worker.
  const piece = new Uint8Array(payload.subarray(1));
  const reader = new ByteReader(piece);
  const saved: SavedSeries[] = [];
  while (reader.offset < piece.length) {
    const setId = setIds.get(reader.varint()) ?? -1;
    saved.push({ setId, identity: reader.text(), state: reader.block() });
  }
  return saved;
}

function jsonFrame(type: number, value: unknown): Uint8Array[] {
  return [Uint8Array.of(type), Buffer.from(toJson(value))];
}

function decodeJsonFrame<Value>(payload: Buffer): Value {
  return fromJson(payload.toString('utf8', 1));
}
