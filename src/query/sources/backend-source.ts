import { emptyColumn, type Steps, setExact } from '../../base/column.ts';
import { formatDuration, SECOND } from '../../base/duration.ts';
import { labelsFrom, labelsJson } from '../../base/labels.ts';
import { parseValue } from '../../base/number-text.ts';
import { allSamplesWithin, type Span } from '../../base/samples.ts';
import { TimeSlice } from '../../base/time-slice.ts';
import { formatNumber } from '../../promql/format.ts';
import { formatMatchers } from '../../promql/matcher.ts';
import type { BackendClient } from '../../remote/backend/client.ts';
import { fetchRange } from '../../remote/backend/query-api.ts';
import { fetchRawSamples, type RawRequest } from '../../remote/backend/raw-samples.ts';
import { applyToSamplesPausably, windowGroups } from '../../series/functions/apply.ts';
import { windowFunction } from '../../series/functions/table.ts';
import { buildColumns, checkSize, eachWindow } from '../../store/request/columns.ts';
import { Miss } from '../../store/request/miss.ts';
import {
  contextOf,
  type RawResponse,
  type ResponseColumn,
  type Selection,
  type SeriesSource,
  spanOf,
  type WindowRequest,
  type WindowResponse,
} from '../../store/request/window-request.ts';

/** Answers exactly from the backend. Functions that it lacks are computed from its raw samples. */
export class BackendSource implements SeriesSource {
  constructor(
    private readonly client: BackendClient,
    private readonly options: Pick<
      RawRequest,
      'headers' | 'params' | 'maxSamples' | 'mustBeComplete'
    >,
  ) {}

  async answer(request: WindowRequest, signal: AbortSignal): Promise<WindowResponse> {
    const { call, steps, limits } = request;
    if (!(call && windowFunction(call.name).isExtra)) {
      const columns = await this.evaluate(promqlOf(request), steps, limits, signal);
      return { columns, inDoubt: [], warnings: [] };
    }
    const [fn, context] = [windowFunction(call.name), contextOf(request)];
    const { series, warnings } = await this.rawSamples(request, spanOf(request), signal);
    const groups = await new TimeSlice(signal).run(windowGroups(series, fn, context));
    const resultsOf = ({ members }: (typeof groups)[number]) =>
      eachWindow(request, (window) =>
        applyToSamplesPausably(fn, allSamplesWithin(members, window), context, window.end),
      );
    return { ...(await buildColumns(request, groups, resultsOf, signal)), warnings };
  }

  async rawSamples(
    { matchers, subquerySpec, dialect }: Selection,
    span: Span,
    signal: AbortSignal,
  ): Promise<RawResponse> {
    if (subquerySpec) throw new Miss('unsupported', 'a subquery has no raw samples');
    const skipNaN = dialect.victoriaMetrics;
    return fetchRawSamples(this.client, { ...this.options, matchers, span, signal, skipNaN });
  }

  /** Has the backend evaluate any expression that gives a scalar or an instant vector. */
  async evaluate(
    query: string,
    steps: Steps,
    limits: Selection['limits'],
    signal: AbortSignal,
  ): Promise<ResponseColumn[]> {
    const { headers, params: given = [] } = this.options;
    const params = new URLSearchParams([...given, ['query', query]]);
    const columns = new Map<string, ResponseColumn>();
    for await (const result of fetchRange(this.client, { params, headers, signal }, steps)) {
      for (const { metric, values } of result) {
        const labels = labelsFrom(metric);
        const key = labelsJson(labels);
        checkSize(columns.size, columns.size * steps.count, limits);
        const column = columns.get(key) ?? { source: labels, ...emptyColumn(labels, steps.count) };
        columns.set(key, column);
        for (const [seconds, text] of values) {
          const step = Math.round((seconds * SECOND - steps.first) / steps.interval);
          setExact(column, step, parseValue(text));
        }
      }
    }
    return [...columns.values()];
  }
}

function promqlOf(request: WindowRequest): string {
  const { call, wantsTime, matchers, subquerySpec, reach, dialect } = request;
  const selector = formatMatchers(matchers);
  if (!call) return wantsTime ? `timestamp(${selector})` : selector;
  const range = formatDuration(dialect.range(reach));
  const window = subquerySpec
    ? `(${subquerySpec.query})[${range}:${formatDuration(subquerySpec.step)}]`
    : `${selector}[${range}]`;
  const scalars = call.scalars.map(formatNumber);
  const args = windowFunction(call.name).args.map((type) =>
    type === 'matrix' ? window : scalars.shift(),
  );
  // The evaluator derives absent_over_time from present_over_time.
  return `${call.name.replace(/^absent/, 'present')}(${args.join(', ')})`;
}
