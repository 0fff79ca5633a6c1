// Finds the size setting at which a summary best fills a budget of bytes.

export interface SizeRange {
  readonly min: number;
  readonly max: number;
  /** The first size to try. */
  readonly start: number;
}

/** A summary that takes this share of the budget is near enough, since each try is a whole build. */
const FULL = 0.95;
const MAX_TRIES = 6;

/** The largest summary found that fits, with its size. Throws if the least size does not fit. */
export function largestWithin<Summary extends { readonly bytes: number }>(
  budget: number,
  { min, max, start }: SizeRange,
  build: (size: number) => Summary,
): { size: number; summary: Summary } {
  let best: { size: number; summary: Summary } | undefined;
  let [low, high] = [min, max];
  for (let size = start, tries = 1; low <= high && !(best && tries > MAX_TRIES); tries++) {
    const summary = build(size);
    const { bytes } = summary;
    // A summary that has stopped growing is exact, or as fine as it can be.
    const hasStopped = bytes === best?.summary.bytes && size >= 2 * best.size;
    if (bytes > budget) high = size - 1;
    else [best, low] = [{ size, summary }, size + 1];
    if (hasStopped || (bytes <= budget && bytes >= FULL * budget)) break;
    // Bytes often grow more slowly than the size, so later steps are longer.
    const guess = Math.round(size * (((1 + FULL) / 2) * (budget / bytes)) ** Math.min(tries, 2));
    size = guess >= low && guess <= high ? guess : Math.round(Math.sqrt(low * high));
  }
  if (!best) throw new Error(`no summary fits in ${budget} bytes`);
  return best;
}
