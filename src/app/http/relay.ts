// What the query and proxy routes share: reading a request, and sending a backend's reply.

import { addAbortSignal, Readable } from 'node:stream';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { SECOND } from '../../base/duration.ts';
import { ApiError } from '../../base/errors.ts';
import type { Caller } from '../../query/engine.ts';
import { OWN_PARAMETERS } from '../../query/request.ts';
import { type Reply, ReplyStream } from '../../query/results/backend-replies.ts';
import type { ClientRequest } from '../../query/results/cached-query.ts';
import type { BackendClient, BackendResponse } from '../../remote/backend/client.ts';
import type { Service } from '../service.ts';

// Allow-lists, because a header such as X-Forwarded-Host can steer a proxy in front of the backend.
const REQUEST_HEADER =
  /^(?:user-agent|trace(?:parent|state)|fromalert|x-(?:grafana|dashboard|datasource|panel|query-group|rule)-[\w-]+)$/;
const NEGOTIATION_HEADERS = ['accept', 'accept-encoding'];
const RESPONSE_HEADERS = [
  'content-type',
  'content-encoding',
  'content-length',
  'retry-after',
  'vary',
  'www-authenticate',
];

/** A body up to this size goes in one write, which is faster than a stream. */
const CHUNK_BYTES = 2 * 2 ** 20;

/** The form's parameters, then the URL's. Where both have a name, `get` finds the form's. */
export function parametersOf({ url, body }: FastifyRequest): URLSearchParams {
  const mark = url.indexOf('?');
  const inUrl = mark < 0 ? '' : url.slice(mark + 1);
  return new URLSearchParams(typeof body === 'string' ? `${body}&${inUrl}` : inUrl);
}

/** The headers to pass on for a request, and a signal that fires on hang-up or timeout. */
export function callerOf(
  request: FastifyRequest,
  reply: FastifyReply,
  { config, backend, slices }: Service,
  requestedTimeout = Infinity,
): Caller & { readonly timeout: number } {
  const timeout = Math.min(requestedTimeout, config.limits.queryTimeout);
  const controller = new AbortController();
  slices?.add(controller.signal);
  const timeOut = () =>
    controller.abort(new ApiError('timeout', `the query timed out after ${timeout / SECOND}s`));
  const timer = setTimeout(timeOut, Math.max(timeout, 0));
  reply.raw.once('close', () => {
    clearTimeout(timer);
    if (!reply.raw.writableFinished)
      controller.abort(new ApiError('canceled', 'the client hung up'));
  });
  const isPassedOn = (name: string) =>
    REQUEST_HEADER.test(name) || (backend?.tenancy.headerNames.includes(name) ?? false);
  return { headers: headersWhere(request, isPassedOn), signal: controller.signal, timeout };
}

/** Rewrites the body of a reply. */
type Edit = (body: string, signal?: AbortSignal) => Promise<string | Buffer>;

/** A request as it goes to the backend, without promsketch's own parameters. */
export function passedOn(
  path: ClientRequest['path'],
  reply: FastifyReply,
  service: Service,
  requestedTimeout?: number,
): ClientRequest {
  const { request } = reply;
  const params = parametersOf(request);
  for (const name of OWN_PARAMETERS) params.delete(name);
  const method = request.method === 'POST' ? 'POST' : 'GET';
  return { method, path, params, ...callerOf(request, reply, service, requestedTimeout) };
}

/** Passes a request to the backend and streams its reply back. */
export async function relay(
  client: BackendClient,
  reply: FastifyReply,
  { headers, ...target }: ClientRequest,
  edit?: Edit,
): Promise<void> {
  const isNegotiated = (name: string) => !edit && NEGOTIATION_HEADERS.includes(name);
  const response = await client.send({
    ...target,
    headers: { ...headers, ...headersWhere(reply.request, isNegotiated) },
  });
  const body = edit
    ? await edit(await client.textOf(response, target.signal), target.signal)
    : response.body;
  copyHead(response, reply);
  if (edit) reply.removeHeader('content-length');
  reply.send(body);
}

/** Sends a reply of the cache of results. Resolves to false if it is a stream that cannot be used. */
export async function sendCached(
  { body, ...head }: Reply,
  reply: FastifyReply,
  signal: AbortSignal,
  edit?: Edit,
): Promise<boolean> {
  const payload =
    body instanceof ReplyStream
      ? !edit && body.take()
      : await payloadOf([body].flat(), signal, edit);
  if (payload === false || payload === undefined) return false;
  copyHead(head, reply);
  reply.send(payload instanceof Readable ? addAbortSignal(signal, payload) : payload);
  return true;
}

/** A long body is copied a chunk at a time, so that a slow client holds little memory. */
async function payloadOf(pieces: Buffer[], signal: AbortSignal, edit?: Edit) {
  if (edit) return edit(Buffer.concat(pieces).toString(), signal);
  if (pieces.length === 1) return pieces[0];
  const isShort = pieces.reduce((sum, { length }) => sum + length, 0) <= CHUNK_BYTES;
  return isShort ? Buffer.concat(pieces) : Readable.from(chunksOf(pieces), { objectMode: false });
}

function* chunksOf(pieces: readonly Buffer[]): Generator<Buffer> {
  for (let [from, to, bytes] = [0, 0, 0]; to < pieces.length; ) {
    bytes += pieces[to++].length;
    if (bytes < CHUNK_BYTES && to < pieces.length) continue;
    yield Buffer.concat(pieces.slice(from, to));
    [from, bytes] = [to, 0];
  }
}

function copyHead(
  { statusCode, headers }: Pick<BackendResponse, 'statusCode' | 'headers'>,
  reply: FastifyReply,
): void {
  reply.code(statusCode);
  for (const name of RESPONSE_HEADERS) if (name in headers) reply.header(name, headers[name]);
}

function headersWhere(
  { headers }: FastifyRequest,
  isWanted: (name: string) => boolean,
): Record<string, string> {
  const wanted = Object.entries(headers).filter(([name]) => isWanted(name));
  return Object.fromEntries(wanted.map(([name, value]) => [name, String(value)]));
}
