import type { BackendClient } from '../backend/client.ts';
import { fetchRawSamples, type RawRequest } from '../backend/raw-samples.ts';
import { gatherColumns } from '../cache/columns.ts';
import { Miss } from '../cache/miss.ts';
import {
  type Answer,
  type Question,
  type RawAnswer,
  type Selection,
  type SeriesSource,
  spanOf,
} from '../cache/question.ts';
import { applyToSamples } from '../functions/apply.ts';
import { windowFunction } from '../functions/table.ts';
import { type Span, samplesWithin } from '../model/samples.ts';

/** Answers exactly, from the backend's raw samples. It serves the functions that the backend lacks. */
export class BackendSource implements SeriesSource {
  constructor(
    private readonly client: BackendClient,
    private readonly options: Pick<RawRequest, 'headers' | 'params' | 'maxSamples'>,
  ) {}

  async answer(question: Question, signal: AbortSignal): Promise<Answer> {
    const { call, dialect } = question;
    if (!call) throw new Miss('unsupported', 'raw samples do not show when a series went stale');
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
}
