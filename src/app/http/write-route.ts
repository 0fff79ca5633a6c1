// Remote write, from senders and from other cluster members. `applyWrite` is a write's path into the store.

import type { IncomingHttpHeaders } from 'node:http';
import { Transform } from 'node:stream';
import type { FastifyInstance, FastifyReply, FastifyRequest, RouteShorthandOptions } from 'fastify';
import { noteDeadBuffers } from '../../base/dead-buffers.ts';
import { ApiError, quote } from '../../base/errors.ts';
import { ResourcePool } from '../../base/resource-pool.ts';
import { DROPPED_HEADER, PROTOCOL, RECORDED_HEADER, VIEW_HEADER } from '../../cluster/protocol.ts';
import { BYTES_PER_ENTRY } from '../../ingest/push/shard-batch.ts';
import { WriteDecoder } from '../../remote/wire/decode-write.ts';
import { decodeMetadata } from '../../remote/wire/metadata.ts';
import type { EncodedWrite, WriteVersion } from '../../remote/wire/write-batch.ts';
import { droppedCount, emptyReport, type IngestReport } from '../../store/shard/pushed-samples.ts';
import type { Service } from '../service.ts';
import { apiErrorFor } from './errors.ts';
import { limitReporter } from './limit-refusals.ts';

const VERSIONS = new Map<string, WriteVersion>([
  ['prometheus.WriteRequest', 1],
  ['io.prometheus.write.v2.Request', 2],
]);
const MAX_DECODERS = 4;
const NO_BODY = Buffer.alloc(0);

type Origin = 'sender' | 'peer';

export interface WriteResult {
  /** The write may be acknowledged once `report.synced` has resolved. */
  readonly report: IngestReport;
  readonly sampleCount: number;
  readonly histogramCount: number;
  readonly exemplarCount: number;
  /** The native histograms that are not kept. */
  readonly skippedHistograms: number;
}

/** What the routes that take writes share: decoders, limits and metrics. */
export interface WritePath {
  /** `checkHeaders` may refuse a request before its body is read. */
  routeOptions(
    checkHeaders: (request: FastifyRequest, reply: FastifyReply) => void,
  ): RouteShorthandOptions;
  write(sent: EncodedWrite, headers: IncomingHttpHeaders): Promise<WriteResult>;
  /** Counts and logs a refusal, if it names a limit. */
  reportLimit(error: unknown): void;
}

async function applyWrite(
  service: Service,
  origin: Origin,
  pool: ResourcePool<WriteDecoder>,
  { body, version }: EncodedWrite,
  headers: IncomingHttpHeaders,
): Promise<WriteResult> {
  const { backend, ingester, metadata, metrics, node } = service;
  const { report, sampleCount, histogramCount, exemplarCount } = await pool.use(async (decoder) => {
    // 1. Decompress and decode. The batch is in the decoder's memory.
    const { batch, message } = decoder.decode({ body, version });
    // The body was copied once as it arrived, and once to join its pieces.
    noteDeadBuffers(2 * body.length + BYTES_PER_ENTRY * batch.seriesCount);
    const { sampleCount, histogramCount, exemplarCount } = batch;
    const counts = { sampleCount, histogramCount, exemplarCount };

    // 2. Check the tenant. Another tenant's samples are acknowledged, counted and dropped.
    if (backend?.tenancy.isForeignWrite(headers)) {
      const report: IngestReport = emptyReport();
      report.samples.other_tenant = sampleCount;
      return { report, ...counts };
    }

    // 3. Forward a sender's series to their other owners. Meanwhile, log and append them here.
    if (!headers[RECORDED_HEADER]) ingester.recordLag(batch);
    const isRecorded = origin === 'peer' && RECORDED_HEADER in headers;
    const append = () => service.append(batch, isRecorded, { body, version });
    let report: IngestReport;
    if (!node) report = await append();
    else if (origin === 'sender') report = await node.forwarder.write(batch, isRecorded, append);
    else report = await node.acceptForwarded(String(headers[VIEW_HEADER]), append);
    // Version 1.0 sends metadata in requests of its own, and 2.0 with every sample.
    if (!backend && (batch.seriesCount === 0 || report.newSeries > 0))
      for (const entry of decodeMetadata(message, version)) metadata.add(entry);
    return { report, ...counts };
  });
  for (const [outcome, n] of Object.entries(report.samples))
    if (n > 0) metrics.samples.inc({ outcome }, n);
  // The store notes only their times.
  const skippedHistograms = histogramCount;
  if (skippedHistograms > 0) metrics.skipped.inc({ kind: 'histogram' }, skippedHistograms);
  if (exemplarCount > 0) metrics.skipped.inc({ kind: 'exemplar' }, exemplarCount);
  if (report.newSeries > 0) backend?.monitor.recheckSoon();
  return { report, sampleCount, histogramCount, exemplarCount, skippedHistograms };
}

async function handleWrite(
  { backend }: Service,
  writePath: WritePath,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<FastifyReply> {
  const { headers } = request;
  const version = versionOf(request);
  const sent = { body: (request.body as Buffer | undefined) ?? NO_BODY, version };
  const { report, sampleCount, histogramCount, exemplarCount } = await writePath.write(
    sent,
    headers,
  );

  // Wait for the log to be synced. The decoder is free by now, so writes can share a sync.
  await report.synced;

  const refused = report.samples.invalid + report.samples.over_limit;
  const dropped = droppedCount(report);
  if (headers[VIEW_HEADER]) reply.header(DROPPED_HEADER, dropped);
  // With a backend, a push is only a copy, and a sender would take all zeros for a failure.
  if (version === 2 && backend)
    setWrittenHeaders(reply, sampleCount - refused, histogramCount, exemplarCount);
  else if (version === 2) setWrittenHeaders(reply, sampleCount - dropped);
  if (report.fault)
    throw new ApiError('bad_data', `${report.fault}; refused ${refused} of ${sampleCount} samples`);
  return reply.code(204).send();
}

export function addWriteRoute(app: FastifyInstance, service: Service, origin: Origin): WritePath {
  const writePath = newWritePath(service, origin);
  app.post(`${origin === 'peer' ? PROTOCOL : '/api/v1'}/write`, {
    ...writePath.routeOptions((request, reply) => {
      if (versionOf(request) === 2) setWrittenHeaders(reply, 0);
    }),
    handler: (request, reply) => handleWrite(service, writePath, request, reply),
  });
  return writePath;
}

/** Each origin has its own decoders and limit, or nodes forwarding to each other could deadlock. */
function newWritePath(service: Service, origin: Origin): WritePath {
  const { metrics, backend, config, node, store } = service;
  const { bodyBytes, decompressedBytes, pendingWriteBytes } = config.limits;
  // One more than the shards, so that a write can be decoded while they store the others.
  const length = node ? MAX_DECODERS : Math.min(store.shards.links.length + 1, MAX_DECODERS);
  const pool = new ResourcePool(Array.from({ length }, () => new WriteDecoder(decompressedBytes)));
  const reportLimit = limitReporter(metrics, service.logger);
  const openAccount = pendingBytesLimit(pendingWriteBytes);

  const routeOptions: WritePath['routeOptions'] = (checkHeaders) => ({
    config: { right: 'write' },
    bodyLimit: bodyBytes,
    // Reserves room before the body is read.
    async preParsing(request, reply, body) {
      checkHeaders(request, reply);
      const reserve = openAccount(reply);
      const length = request.headers['content-length'];
      const refusal = reserve(Math.min(Number(length ?? 0), bodyBytes));
      if (refusal) throw refusal;
      // The external labels to strip come from the backend.
      await backend?.monitor.identify();
      if (length !== undefined) return body;
      // OpenTelemetry's exporters state no length, so their room is reserved as the body arrives.
      const counter = new Transform({
        transform: (chunk: Buffer, _, done) => done(reserve(chunk.length), chunk),
      });
      // Fastify stops listening for errors once a body is too large.
      return body.pipe(counter.on('error', () => {}));
    },
    onError(request, _, error, done) {
      reportLimit(apiErrorFor(error, request));
      done();
    },
    onResponse(_, reply, done) {
      metrics.writes.inc({ code: reply.statusCode });
      done();
    },
  });
  const write: WritePath['write'] = (sent, headers) =>
    applyWrite(service, origin, pool, sent, headers);
  return { routeOptions, write, reportLimit };
}

/** Gives a request a function that reserves room until its reply closes, or returns why not. */
function pendingBytesLimit(limit: number) {
  let pendingBytes = 0;
  return (reply: FastifyReply) => {
    let ownBytes = 0;
    reply.raw.once('close', () => {
      pendingBytes -= ownBytes;
    });
    return (bytes: number): ApiError | undefined => {
      // A client that has left would never give the room back.
      if (reply.raw.closed) return new ApiError('canceled', 'the client hung up');
      if (pendingBytes > ownBytes && pendingBytes + bytes > limit) {
        // Never a 429: Prometheus drops that batch.
        reply.header('retry-after', '1');
        const message = `writes in progress are at limits.pending_write_bytes (${limit})`;
        return new ApiError('unavailable', message);
      }
      pendingBytes += bytes;
      ownBytes += bytes;
      return undefined;
    };
  };
}

/** The request's remote write version. Old senders leave the headers out, and mean 1.0. */
function versionOf({ headers }: FastifyRequest): WriteVersion {
  const encoding = headers['content-encoding'] ?? 'snappy';
  const type = headers['content-type'] ?? 'application/x-protobuf';
  const unsupported = (header: string, expected: string, sent: string) =>
    new ApiError('bad_data', `the ${header} must be ${expected}, not ${quote(sent)}`, 415);
  if (encoding.toLowerCase() !== 'snappy')
    throw unsupported('Content-Encoding', 'snappy', encoding);
  const proto = /;\s*proto="?([^";\s]*)/i.exec(type)?.[1] ?? 'prometheus.WriteRequest';
  const version = VERSIONS.get(proto);
  if (version && /^application\/x-protobuf\s*(?:;|$)/i.test(type)) return version;
  const protos = [...VERSIONS.keys()].join(' or ');
  throw unsupported('Content-Type', `application/x-protobuf, with a proto of ${protos}`, type);
}

function setWrittenHeaders(reply: FastifyReply, samples: number, histograms = 0, exemplars = 0) {
  reply.headers({
    'x-prometheus-remote-write-samples-written': samples,
    'x-prometheus-remote-write-histograms-written': histograms,
    'x-prometheus-remote-write-exemplars-written': exemplars,
  });
}
