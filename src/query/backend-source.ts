import { z } from 'zod';
import type { BackendClient } from '../backend/client.ts';
import { askForData, METRIC } from '../backend/query-api.ts';
import { fetchRawSamples, type RawRequest } from '../backend/raw-samples.ts';
import { wholeAnswersOnly } from '../backend/read-methods.ts';
import { emptyColumn, gatherColumns } from '../cache/columns.ts';
import {
  type Answer,
  type Column,
  type Question,
  type RawAnswer,
  type Selection,
  type SeriesSource,
  type Steps,
  spanOf,
  stepTime,
} from '../cache/question.ts';
import { applyToSamples } from '../functions/apply.ts';
import { windowFunction } from '../functions/table.ts';
import { formatDuration, SECOND } from '../model/duration.ts';
import { labelsFrom } from '../model/labels.ts';
import { parseValue } from '../model/number-text.ts';
import { type Span, samplesWithin } from '../model/samples.ts';
import { formatNumber } from '../promql/format.ts';
import { formatMatchers } from '../promql/matcher.ts';

const MATRIX = z.object({
  resultType: z.literal('matrix'),
  result: z.array(
    z.object({
      metric: METRIC,
      values: z.custom<[number, string][]>(Array.isArray),
      histograms: z.undefined().optional(),
    }),
  ),
});

/** Answers exactly, by asking the backend. The functions that it lacks come from its raw samples. */
export class BackendSource implements SeriesSource {
  constructor(
    private readonly client: BackendClient,
    private readonly options: Pick<RawRequest, 'headers' | 'params' | 'maxSamples'>,
  ) {}

  async answer(question: Question, signal: AbortSignal): Promise<Answer> {
    const { call, dialect } = question;
    if (!(call && windowFunction(call.name).isExtra)) {
      return { columns: await this.#columns(promqlOf(question), question, signal), warnings: [] };
    }
    const row = windowFunction(call.name);
    const context = { ...call, dialect };
    const { series, warnings } = await this.rawSamples(question, spanOf(question), signal);
    const { columns } = await gatherColumns(
      question,
      series,
      (samples, window) => applyToSamples(row, samplesWithin(samples, window), context),
      signal,
    );
    return { columns, warnings };
  }

  rawSamples(
    { matchers, dialect }: Selection,
    span: Span,
    signal: AbortSignal,
  ): Promise<RawAnswer> {
    return fetchRawSamples(this.client, {
      ...this.options,
      matchers,
      span,
      signal,
      skipNaN: dialect.victoriaMetrics,
    });
  }

  async #columns(
    query: string,
    { steps, dialect }: Question,
    signal: AbortSignal,
  ): Promise<Column[]> {
    const params = new URLSearchParams([
      ...(this.options.params ?? []),
      ...wholeAnswersOnly(dialect.victoriaMetrics),
      ['query', query],
      ['start', String(steps.first / SECOND)],
      ['end', String(stepTime(steps, steps.count - 1) / SECOND)],
      ['step', formatDuration(steps.interval)],
    ]);
    const request = {
      path: '/api/v1/query_range',
      method: 'POST',
      params,
      headers: this.options.headers,
      signal,
    } as const;
    const { result } = await askForData(this.client, request, MATRIX);
    return result.map(({ metric, values }) => columnOf(metric, values, steps));
  }
}

function promqlOf({ call, matchers, reach, dialect }: Question): string {
  const selector = formatMatchers(matchers);
  if (!call) return selector;
  const window = `${selector}[${formatDuration(dialect.includesLeftEdge ? reach : reach + 1)}]`;
  const scalars = call.scalars.map(formatNumber);
  const args = windowFunction(call.name).args.map((type) =>
    type === 'matrix' ? window : scalars.shift(),
  );
  // The evaluator makes the one from the other.
  return `${call.name.replace(/^absent/, 'present')}(${args.join(', ')})`;
}

function columnOf(
  metric: Record<string, string>,
  points: readonly [number, string][],
  steps: Steps,
): Column {
  const column = emptyColumn(labelsFrom(metric), steps.count);
  for (const [seconds, text] of points) {
    const step = Math.round((seconds * SECOND - steps.first) / steps.interval);
    column.present[step] = 1;
    column.value[step] = column.low[step] = column.high[step] = parseValue(text);
  }
  return column;
}
