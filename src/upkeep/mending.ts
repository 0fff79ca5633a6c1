import type { Reading, ReadSeries } from '../backend/reading.ts';
import { Turns } from '../model/turns.ts';
import { type Evidence, type MendReport, noChanges } from '../shard/mend.ts';
import { enforceLimits } from '../store/memory.ts';
import type { CachedSelector } from '../store/selector.ts';
import type { SeriesStore } from '../store/store.ts';

/** A shard is given this much at a time, and then the limits are enforced. */
const PIECE_SERIES = 256;
const PIECE_SAMPLES = 100_000;

type Read = Pick<Evidence, 'span' | 'wanted' | 'isHistory' | 'settled' | 'readAt'>;
export type Mended = Omit<MendReport, 'news'>;

/** Makes a holding agree with the backend. It stops early if the selector lets the holding go. */
export async function mend(
  store: SeriesStore,
  selector: CachedSelector,
  reading: Reading,
  read: Read,
): Promise<Mended> {
  const { holding } = selector;
  const { coverage, id } = holding;
  const { series: all, showsStaleness } = reading;
  const found = store.placement
    ? new Map([...all].filter(([identity]) => store.owns(identity)))
    : all;
  coverage.showsStaleness &&= showsStaleness;
  // It was empty for as far back as it was read, which an import would have changed.
  if (holding.isEmpty && all.size > 0 && coverage.from < read.span.start)
    coverage.retreat(read.span.start);

  holding.hasSeriesElsewhere ||= found.size < all.size;

  const evidence = (): Evidence => ({
    ...read,
    showsStaleness,
    now: store.options.now(),
    due: coverage.expectedAt(read.readAt),
    checked: { start: coverage.from, end: coverage.checkedUntil },
    finalUntil: coverage.final.end,
  });
  const sum: Mended = noChanges();
  const turns = new Turns();
  const take = async ({ repaired, changed, muted, newcomer, news }: MendReport) => {
    coverage.hear(news, read.readAt);
    sum.repaired += repaired;
    sum.changed += changed;
    sum.muted ??= muted;
    sum.newcomer = newcomer ?? sum.newcomer;
    await enforceLimits(store);
    if (turns.isOver) await turns.next();
  };
  const work = store.shards.split(found).map(async (share, shard) => {
    const link = store.shards.links[shard];
    for (const piece of piecesOf(share))
      if (selector.holding === holding)
        await take(await link.call('mendFound', id, evidence(), piece));
    if (selector.holding === holding)
      await take(await link.call('mendOthers', id, evidence(), new Set(share.keys())));
  });
  await Promise.all(work);
  return sum;
}

function* piecesOf(all: ReadonlyMap<string, ReadSeries>): Generator<Map<string, ReadSeries>> {
  let [piece, samples] = [new Map<string, ReadSeries>(), 0];
  for (const [identity, series] of all) {
    piece.set(identity, series);
    samples += series.times.length;
    if (piece.size < PIECE_SERIES && samples < PIECE_SAMPLES) continue;
    yield piece;
    [piece, samples] = [new Map(), 0];
  }
  if (piece.size > 0) yield piece;
}
