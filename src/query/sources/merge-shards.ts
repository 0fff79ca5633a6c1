// Queries every shard, and merges their responses into the order that one shard would give.

import { compareLabels } from '../../base/labels.ts';
import type { Span } from '../../base/samples.ts';
import { TimeSlice } from '../../base/time-slice.ts';
import { concatenated, sorted, type Work } from '../../base/work.ts';
import { enforceLimits } from '../../store/limits.ts';
import { checkSize } from '../../store/request/columns.ts';
import { mergePools } from '../../store/request/pools.ts';
import type {
  RawResponse,
  Selection,
  WindowRequest,
  WindowResponse,
} from '../../store/request/window-request.ts';
import type { Scope } from '../../store/shard/shard.ts';
import type { SeriesStore } from '../../store/store.ts';

/** `series` is the number of series that the request selects. */
export async function queryShards(
  store: SeriesStore,
  scope: Scope,
  request: WindowRequest,
  series: number,
  signal: AbortSignal,
): Promise<WindowResponse> {
  const { steps, limits } = request;
  checkSize(series, series * steps.count, limits);
  try {
    const parts = await store.shards.all('answer', scope, request, signal);
    return await new TimeSlice(signal).run(mergeResponses(parts, request));
  } finally {
    await enforceLimits(store);
  }
}

export function* mergeResponses(
  parts: readonly WindowResponse[],
  { steps, limits }: WindowRequest,
): Work<WindowResponse> {
  if (parts.length === 1) return parts[0];
  const columns = concatenated(parts.map((part) => part.columns));
  const pools = parts[0].pools && (yield* mergePools(parts.flatMap(({ pools = [] }) => pools)));
  const { length } = pools ?? columns;
  checkSize(length, length * steps.count, limits);
  const inDoubt = parts.flatMap((part) => part.inDoubt);
  return {
    columns: yield* sorted(columns, (a, b) => compareLabels(a.source, b.source)),
    pools,
    inDoubt: yield* sorted(inDoubt, compareLabels),
    warnings: warningsOf(parts),
  };
}

export async function queryRawSamples(
  store: SeriesStore,
  scope: Scope,
  selection: Selection,
  span: Span,
  signal: AbortSignal,
): Promise<RawResponse> {
  const parts = await store.shards.all('rawSamples', scope, selection, span, signal);
  return new TimeSlice(signal).run(mergeRawResponses(parts, selection));
}

export function* mergeRawResponses(
  parts: readonly RawResponse[],
  selection: Selection,
): Work<RawResponse> {
  const series = parts.flatMap((part) => part.series);
  const points = series.reduce((sum, { times }) => sum + times.length, 0);
  checkSize(series.length, points, selection.limits);
  return {
    series: yield* sorted(series, (a, b) => compareLabels(a.labels, b.labels)),
    warnings: warningsOf(parts),
  };
}

function warningsOf(parts: readonly { readonly warnings: readonly string[] }[]): string[] {
  return [...new Set(parts.flatMap(({ warnings }) => warnings))];
}
