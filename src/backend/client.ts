import { type Dispatcher, Pool } from 'undici';
import { ApiError, messageOf } from '../model/errors.ts';

const CONNECT_TIMEOUT = 3000;
/** Well under the longest string that V8 can hold. */
const MAX_JSON_BYTES = 256 * 2 ** 20;

export interface BackendRequest {
  /** Below the backend's URL. Only ever built by this program, never taken from a client. */
  readonly path: `/api/v1/${string}`;
  readonly method?: 'GET' | 'POST';
  readonly params?: URLSearchParams;
  readonly headers?: Readonly<Record<string, string>>;
  readonly signal: AbortSignal;
}

export type BackendResponse = Dispatcher.ResponseData;

export interface JsonResponse {
  readonly status: number;
  readonly headers: BackendResponse['headers'];
  /** Undefined if the body is not JSON. */
  readonly json: unknown;
}

/** Talks to the one configured host. It follows no redirects. */
export class BackendClient {
  /** The URL without its credentials. */
  readonly name: string;
  readonly #pool: Pool;
  readonly #prefix: string;
  readonly #credentials: Readonly<Record<string, string>>;

  constructor(url: URL) {
    this.#prefix = url.pathname.replace(/\/+$/, '');
    this.name = url.origin + this.#prefix;
    // Each request's signal carries its deadline.
    this.#pool = new Pool(url.origin, {
      connectTimeout: CONNECT_TIMEOUT,
      headersTimeout: 0,
      bodyTimeout: 0,
    });
    const user = `${decodeURIComponent(url.username)}:${decodeURIComponent(url.password)}`;
    this.#credentials =
      user === ':' ? {} : { authorization: `Basic ${Buffer.from(user).toString('base64')}` };
  }

  /** Resolves once the headers are in, whatever the status. Rejects with an ApiError. */
  async send({
    path,
    method = 'GET',
    params,
    headers,
    signal,
  }: BackendRequest): Promise<BackendResponse> {
    const form = params?.toString();
    const isPost = method === 'POST';
    try {
      return await this.#pool.request({
        path: this.#prefix + path + (form && !isPost ? `?${form}` : ''),
        method,
        headers: {
          ...this.#credentials,
          ...headers,
          ...(isPost && { 'content-type': 'application/x-www-form-urlencoded' }),
        },
        body: isPost ? form : undefined,
        idempotent: true,
        signal,
      });
    } catch (error) {
      throw this.#failure(error, signal);
    }
  }

  async sendForJson(request: BackendRequest): Promise<JsonResponse> {
    const { statusCode, headers, body } = await this.send(request);
    const chunks: Buffer[] = [];
    let bytes = 0;
    try {
      for await (const chunk of body) {
        chunks.push(chunk);
        bytes += chunk.length;
        if (bytes > MAX_JSON_BYTES) break;
      }
    } catch (error) {
      throw this.#failure(error, request.signal);
    }
    if (bytes > MAX_JSON_BYTES) {
      throw new ApiError('execution', `the backend's reply is over ${MAX_JSON_BYTES} bytes`);
    }
    return { status: statusCode, headers, json: parseJson(Buffer.concat(chunks).toString()) };
  }

  close(): Promise<void> {
    return this.#pool.destroy();
  }

  #failure(error: unknown, { aborted, reason }: AbortSignal): ApiError {
    if (!aborted) {
      return new ApiError(
        'unavailable',
        `the backend at ${this.name} is unavailable: ${messageOf(error)}`,
      );
    }
    if (reason instanceof ApiError && reason.type === 'canceled') return reason;
    return new ApiError(
      'timeout',
      `the backend at ${this.name} did not answer in time: ${messageOf(reason)}`,
    );
  }
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
