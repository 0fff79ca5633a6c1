// Turns any failure into an error reply of the query API.

import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify';
import { ApiError, messageOf } from '../../base/errors.ts';
import { WireError } from '../../remote/wire/wire-error.ts';

export function asApiError(error: unknown): ApiError {
  if (error instanceof ApiError) return error;
  if (error instanceof WireError)
    return new ApiError('bad_data', error.message, error.kind === 'corrupt' ? 400 : 413);
  const { statusCode = 500 } = error as Partial<FastifyError>;
  return new ApiError(statusCode < 500 ? 'bad_data' : 'internal', messageOf(error), statusCode);
}

/** Like `asApiError`, but names the setting for a body that is too large, as Fastify does not. */
export function apiErrorFor(error: unknown, { routeOptions }: FastifyRequest): ApiError {
  if ((error as FastifyError).code !== 'FST_ERR_CTP_BODY_TOO_LARGE') return asApiError(error);
  const isWrite = /\/(?:write|otlp\/v1\/metrics)$/.test(routeOptions.url ?? '');
  const setting = isWrite ? 'limits.body_bytes' : 'limits.query_bytes';
  const message = `the body is over the ${routeOptions.bodyLimit} bytes that ${setting} allows`;
  return new ApiError('bad_data', message, 413);
}

/** The error to reply with. An internal one is logged too. */
export function reportedError(error: unknown, request: FastifyRequest): ApiError {
  const reported = apiErrorFor(error, request);
  if (reported.type === 'internal')
    request.log.error({ err: error, route: request.routeOptions.url }, 'a request failed');
  return reported;
}

export function sendError(error: unknown, request: FastifyRequest, reply: FastifyReply): void {
  const { type, status, message } = reportedError(error, request);
  reply.removeHeader('content-encoding').removeHeader('content-length');
  reply
    .code(status)
    .type('application/json')
    .send({ status: 'error', errorType: type, error: message });
}
