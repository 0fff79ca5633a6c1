// Prometheus's reply format.

import { parseJson } from '../backend/client.ts';
import { type Column, stepTime } from '../cache/question.ts';
import { SECOND } from '../model/duration.ts';
import { type Labels, labelsJson } from '../model/labels.ts';
import { formatDecimal, formatValue } from '../model/number-text.ts';
import type { RawSeries } from '../model/samples.ts';
import type { QueryRequest } from './request.ts';
import type { Evaluation, Value } from './value.ts';
import { constant } from './vectors.ts';

export function formatReply({ value, warnings }: Evaluation, request: QueryRequest): string {
  const [type, result] = formatResult(value, request);
  const notes = warnings.length > 0 ? `,"warnings":${JSON.stringify(warnings)}` : '';
  return `{"status":"success","data":{"resultType":"${type}","result":${result}}${notes}}`;
}

interface ReplyItem {
  value?: [number, string];
  values?: [number, string][];
  bounds?: unknown;
}

/** Gives each value in a backend's reply itself as its bounds. Anything else is left as it is. */
export function withExactBounds(text: string): string {
  const reply = parseJson(text) as { data?: { resultType?: string; result?: unknown } } | undefined;
  const { resultType = '', result } = reply?.data ?? {};
  if (!(['vector', 'matrix'].includes(resultType) && Array.isArray(result))) return text;
  const boundsOf = ([, value]: [number, string]) => [value, value];
  for (const item of result as ReplyItem[])
    item.bounds = item.value ? boundsOf(item.value) : item.values?.map(boundsOf);
  return JSON.stringify(reply);
}

function formatResult(value: Value, request: QueryRequest): [type: string, result: string] {
  const { kind, steps, bounds } = request;
  if (value.type === 'matrix')
    return ['matrix', list(value.series.map((series) => rawItem(series, bounds)))];
  if (value.type === 'string')
    return ['string', JSON.stringify([steps.first / SECOND, value.value])];
  if (kind === 'range') {
    const columns =
      value.type === 'vector' ? value.columns : [constant([], value.value, steps.count)];
    return ['matrix', list(columns.map((column) => matrixItem(column, request)))];
  }
  if (value.type === 'scalar')
    return ['scalar', JSON.stringify([steps.first / SECOND, formatDecimal(value.value)])];
  return ['vector', list(value.columns.map((column) => vectorItem(column, request)))];
}

function vectorItem({ labels, value, low, high }: Column, { steps, bounds }: QueryRequest): string {
  const extra = bounds ? `,"bounds":${pair(low[0], high[0])}` : '';
  return `{"metric":${labelsJson(labels)},"value":${point(steps.first, value[0])}${extra}}`;
}

function matrixItem(
  { labels, present, value, low, high }: Column,
  { steps, bounds }: QueryRequest,
): string {
  const shown = [...present.keys()].filter((step) => present[step]);
  const points = shown.map((step) => point(stepTime(steps, step), value[step]));
  return seriesItem(
    labels,
    points,
    bounds ? shown.map((step) => pair(low[step], high[step])) : undefined,
  );
}

function rawItem({ labels, times, values }: RawSeries, bounds: boolean): string {
  const points = Array.from(times, (time, i) => point(time, values[i]));
  return seriesItem(
    labels,
    points,
    bounds ? Array.from(values, (value) => pair(value, value)) : undefined,
  );
}

function seriesItem(
  labels: Labels,
  points: readonly string[],
  bounds: readonly string[] | undefined,
): string {
  const extra = bounds ? `,"bounds":${list(bounds)}` : '';
  return `{"metric":${labelsJson(labels)},"values":${list(points)}${extra}}`;
}

function point(time: number, value: number): string {
  return `[${(time / SECOND).toFixed(time % SECOND === 0 ? 0 : 3)},"${formatValue(value)}"]`;
}

function pair(low: number, high: number): string {
  return `["${formatValue(low)}","${formatValue(high)}"]`;
}

function list(items: readonly string[]): string {
  return `[${items.join(',')}]`;
}
