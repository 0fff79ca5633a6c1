import type { Coverage } from './coverage.ts';
import type { Series } from './series.ts';

/** Whether these series have all their samples up to `due`, by reads or else by pushes. */
export function isFresh(due: number, coverage: Coverage, series: Iterable<Series>): boolean {
  const { readUntil, pushedUntil, pushesCountFrom } = coverage;
  if (readUntil >= due) return true;
  if (pushedUntil < due || readUntil < pushesCountFrom) return false;
  // A sender's shards run apart, so one series' progress proves nothing of another's.
  for (const one of series) if (isOverdue(one, due, coverage)) return false;
  return true;
}

function isOverdue({ histogram }: Series, due: number, { checkedUntil }: Coverage): boolean {
  const { newestTime, interval, markers } = histogram;
  if (newestTime + interval >= due) return false;
  const hasEnded =
    markers.latest(Infinity) === newestTime || newestTime + 2 * interval < checkedUntil;
  return !hasEnded;
}
