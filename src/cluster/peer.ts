import type { Logger } from 'pino';
import { SECOND } from '../base/duration.ts';
import { ApiError, messageOf, quote } from '../base/errors.ts';
import { BackendClient, type BackendResponse } from '../remote/backend/client.ts';
import type { ClientSettings } from '../remote/backend/credentials.ts';
import { TENANT_HEADER } from '../remote/backend/tenancy.ts';
import { WRITE_HEADERS } from '../remote/wire/encode-write.ts';
import { type Failure, reviveError } from '../store/threads/messages.ts';
import * as protocol from './protocol.ts';

/** A peer that takes longer to send its heartbeat counts as down. */
const HEARTBEAT_TIMEOUT = 2 * SECOND;
const WRITE_TIMEOUT = 20 * SECOND;

/** Bytes exchanged with peers. */
export type Traffic = Record<'sent' | 'received', number>;

/** The client for another node, and whether that node is up. */
export class Peer {
  /** The latest heartbeat, even if the peer is down now. */
  heartbeat: protocol.Heartbeat | undefined;
  /** Why the peer counts as down. */
  problem: string | undefined = 'it has not answered yet';
  readonly #client: BackendClient;
  readonly #protocol: `/cluster/${string}`;
  /** Open requests. Each keeps its caller's signal, or `AbortSignal.any` may lose a timeout. */
  readonly #requests = new Map<AbortController, AbortSignal>();
  #polling: Promise<void> | undefined;

  constructor(
    readonly name: string,
    settings: ClientSettings,
    private readonly traffic: Traffic,
    private readonly logger: Logger,
    tenant?: string,
  ) {
    const headers = tenant ? { [TENANT_HEADER]: tenant } : undefined;
    this.#client = new BackendClient(new URL(name), { ...settings, headers }, 'the node');
    this.#protocol = tenant ? protocol.TENANT_PROTOCOL : protocol.PROTOCOL;
  }

  /** Fetches a heartbeat. If that fails, all requests in flight are aborted. Never rejects. */
  poll(): Promise<void> {
    this.#polling ??= (async () => {
      const member = this.name;
      try {
        const { head } = await this.ask('hello', {}, '', AbortSignal.timeout(HEARTBEAT_TIMEOUT));
        const heartbeat = protocol.HEARTBEAT.parse(head);
        if (heartbeat.name !== member)
          throw new Error(`its cluster.self is ${quote(heartbeat.name)}`);
        if (this.problem) this.logger.info({ member }, 'a member is up');
        [this.heartbeat, this.problem] = [heartbeat, undefined];
      } catch (error) {
        if (!this.problem) this.logger.warn({ member }, `a member is down: ${messageOf(error)}`);
        this.problem = messageOf(error);
        for (const request of this.#requests.keys()) request.abort(error);
      }
      this.#polling = undefined;
    })();
    return this.#polling;
  }

  /** Calls an operation. Rejects with the error that the peer threw: a Miss or an ApiError. */
  async ask<Head>(
    operation: protocol.Operation,
    request: unknown,
    view: string,
    signal: AbortSignal,
  ): Promise<Required<protocol.Message<Head>>> {
    const headers = { 'content-type': 'application/octet-stream', [protocol.VIEW_HEADER]: view };
    const body = protocol.encodeMessage({ head: request });
    const { status, bytes } = await this.#send(operation, body, headers, signal);
    if (status !== 200) throw this.#refusal(status, bytes);
    const message = protocol.decodeMessage<Head & { failure?: Failure }>(bytes);
    if (message.head.failure) throw reviveError(message.head.failure);
    return message;
  }

  /** Forwards a write. Resolves to the number of samples dropped, and why any were invalid. */
  async write(
    body: Uint8Array,
    view: string,
    isRecorded: boolean,
  ): Promise<{ dropped: number; fault?: string }> {
    const headers: Record<string, string> = { ...WRITE_HEADERS, [protocol.VIEW_HEADER]: view };
    if (isRecorded) headers[protocol.RECORDED_HEADER] = '1';
    const reply = await this.#send('write', body, headers, AbortSignal.timeout(WRITE_TIMEOUT));
    const dropped = Number(reply.headers[protocol.DROPPED_HEADER]) || 0;
    if (reply.status === 204) return { dropped };
    const refusal = this.#refusal(reply.status, reply.bytes);
    if (reply.status === 400) return { dropped, fault: refusal.message };
    throw refusal;
  }

  close(): Promise<void> {
    return this.#client.close();
  }

  async #send(
    operation: string,
    body: Uint8Array,
    headers: Record<string, string>,
    given: AbortSignal,
  ): Promise<{ status: number; bytes: Buffer; headers: BackendResponse['headers'] }> {
    const controller = new AbortController();
    const signal = AbortSignal.any([given, controller.signal]);
    this.#requests.set(controller, given);
    try {
      const path = `${this.#protocol}/${operation}` as const;
      const response = await this.#client.send({ path, method: 'POST', headers, body, signal });
      const bytes = await this.#client.bytesOf(response, signal);
      this.traffic.sent += body.length;
      this.traffic.received += bytes.length;
      return { status: response.statusCode, bytes, headers: response.headers };
    } catch (error) {
      throw new ApiError('unavailable', messageOf(error));
    } finally {
      this.#requests.delete(controller);
    }
  }

  #refusal(status: number, bytes: Buffer): ApiError {
    const text = quote(bytes.toString('utf8', 0, 400));
    let message = `the node at ${this.name} answered with status ${status} and ${text}`;
    if (status === 401 || status === 403) message += '; give cluster credentials with every right';
    if (status === 404) message += `; it does not speak ${this.#protocol}`;
    return new ApiError('unavailable', message);
  }
}
