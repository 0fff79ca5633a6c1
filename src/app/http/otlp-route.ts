// OTLP/HTTP metrics. A request is translated into remote writes, which take that route's path.

import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { ApiError, messageOf, quote } from '../../base/errors.ts';
import { ResourcePool } from '../../base/resource-pool.ts';
import { TimeSlice } from '../../base/time-slice.ts';
import { decodeRequest } from '../../remote/otlp/decode-request.ts';
import { FORMATS, type Format, PROTOBUF } from '../../remote/otlp/formats.ts';
import { RESPONSE, STATUS } from '../../remote/otlp/messages.ts';
import { type Translation, translate } from '../../remote/otlp/translate.ts';
import type { Service } from '../service.ts';
import { reportedError } from './errors.ts';
import type { WritePath, WriteResult } from './write-route.ts';

/** Each request in progress holds its body decompressed, and its translation. */
const MAX_IN_PROGRESS = 4;
/** Whatever the limits are, as for remote write. */
const MAX_BYTES = 2 ** 30;

export function addOtlpRoute(app: FastifyInstance, service: Service, writePath: WritePath): void {
  const pool = new ResourcePool(Array<null>(MAX_IN_PROGRESS).fill(null));

  app.post('/api/v1/otlp/v1/metrics', {
    ...writePath.routeOptions(checkHeaders),
    errorHandler: sendStatus,
    async handler(request, reply) {
      const format = formatOf(request) as Format;
      const results: WriteResult[] = [];
      const counts = await pool.use(async () => {
        if (reply.raw.closed) throw new ApiError('canceled', 'the client hung up');
        // All is translated first, so that nothing is stored of a body that is corrupt or too large.
        const { writes, ...counts } = await translateBody(service, format, request);
        const timeSlice = new TimeSlice();
        for (const write of writes) {
          results.push(await writePath.write(write, request.headers));
          if (timeSlice.isOver) await timeSlice.next();
        }
        return counts;
      });
      await Promise.all(results.map(({ report }) => report.synced));

      const partialSuccess = partialSuccessOf(counts, results);
      if (partialSuccess) writePath.reportLimit(partialSuccess.errorMessage);
      return reply.type(format.contentType).send(format.encode(RESPONSE, { partialSuccess }));
    },
  });
}

async function translateBody(
  { config }: Service,
  format: Format,
  request: FastifyRequest,
): Promise<Translation> {
  const maxBytes = Math.min(config.limits.decompressedBytes, MAX_BYTES);
  const body = await decompressed(request, maxBytes);
  const timeSlice = new TimeSlice();
  const metrics = await timeSlice.run(decodeRequest(format, body));
  return timeSlice.run(translate(metrics, config.otlp, maxBytes));
}

async function decompressed(request: FastifyRequest, maxBytes: number): Promise<Buffer> {
  const body = (request.body as Buffer | undefined) ?? Buffer.alloc(0);
  const tooLarge = () =>
    new ApiError('bad_data', `the body is over limits.decompressed_bytes (${maxBytes})`, 413);
  if (encodingOf(request) === 'gzip')
    return promisify(gunzip)(body, { maxOutputLength: maxBytes }).catch((error) => {
      if (error.code === 'ERR_BUFFER_TOO_LARGE') throw tooLarge();
      throw new ApiError('bad_data', `the body is not valid gzip: ${messageOf(error)}`);
    });
  if (body.length > maxBytes) throw tooLarge();
  return body;
}

/** What was not stored, and why. Undefined if there is nothing to say. */
function partialSuccessOf(
  { points, rejected, faults }: Omit<Translation, 'writes'>,
  results: readonly WriteResult[],
): { rejectedDataPoints: number; errorMessage: string } | undefined {
  const messages = [...faults];
  let [refused, histograms, fault]: [number, number, string?] = [0, 0];
  for (const { report, skippedHistograms } of results) {
    histograms += skippedHistograms;
    if (!report.fault) continue;
    fault ??= report.fault;
    const { samples, droppedElsewhere = 0 } = report;
    refused += samples.invalid + samples.over_limit + Math.max(droppedElsewhere, 0);
  }
  if (fault) messages.push(`${fault} (samples refused: ${refused})`);
  if (histograms > 0) messages.push(`native histograms are not stored (points: ${histograms})`);
  if (messages.length === 0) return undefined;
  // The write path counts samples. A point may have several, so this count can only be too high.
  const rejectedDataPoints = Math.min(rejected + refused + histograms, points);
  return { rejectedDataPoints, errorMessage: messages.join('; ') };
}

function checkHeaders(request: FastifyRequest): void {
  const unsupported = (header: string, expected: string, sent = '') =>
    new ApiError('bad_data', `the ${header} must be ${expected}, not ${quote(sent)}`, 415);
  if (!formatOf(request)) {
    const expected = FORMATS.map(({ contentType }) => contentType).join(' or ');
    throw unsupported('Content-Type', expected, request.headers['content-type']);
  }
  if (!['gzip', 'identity'].includes(encodingOf(request)))
    throw unsupported('Content-Encoding', 'gzip or absent', encodingOf(request));
}

function formatOf({ headers }: FastifyRequest): Format | undefined {
  const sent = headers['content-type']?.split(';')[0].trim().toLowerCase();
  return FORMATS.find(({ contentType }) => contentType === sent);
}

function encodingOf({ headers }: FastifyRequest): string {
  return headers['content-encoding']?.toLowerCase() || 'identity';
}

function sendStatus(error: unknown, request: FastifyRequest, reply: FastifyReply): void {
  const { status, message } = reportedError(error, request);
  const format = formatOf(request) ?? PROTOBUF;
  // Unlike remote write's senders, OTLP's drop their data after a 500.
  reply.code(status === 500 ? 503 : status);
  reply.type(format.contentType).send(format.encode(STATUS, { message }));
}
