import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { request } from 'undici';

export interface Exchange {
  readonly path: string;
  readonly headers: IncomingMessage['headers'];
  readonly body: Buffer;
  readonly response: ServerResponse;
  /** Asks the real server. */
  forward(): Promise<{ status: number; headers: Record<string, string>; body: Buffer }>;
}

/** It answers an exchange itself and returns true, or lets it through. */
export type Fault = (exchange: Exchange) => boolean | undefined | Promise<boolean | undefined>;

export interface FaultyProxy {
  readonly url: string;
  /** The path of each request so far. */
  readonly paths: string[];
  target: string;
  fault: Fault | undefined;
  stop(): Promise<void>;
}

const KEPT_HEADER = /^(?:content-(?:type|encoding)|x-)/;

/** Stands before a real server on loopback, and misbehaves on demand. */
export async function startFaultyProxy(target = ''): Promise<FaultyProxy> {
  const server = createServer((incoming, response) => {
    handle(incoming, response).catch(() => response.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const proxy: FaultyProxy = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    paths: [],
    target,
    fault: undefined,
    stop: async () => server.close().closeAllConnections(),
  };

  async function handle(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    const { url = '', method, headers } = incoming;
    const [path] = url.split('?');
    const body = await buffer(incoming);
    const forward = async () => {
      const reply = await request(proxy.target + url, { method, headers: kept(headers), body });
      return {
        status: reply.statusCode,
        headers: kept(reply.headers),
        body: await buffer(reply.body),
      };
    };
    proxy.paths.push(path);
    if (await proxy.fault?.({ path, headers, body, response, forward })) return;
    const reply = await forward();
    response.writeHead(reply.status, reply.headers).end(reply.body);
  }
  return proxy;
}

function kept(headers: IncomingMessage['headers']): Record<string, string> {
  const entries = Object.entries(headers).filter(([name]) => KEPT_HEADER.test(name));
  return Object.fromEntries(entries.map(([name, value]) => [name, String(value)]));
}
