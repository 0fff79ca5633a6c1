// Prometheus's reply format.

import { parseJson } from '../backend/client.ts';
import { type Column, stepTime } from '../model/column.ts';
import { SECOND } from '../model/duration.ts';
import { type Labels, labelsJson } from '../model/labels.ts';
import { formatDecimal, formatValue } from '../model/number-text.ts';
import type { RawSeries } from '../model/samples.ts';
import { Turns } from '../model/turns.ts';
import type { QueryRequest } from './request.ts';
import type { Evaluation, Value } from './value.ts';

export async function formatReply(
  { value, warnings }: Evaluation,
  request: QueryRequest,
): Promise<string> {
  const [type, result] = await formatResult(value, request);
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

async function formatResult(
  value: Value,
  request: QueryRequest,
): Promise<[type: string, result: string]> {
  const { kind, steps, bounds } = request;
  if (value.type === 'matrix')
    return ['matrix', await longList(value.series, (series) => rawItem(series, bounds))];
  if (value.type === 'string')
    return ['string', JSON.stringify([steps.first / SECOND, value.value])];
  const times = Array.from({ length: steps.count }, (_, step) => timeText(stepTime(steps, step)));
  if (kind === 'range')
    return ['matrix', await longList(value.columns, (column) => matrixItem(column, times, bounds))];
  if (value.type === 'scalar')
    return [
      'scalar',
      JSON.stringify([steps.first / SECOND, formatDecimal(value.columns[0].value[0])]),
    ];
  return [
    'vector',
    await longList(value.columns, (column) => vectorItem(column, times[0], bounds)),
  ];
}

function vectorItem({ labels, value, low, high }: Column, time: string, bounds: boolean): string {
  const extra = bounds ? `,"bounds":${pair(low[0], high[0])}` : '';
  return `{"metric":${labelsJson(labels)},"value":${point(time, value[0])}${extra}}`;
}

function matrixItem(
  { labels, present, value, low, high }: Column,
  times: readonly string[],
  bounds: boolean,
): string {
  const shown = [...present.keys()].filter((step) => present[step]);
  const points = shown.map((step) => point(times[step], value[step]));
  return seriesItem(
    labels,
    points,
    bounds ? shown.map((step) => pair(low[step], high[step])) : undefined,
  );
}

function rawItem(
  { labels, times, values, lows = values, highs = values }: RawSeries,
  bounds: boolean,
): string {
  const points = Array.from(times, (time, i) => point(timeText(time), values[i]));
  return seriesItem(
    labels,
    points,
    bounds ? Array.from(lows, (low, i) => pair(low, highs[i])) : undefined,
  );
}

function seriesItem(
  labels: Labels,
  points: readonly string[],
  bounds: readonly string[] | undefined,
): string {
  const extra = bounds ? `,"bounds":[${bounds.join(',')}]` : '';
  return `{"metric":${labelsJson(labels)},"values":[${points.join(',')}]${extra}}`;
}

function timeText(time: number): string {
  return (time / SECOND).toFixed(time % SECOND === 0 ? 0 : 3);
}

function point(time: string, value: number): string {
  return `[${time},"${formatValue(value)}"]`;
}

function pair(low: number, high: number): string {
  return `["${formatValue(low)}","${formatValue(high)}"]`;
}

async function longList<Item>(
  items: readonly Item[],
  format: (item: Item) => string,
): Promise<string> {
  const turns = new Turns();
  const texts: string[] = [];
  for (const item of items) {
    texts.push(format(item));
    if (turns.isOver) await turns.next();
  }
  return `[${texts.join(',')}]`;
}
