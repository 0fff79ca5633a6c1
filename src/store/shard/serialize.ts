// Saves a shard's series for a snapshot, and restores them.
// A series is its set's id, its labels as JSON, and a block with its sketches' names and its state.

import { ByteReader, ByteWriter, pack } from '../../base/bytes.ts';
import { labelsFrom } from '../../base/labels.ts';
import { FlatHistogram } from '../../series/flat/flat-histogram.ts';
import type { SketchName } from '../../sketch/table.ts';
import type { SavedLoss } from './losses.ts';
import { Series } from './series.ts';
import type { Shard } from './shard.ts';

/** The size of one piece of a snapshot: about a millisecond's work. */
const PIECE_BYTES = 128 * 1024;

export interface SavedSeries {
  readonly setId: number;
  readonly identity: string;
  readonly state: Uint8Array;
}

/** Notes which series exist now, for `saveSome`. */
export function beginSaving(shard: Shard): void {
  shard.saving = piecesOf([...shard.allSeries()], shard);
}

/** Encodes the next few series in their current state. Undefined after the last. */
export function saveSome(shard: Shard): Uint8Array | undefined {
  if (!shard.saving) throw new Error('the worker was replaced');
  return shard.saving.next().value;
}

export function endSaving(shard: Shard): void {
  shard.saving = undefined;
}

export function savedLosses(shard: Shard): SavedLoss[] {
  return shard.losses.save();
}

/** Restores saved series, and returns how many of them match no selector. */
export function restore(shard: Shard, saved: readonly SavedSeries[]): number {
  return saved.filter((series) => !restoreSeries(shard, series)).length;
}

/** Returns whether a selector takes the series. Standalone, labels decide: selectors may change. */
function restoreSeries(shard: Shard, { setId, identity, state }: SavedSeries): boolean {
  const { isBacked } = shard.options;
  const labels = labelsFrom(JSON.parse(identity));
  const matching = shard.sets.filter((set) =>
    isBacked ? set.spec.id === setId : set.selects(labels),
  );
  if (matching[0]?.series.has(identity)) return true;
  const reader = new ByteReader(state);
  const sketches = reader.list(() => shard.optionsFactory.sketchNamed(reader.text() as SketchName));
  if (matching.length === 0) {
    if (isBacked) return false;
    const histogram = new FlatHistogram({ retention: 1, sketches }, shard.arenas);
    const dropped = new Series(identity, labels, histogram, 0);
    for (const span of [...dropped.load(reader), dropped.lifetime])
      shard.recordLoss('removed', labels, span);
    histogram.free();
    return false;
  }
  const [[set], options] = [matching, shard.optionsFor(matching)];
  const series = set.create(identity, labels, { ...options, sketches }, 0);
  for (const span of series.load(reader)) {
    if (isBacked) set.uncheckedPushesOf(series).recordTaken(span, 0);
    // Format 1 stored the spans of late samples with the series.
    else shard.recordLoss('late', labels, span);
  }
  series.histogram.reconfigure(options);
  series.updateUsage();
  return true;
}

function* piecesOf(all: readonly Series[], { optionsFactory }: Shard): Generator<Uint8Array> {
  const piece = new ByteWriter();
  for (const series of all) {
    if (series.isReleased) continue;
    piece.varint(series.owner.spec.id);
    piece.text(series.identity);
    const names = series.histogram.buckets.sketches.map((sketch) => optionsFactory.nameOf(sketch));
    const state = pack((writer) => {
      writer.list(names, (name) => writer.text(name));
      series.save(writer);
    });
    piece.block(state);
    if (piece.length < PIECE_BYTES) continue;
    yield piece.copy();
    piece.length = 0;
  }
  if (piece.length > 0) yield piece.copy();
}
