// A series' interiors, as a linked list. Each is referred to by its slot, since it may be moved.

import type { Span } from '../../base/samples.ts';
import type { Address } from './kernels.ts';
import * as at from './layout.ts';
import type { SeriesMemory } from './series-memory.ts';

export const TOTALS = 0;
export const BINS = 1;
export type Kind = typeof TOTALS | typeof BINS;

const MAX_INTERIORS = 16;
/** An interior serves a window whose ends are within this share of its length from its own. */
const NEAR = 1 / 6;

/** The slot of the interior that is nearest to a span, or 0 if none is near. */
export function nearestInterior(memory: SeriesMemory, kind: Kind, { start, end }: Span): Address {
  const { arena, address } = memory;
  let nearest = 0;
  let least = NEAR * (end - start);
  let slot = address + at.SERIES_INTERIORS;
  for (let interior = arena.blockIn(slot); interior !== 0; interior = arena.blockIn(slot)) {
    const distance = Math.max(
      Math.abs(arena.float(interior + at.INTERIOR_START) - start),
      Math.abs(arena.float(interior + at.INTERIOR_END) - end),
    );
    if (distance <= least && arena.integer(interior + at.INTERIOR_KIND) === kind) {
      nearest = slot;
      least = distance;
    }
    slot = interior + at.INTERIOR_NEXT;
  }
  if (nearest !== 0) arena.setInteger(arena.blockIn(nearest) + at.INTERIOR_IDLE, 0);
  return nearest;
}

/** Adds an interior with room for totals, in place of the oldest if need be. Returns its slot. */
export function addInterior(memory: SeriesMemory, kind: Kind): Address {
  const { arena, address } = memory;
  let count = 0;
  visitInteriors(memory, () => ++count < MAX_INTERIORS);
  const slot = address + at.SERIES_INTERIORS;
  const next = arena.bytes.slice(slot, slot + at.SLOT_SIZE);
  arena.setInteger(slot + at.SLOT_CAPACITY, 0);
  const interior = arena.kernels.resizeBlock(address, slot, at.INTERIOR_MERGE + at.TOTALS_SIZE);
  arena.write(interior + at.INTERIOR_NEXT, next);
  arena.setInteger(interior + at.INTERIOR_KIND, kind);
  arena.setInteger(interior + at.INTERIOR_IDLE, 0);
  return slot;
}

/** Visits each interior, newest first, and frees those for which `keeps` returns false. */
export function visitInteriors(
  { arena, address }: SeriesMemory,
  keeps: (interior: Address, slot: Address) => boolean,
): void {
  for (let slot = address + at.SERIES_INTERIORS; arena.blockIn(slot) !== 0; ) {
    const isKept = keeps(arena.blockIn(slot), slot);
    const nextSlot = arena.blockIn(slot) + at.INTERIOR_NEXT;
    if (isKept) slot = nextSlot;
    else {
      const next = arena.bytes.slice(nextSlot, nextSlot + at.SLOT_SIZE);
      arena.kernels.resizeBlock(address, slot, 0);
      arena.write(slot, next);
    }
  }
}
