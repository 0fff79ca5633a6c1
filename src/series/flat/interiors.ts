// A series' interiors, as a linked list. Each is referred to by its slot, since it may be moved.

import type { Span } from '../../base/samples.ts';
import type { Address } from './kernels.ts';
import * as at from './layout.ts';
import type { SeriesMemory } from './series-memory.ts';

export const TOTALS = 0;
export const BINS = 1;
export type Kind = typeof TOTALS | typeof BINS;

const MAX_INTERIORS = 16;
/** An interior serves a window whose ends are within this share of its length from the last one's. */
const NEAR = 1 / 6;

/** The slot of a window's interior. A new one is valid for no window, and has room for totals. */
export function interiorFor(memory: SeriesMemory, kind: Kind, window: Span): Address {
  const { arena } = memory;
  const slot = find(memory, kind, window) || add(memory, kind);
  const interior = arena.blockIn(slot);
  arena.setInteger(interior + at.INTERIOR_IDLE, 0);
  arena.setFloat(interior + at.INTERIOR_WINDOW_START, window.start);
  arena.setFloat(interior + at.INTERIOR_WINDOW_END, window.end);
  return slot;
}

/** The slot of an interior that served a window near this one, or 0. Frees any other that did. */
function find(memory: SeriesMemory, kind: Kind, { start, end }: Span): Address {
  const { arena } = memory;
  const most = NEAR * (end - start);
  let found = 0;
  visitInteriors(memory, (interior, slot) => {
    const isNear =
      arena.integer(interior + at.INTERIOR_KIND) === kind &&
      Math.abs(arena.float(interior + at.INTERIOR_WINDOW_START) - start) <= most &&
      Math.abs(arena.float(interior + at.INTERIOR_WINDOW_END) - end) <= most;
    if (!isNear) return true;
    found ||= slot;
    return found === slot;
  });
  return found;
}

/** Adds an interior, in place of the oldest if need be. Returns its slot. */
function add(memory: SeriesMemory, kind: Kind): Address {
  const { arena, address } = memory;
  let count = 0;
  visitInteriors(memory, () => ++count < MAX_INTERIORS);
  const slot = address + at.SERIES_INTERIORS;
  const next = arena.bytes.slice(slot, slot + at.SLOT_SIZE);
  arena.setInteger(slot + at.SLOT_CAPACITY, 0);
  const interior = arena.kernels.resizeBlock(address, slot, at.INTERIOR_MERGE + at.TOTALS_SIZE);
  arena.write(interior + at.INTERIOR_NEXT, next);
  arena.setInteger(interior + at.INTERIOR_KIND, kind);
  arena.setFloat(interior + at.INTERIOR_VALID_UNTIL, -Infinity);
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
