// Writes query results in the JSON format of Prometheus's HTTP API.

import { type Column, stepTime } from '../base/column.ts';
import { SECOND } from '../base/duration.ts';
import { memoByLabels } from '../base/label-memo.ts';
import { labelsJson } from '../base/labels.ts';
import { formatDecimal, formatValue } from '../base/number-text.ts';
import type { RawSeries } from '../base/samples.ts';
import { TimeSlice } from '../base/time-slice.ts';
import { each, ITEM_COST, inBlocks, shouldYield, type Work } from '../base/work.ts';
import type { Evaluation, Value } from './evaluate/value.ts';
import { ReplyBuffer } from './reply-buffer.ts';
import type { QueryRequest } from './request.ts';

/** The cost of writing one number, in the units of `shouldYield`. */
const NUMBER_COST = 8;

/** A series' text up to its values. `join` makes it one flat string, which is quick to copy. */
const openingOf = memoByLabels((labels) => ['{"metric":', labelsJson(labels)].join(''));

/** Formats a reply: a string, or a Buffer if it is long. Rejects with an ApiError. */
export function formatReply(
  evaluation: Evaluation,
  request: QueryRequest,
  signal?: AbortSignal,
): Promise<string | Buffer> {
  return new TimeSlice(signal).run(writeReply(evaluation, request));
}

function* writeReply(
  { value, warnings }: Evaluation,
  request: QueryRequest,
): Work<string | Buffer> {
  const text = new ReplyBuffer();
  const type = request.kind === 'range' ? 'matrix' : value.type;
  text.add(`{"status":"success","data":{"resultType":"${type}","result":`);
  yield* writeResult(text, value, request);
  text.add(warnings.length > 0 ? `},"warnings":${JSON.stringify(warnings)}}` : '}}');
  return yield* text.finish();
}

/** Adds `bounds`, equal to the value, to each value in a backend's reply. The rest is unchanged. */
export function withExactBounds(reply: string, signal?: AbortSignal): Promise<string | Buffer> {
  return new TimeSlice(signal).run(addBounds(reply));
}

/**
 * Scans the text, as `JSON.parse` cannot pause. No label's value is a list, so only results match.
 */
function* addBounds(reply: string): Work<string | Buffer> {
  const key = /"values?"\s*:\s*(?=\[)/g;
  const point = /(?:\[\s*)?,?\s*\[[^,[\]]+,\s*("[^"]*")\s*\]\s*/y;
  const text = new ReplyBuffer();
  let done = 0;
  const copyTo = (end: number) => {
    text.add(reply.slice(done, end));
    done = end;
  };
  for (const { 0: name, index } of reply.matchAll(key)) {
    const bounds: string[] = [];
    point.lastIndex = index + name.length;
    for (let found = point.exec(reply); found; found = point.exec(reply)) {
      bounds.push(`${bounds.length > 0 ? ',' : ''}[${found[1]},${found[1]}]`);
      copyTo(point.lastIndex);
      if (!name.startsWith('"values')) break;
      if (shouldYield(NUMBER_COST)) yield;
    }
    if (bounds.length === 0) continue;
    // A list of points still has its closing bracket to come, which now closes the bounds.
    text.add(name.startsWith('"values') ? '],"bounds":[' : ',"bounds":');
    yield* each(bounds, (pair) => text.add(pair), NUMBER_COST);
  }
  copyTo(reply.length);
  return yield* text.finish();
}

function* writeResult(
  text: ReplyBuffer,
  value: Value,
  { kind, steps, bounds }: QueryRequest,
): Work<void> {
  const writeOne = (only: string) => text.add(JSON.stringify([steps.first / SECOND, only]));
  if (value.type === 'string') return writeOne(value.value);
  if (value.type === 'scalar' && kind === 'instant')
    return writeOne(formatDecimal(value.columns[0].value[0]));

  const times = Array.from({ length: steps.count }, (_, step) => timeText(stepTime(steps, step)));
  text.add('[');
  if (value.type !== 'matrix' && kind === 'instant')
    yield* writeVector(text, value.columns, times[0], bounds);
  else
    for (let i = 0; i < (value.type === 'matrix' ? value.series : value.columns).length; i++) {
      if (i > 0) text.add(',');
      if (value.type === 'matrix') yield* writeRawSeries(text, value.series[i], bounds);
      else yield* writeSeries(text, value.columns[i], (step) => times[step], bounds);
      if (shouldYield(ITEM_COST)) yield;
    }
  text.add(']');
}

function* writeVector(
  text: ReplyBuffer,
  columns: readonly Column[],
  time: string,
  bounds: boolean,
): Work<void> {
  const beforeValue = [',"value":[', time, ',"'].join('');
  for (let i = 0; i < columns.length; i++) {
    const { labels, value, low, high } = columns[i];
    const end = bounds ? `"],"bounds":${pair(low[0], high[0])}}` : '"]}';
    text.add((i > 0 ? ',' : '') + openingOf(labels) + beforeValue + formatValue(value[0]) + end);
    if (shouldYield(ITEM_COST)) yield;
  }
}

function writeRawSeries(
  text: ReplyBuffer,
  { labels, times, values, lows = values, highs = values }: RawSeries,
  bounds: boolean,
): Work<void> {
  const series = { labels, value: values, low: lows, high: highs };
  return writeSeries(text, series, (i) => timeText(times[i]), bounds);
}

function* writeSeries(
  text: ReplyBuffer,
  { labels, present, value, low, high }: Omit<Column, 'present'> & Partial<Column>,
  timeAt: (index: number) => string,
  bounds: boolean,
): Work<void> {
  const list = (format: (index: number) => string) => {
    let separator = '';
    const write = (from: number, to: number) => {
      const items: string[] = [];
      for (let i = from; i < to; i++) if (!present || present[i]) items.push(format(i));
      if (items.length === 0) return;
      text.add(separator + items.join(','));
      separator = ',';
    };
    return inBlocks(value.length, write, NUMBER_COST);
  };
  text.add(`${openingOf(labels)},"values":[`);
  yield* list((i) => point(timeAt(i), value[i]));
  if (bounds) {
    text.add('],"bounds":[');
    yield* list((i) => pair(low[i], high[i]));
  }
  text.add(']}');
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
