import type { Column } from '../../base/column.ts';
import { labelsJson, METRIC_NAME, withoutLabel } from '../../base/labels.ts';
import { formatValue } from '../../base/number-text.ts';
import { finish } from '../../base/work.ts';
import { windowFunction } from '../../series/functions/table.ts';
import {
  type SeriesSource,
  spanOf,
  type WindowRequest,
} from '../../store/request/window-request.ts';
import type { CachedSelector } from '../../store/selectors/selector.ts';
import type { SeriesStore } from '../../store/store.ts';
import { subsetMatchers } from '../evaluate/subset-matchers.ts';
import { type AuditResult, type AuditSampler, ROUNDING } from './sampler.ts';

export interface AuditorOptions {
  readonly store: SeriesStore;
  readonly cache: SeriesSource;
  /** The source of exact answers. */
  readonly backend: SeriesSource;
  readonly sampler: AuditSampler;
  /** The backend may be dropping samples that are older than this. */
  retainedFrom(): number;
  random(): number;
}

/** An audit samples this many series at most, or it would cost what the hit saved. */
const MAX_SERIES = 8;

/** Checks a sample of the summaries' answers against the backend, in the background. */
export class Auditor {
  constructor(private readonly options: AuditorOptions) {}

  /** Audits a hit if it is sampled and no audit ran recently. Never rejects. */
  consider(selector: CachedSelector, request: WindowRequest): Promise<void> {
    return this.options.sampler.consider(() => {
      const comparable =
        request.call && request.mayRead && this.#comparableRequest(selector, request);
      if (!comparable) return undefined;
      return async (signal) =>
        this.#audit(selector, await this.#sampleSeries(comparable, signal), signal);
    });
  }

  /** The request's last window, moved back to where the cache and the backend must agree. */
  #comparableRequest(selector: CachedSelector, request: WindowRequest): WindowRequest | undefined {
    const coverages = selector.parts(request.matchers).map(({ state }) => state.coverage);
    const { store, retainedFrom } = this.options;
    const end = Math.min(spanOf(request).end, ...coverages.map((one) => one.finalUntil));
    const start = Math.max(
      end - request.reach,
      retainedFrom(),
      ...coverages.map((one) => one.from),
    );
    if (start >= end || coverages.some((one) => one.hasLateSeries || one.mayDiffer({ start, end })))
      return undefined;
    const { call } = request;
    const steps = { first: end, interval: 1, count: 1 };
    return {
      ...request,
      // A node may have only some of a pool's series, so their own quantiles are compared instead.
      call:
        call && windowFunction(call.name).poolsSeries
          ? { ...call, name: 'quantile_over_time' }
          : call,
      steps,
      reach: end - start,
      maxError: Infinity,
      mayRead: false,
      isExact: false,
      ruleTime: undefined,
      partial: undefined,
      without: store.placement && [],
    };
  }

  async #sampleSeries(request: WindowRequest, signal: AbortSignal): Promise<WindowRequest> {
    if (request.subquerySpec) return request;
    const { cache, random } = this.options;
    const { columns } = await cache.answer(request, signal);
    const all = [...new Set(columns.map(({ source }) => source))];
    if (all.length <= MAX_SERIES) return request;
    const from = Math.floor(random() * all.length);
    const chosen = Array.from({ length: MAX_SERIES }, (_, i) => all[(from + i) % all.length]);
    return { ...request, matchers: [...request.matchers, ...finish(subsetMatchers(chosen, all))] };
  }

  async #audit(
    selector: CachedSelector,
    request: WindowRequest,
    signal: AbortSignal,
  ): Promise<AuditResult | undefined> {
    const { store, cache, backend } = this.options;
    const parts = selector.parts(request.matchers);
    const before = [...new Set([selector, ...parts])].map((part) => {
      const { state, holders } = part;
      return { part, state, holders, revision: state.coverage.revision };
    });
    const theirs = await backend.answer(request, signal);
    const ours = await cache.answer(request, signal);
    const window = spanOf(request);
    const hasChanged = before.some(
      ({ part, state, holders, revision }) =>
        part.state !== state ||
        part.holders !== holders ||
        state.coverage.revision !== revision ||
        state.coverage.mayDiffer(window),
    );
    const caveats = ours.inDoubt.length + ours.warnings.length + theirs.warnings.length;
    if (hasChanged || ours.selector !== selector.text || caveats > 0) return undefined;

    const expected = store.placement ? amongOurs(theirs.columns, ours.columns) : theirs.columns;
    const { errors, violation } = compare(ours.columns, expected, request.dialect.victoriaMetrics);
    if (!violation) return { outcome: 'passed', errors };
    const details = { selector: selector.text, function: request.call?.name, window, ...violation };
    store.options.logger.error(details, 'an answer was outside its bounds');
    for (const part of parts) store.rebuild(part, 'an audit failed');
    return { outcome: 'violated', errors };
  }
}

const keyOf = ({ labels }: Column) => labelsJson(withoutLabel(labels, METRIC_NAME));

/** Drops the backend's series that this cluster member does not own. */
function amongOurs(theirs: readonly Column[], ours: readonly Column[]): Column[] {
  const keys = new Set(ours.map(keyOf));
  return theirs.filter((column) => keys.has(keyOf(column)));
}

interface Violation {
  readonly series: string;
  readonly bounds: string;
  readonly backend: string;
}

function compare(
  ours: readonly Column[],
  theirs: readonly Column[],
  finiteOnly: boolean,
): { errors: number[]; violation: Violation | undefined } {
  const byLabels = (columns: readonly Column[]) =>
    new Map(columns.map((column) => [keyOf(column), column]));
  const [cached, truths] = [byLabels(ours), byLabels(theirs)];
  const errors: number[] = [];
  let violation: Violation | undefined;
  for (const series of new Set([...cached.keys(), ...truths.keys()])) {
    const [column, truth] = [cached.get(series), truths.get(series)?.value[0]];
    // VictoriaMetrics has its own rules for NaN and infinities, so those are passed on anyway.
    if (finiteOnly && column && !Number.isFinite(column.value[0])) continue;
    if (column && truth !== undefined) {
      const error = Math.abs(column.value[0] / truth - 1);
      if (!Number.isNaN(error)) errors.push(Math.min(error, 1));
      if (isWithinBounds(column, truth)) continue;
    }
    violation ??= {
      series,
      bounds: column ? [column.low[0], column.high[0]].map(formatValue).join(' to ') : 'absent',
      backend: truth === undefined ? 'absent' : formatValue(truth),
    };
  }
  return { errors, violation };
}

function isWithinBounds({ low: [low], high: [high] }: Column, truth: number): boolean {
  if (low === -Infinity && high === Infinity) return true;
  if (!Number.isFinite(truth)) return Object.is(low, truth);
  const slack = ROUNDING * Math.abs(truth) + Number.EPSILON;
  return low - slack <= truth && truth <= high + slack;
}
