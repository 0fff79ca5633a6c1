// The four ways to read samples from a backend. BackendReader picks one. Those for raw samples
// take the reads of several selectors, and give a result for each.

import { quote } from '../../base/errors.ts';
import { byName, type Labels, labelsFrom, labelValue } from '../../base/labels.ts';
import { parseValue } from '../../base/number-text.ts';
import { enclosingSpan, type Span } from '../../base/samples.ts';
import type { Dialect } from '../../promql/dialect.ts';
import { type SubquerySpec, stepsWithin } from '../../promql/subquery.ts';
import {
  decodeFrames,
  encodeRead,
  HISTOGRAM_ENCODINGS,
  READ_HEADERS,
  STREAM_TYPE,
  XOR_ENCODING,
} from '../wire/remote-read.ts';
import { decodeXorChunks, sampleCountOf } from '../wire/xor-chunk.ts';
import type { BackendClient, BackendResponse } from './client.ts';
import { fetchRange } from './query-api.ts';
import { fetchSlice } from './raw-samples.ts';
import { type ReadRequest, type ReadResult, ReadResultBuilder } from './read-result.ts';
import { mergeSelectors, splitterFor } from './selector-union.ts';
import { matchRequest } from './series-index.ts';

/** Statuses by which a backend, or a proxy before it, says that it does not offer a path. */
const NOT_OFFERED = [400, 401, 403, 404, 405, 415, 501];
const EXPORT_LINE = /^\{"metric":(\{.*\}),"values":\[([^\]]*)\],"timestamps":(\[[^\]]*\])\}$/s;

/** A reply for several selectors fails past this many samples. */
export const MAX_SHARED_SAMPLES = 2_000_000;

/** Reads that share a request. If there are several, each has one span. */
export interface Reads {
  readonly requests: readonly ReadRequest[];
  readonly dialect: Dialect;
  readonly signal: AbortSignal;
}

/** The backend does not offer this read method, but the query API may still work. */
export class MethodUnavailable extends Error {}

/** Prometheus's streamed remote read. It adds the external labels, which queries do not show. */
export async function byRemoteRead(
  client: BackendClient,
  { requests, signal }: Reads,
  externalLabels: Labels,
): Promise<ReadResult[]> {
  const builders = buildersFor(requests);
  const queries = requests.flatMap(({ matchers, spans }, i) =>
    spans.map((span) => ({ matchers, span, builder: builders[i] })),
  );
  const response = await client.send({
    path: '/api/v1/read',
    method: 'POST',
    headers: READ_HEADERS,
    body: encodeRead(queries),
    signal,
  });
  await expectSuccess(response, 'remote read');
  if (!String(response.headers['content-type']).startsWith(STREAM_TYPE)) {
    await response.body.dump();
    throw new MethodUnavailable('remote read is not streamed');
  }
  for await (const frame of decodeFrames(client.chunksOf(response, signal))) {
    const { builder, span } = queries[frame.query];
    for (const { labels: sent, chunks } of frame.series) {
      const labels = sent
        .filter(({ name, value }) => labelValue(externalLabels, name) !== value)
        .map(({ name, value }) => ({ name, value }))
        .sort(byName);
      for (const { encoding, start, end } of chunks) {
        if (encoding === XOR_ENCODING) continue;
        if (!HISTOGRAM_ENCODINGS.includes(encoding))
          throw new MethodUnavailable(`remote read gave chunks of encoding ${encoding}`);
        builder.addUncacheable(labels, { start: Number(start), end: Number(end) });
      }
      const floats = chunks
        .filter(({ encoding }) => encoding === XOR_ENCODING)
        .map(({ data }) => data);
      builder.checkRoom(sampleCountOf(floats));
      builder.addRun(labels, span, decodeXorChunks(floats));
    }
  }
  return builders.map((builder) => builder.finish(true));
}

/** VictoriaMetrics's export: one line per series. It is not JSON, because it has bare `+Inf`. */
export async function byExport(client: BackendClient, reads: Reads): Promise<ReadResult[]> {
  const { signal } = reads;
  const union = new Union(reads);
  for (const span of union.spans) {
    const exportRequest = matchRequest('/api/v1/export', union.selectors, span, signal);
    exportRequest.params?.set('deny_partial_response', '1');
    const response = await client.send(exportRequest);
    await expectSuccess(response, 'export');
    for await (const line of linesOf(client.chunksOf(response, signal))) {
      const { labels, times, values } = parseExportLine(line);
      const run = {
        times,
        values: values.map((text) => parseValue(text.replaceAll('"', ''))),
        stale: values.map((text) => Number(text === 'null' || text === 'NaN')),
      };
      for (const [builder, own] of union.takersOf(labels, span)) builder.addRun(labels, own, run);
    }
  }
  return union.builders.map((builder) => builder.finish(true));
}

/** A range selector through the query API, which every backend has. See `mergeSelectors`. */
export async function byQuery(client: BackendClient, reads: Reads): Promise<ReadResult[]> {
  const { signal, dialect } = reads;
  const union = new Union(reads);
  const matchers = mergeSelectors(union.selectors);
  for (const span of union.spans) {
    const { data, warnings } = await fetchSlice(client, { matchers, signal }, span);
    if (warnings.length > 0) throw new Error(`it warned that ${quote(warnings[0])}`);
    for (const { metric, values = [], histograms } of data.result) {
      const labels = labelsFrom(metric);
      for (const [builder, own] of union.takersOf(labels, span)) {
        if (histograms) builder.addUncacheable(labels, own);
        builder.addPoints(labels, own, values, dialect.victoriaMetrics);
      }
    }
  }
  return union.builders.map((builder) => builder.finish(false));
}

/** A subquery's steps, through a range query. */
export async function byRangeQuery(
  client: BackendClient,
  { spans, maxSamples, signal }: ReadRequest,
  { query, step }: SubquerySpec,
): Promise<ReadResult> {
  const builder = new ReadResultBuilder(maxSamples);
  const request = { params: new URLSearchParams({ query }), signal };
  for (const span of spans)
    for await (const result of fetchRange(client, request, stepsWithin(span, step)))
      for (const { metric, values } of result)
        builder.addPoints(labelsFrom(metric), span, values, false);
  return builder.finish(false);
}

function buildersFor(requests: readonly ReadRequest[]): ReadResultBuilder[] {
  const shared = { left: requests.length > 1 ? MAX_SHARED_SAMPLES : Infinity };
  return requests.map(({ maxSamples }) => new ReadResultBuilder(maxSamples, shared));
}

/** Reads whose reply has each series once, without saying which selector matched it. */
class Union {
  readonly selectors: ReadRequest['matchers'][];
  readonly builders: ReadResultBuilder[];
  /** The spans to ask the backend for. */
  readonly spans: readonly Span[];
  /** The builders that take a series from the reply for a span, each with its part of that span. */
  readonly takersOf: (labels: Labels, span: Span) => [ReadResultBuilder, Span][];

  constructor({ requests, dialect }: Reads) {
    this.selectors = requests.map(({ matchers }) => matchers);
    this.builders = buildersFor(requests);
    const spans = requests.flatMap((request) => request.spans);
    const isShared = requests.length > 1;
    this.spans = isShared ? [spans.reduce((a, b) => enclosingSpan(a, b))] : spans;
    const split = splitterFor(this.selectors, dialect);
    this.takersOf = (labels, span) =>
      split(labels).map((i) => [this.builders[i], isShared ? spans[i] : span]);
  }
}

async function expectSuccess({ statusCode, body }: BackendResponse, method: string): Promise<void> {
  if (statusCode === 200) return;
  await body.dump();
  const message = `${method} gave status ${statusCode}`;
  throw NOT_OFFERED.includes(statusCode) ? new MethodUnavailable(message) : new Error(message);
}

async function* linesOf(body: AsyncIterable<Buffer>): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  let pending = '';
  for await (const bytes of body) {
    const [first, ...others] = decoder.decode(bytes, { stream: true }).split('\n');
    const lines = [pending + first, ...others];
    pending = lines.pop() ?? '';
    yield* lines;
  }
  if (pending !== '') throw new Error('the export is cut off');
}

function parseExportLine(line: string): { labels: Labels; times: number[]; values: string[] } {
  const parts = EXPORT_LINE.exec(line);
  const times: number[] = JSON.parse(parts?.[3] ?? '[]');
  const values = parts?.[2].split(',') ?? [];
  if (!parts || times.length !== values.length)
    throw new Error(`the export has the line ${quote(line)}`);
  return { labels: labelsFrom(JSON.parse(parts[1])), times, values };
}
