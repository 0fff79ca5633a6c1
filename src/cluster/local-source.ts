// One node's part of a query: the series whose first owner, of those not excluded, is this node.

import { ApiError } from '../base/errors.ts';
import type { Labels } from '../base/labels.ts';
import type { Span } from '../base/samples.ts';
import { TimeSlice } from '../base/time-slice.ts';
import type { Aggregation } from '../promql/ast.ts';
import { REDUCTIONS } from '../query/operators/aggregations.ts';
import { withoutName } from '../query/operators/naming.ts';
import { type Scope, seriesLike } from '../query/operators/scope.ts';
import { checkParameters, windowFunction } from '../series/functions/table.ts';
import { checkSize } from '../store/request/columns.ts';
import {
  type MatcherSet,
  type RawResponse,
  type Selection,
  type SeriesSource,
  spanOf,
  type WindowRequest,
  type WindowResponse,
} from '../store/request/window-request.ts';
import type { SeriesStore } from '../store/store.ts';
import type { Cluster } from './cluster.ts';
import type { TrackedResponse } from './results.ts';
import { SentSketches, type TrackingRequest } from './tracking.ts';

/** Each method takes the caller's view, and rejects if this node's differs at any point. */
export class LocalSource {
  readonly #sent = new SentSketches();

  constructor(
    private readonly cluster: Cluster,
    private readonly store: SeriesStore,
    private readonly cache: SeriesSource,
  ) {}

  answer(
    view: string,
    { tracking, ...request }: WindowRequest & { readonly tracking?: TrackingRequest },
    signal: AbortSignal,
  ): Promise<TrackedResponse> {
    return this.#inView(view, spanOf(request), async () => {
      const { call } = request;
      // Throws if a peer names a function that this node does not have.
      if (call) checkParameters(windowFunction(call.name), call.scalars);
      checkSize(1, request.steps.count, request.limits);
      const response = await this.cache.answer(request, signal);
      const { pools } = response;
      if (!(pools && tracking && call))
        return { ...response, columns: await aggregated(response, request, signal) };
      const reply = await new TimeSlice(signal).run(
        this.#sent.reply(tracking, pools, call.scalars[0]),
      );
      return { ...response, pools: reply.drifts ? [] : pools, tracking: reply };
    });
  }

  samples(
    view: string,
    selection: Selection,
    span: Span,
    signal: AbortSignal,
  ): Promise<RawResponse> {
    return this.#inView(view, span, () => this.cache.rawSamples(selection, span, signal));
  }

  /** Does not check for lost history: a query editor prefers the current series to a refusal. */
  labels(view: string, span: Span, alternatives: readonly MatcherSet[]): Promise<Labels[]> {
    const noHistory = { start: Infinity, end: Infinity };
    return this.#inView(view, noHistory, () => this.store.labels(span, alternatives));
  }

  checkView(view: string): void {
    if (view !== this.cluster.view.digest)
      throw new ApiError('unavailable', `the node at ${this.cluster.name} sees other members`);
  }

  async #inView<Result>(view: string, span: Span, work: () => Promise<Result>): Promise<Result> {
    const { cluster } = this;
    const before = cluster.view;
    this.checkView(view);
    if (!this.store.options.isBacked) {
      await cluster.awaitHistory();
      const { completeFrom } = cluster.history;
      const since = Number.isFinite(completeFrom)
        ? `only since ${new Date(completeFrom).toISOString()}`
        : 'only once all members agree';
      const loss =
        span.start < completeFrom ? `it has its share ${since}` : this.store.lossSince(span.start);
      if (loss)
        throw new ApiError('unavailable', `the node at ${cluster.name} cannot answer: ${loss}`);
    }
    const result = await work();
    this.checkView(cluster.view === before ? view : '');
    return result;
  }
}

/** One column per group, if the request asks for a partial aggregation. */
async function aggregated(
  { columns }: WindowResponse,
  { partial, steps, dialect }: WindowRequest,
  signal: AbortSignal,
): Promise<WindowResponse['columns']> {
  if (!partial) return columns;
  const vector = columns.map((column) => {
    const labels = partial.dropsName ? withoutName(column.labels, dialect) : column.labels;
    return seriesLike(column, labels, undefined);
  });
  // These operators take no parameter and compare nothing, so they need only these fields.
  const scope = { steps, dialect } as Scope;
  const expression = { grouping: partial.grouping } as Aggregation;
  const args = { vector, scalars: [], strings: [] };
  const work = REDUCTIONS[partial.operator].compute(args, scope, expression);
  const groups = await new TimeSlice(signal).run(work);
  return groups.map((group) => ({ ...group, source: group.labels }));
}
