// The checks that run before a route's handler: access, and the limit on concurrent queries.

import type { TLSSocket } from 'node:tls';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { LRUCache } from 'lru-cache';
import { ApiError } from '../../base/errors.ts';
import { ResourcePool } from '../../base/resource-pool.ts';
import type { Right } from '../../config/clients.ts';
import { TENANT_HEADER } from '../../remote/backend/tenancy.ts';
import { isFromOtherSite } from '../access/browsers.ts';
import { acceptsClient } from '../access/certificates.ts';
import type { Host } from '../host.ts';
import type { Service } from '../service.ts';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The right that the route needs. By default, `read`. */
    readonly right?: Right | 'none';
  }
  interface FastifyRequest {
    /** Set if the request's token has the route's right for these tenants only. */
    tokenTenants: readonly string[] | undefined;
  }
}

type Guard = (request: FastifyRequest, reply: FastifyReply) => Promise<void>;

const MAX_TENANT_LIMITS = 1000;

export function addAccessGuard(app: FastifyInstance, host: Host): void {
  app.decorateRequest('tokenTenants');
  app.server.on('secureConnection', (socket: TLSSocket) => {
    if (!acceptsClient(socket, host.web.clients)) socket.destroy();
  });
  app.addHook('onRequest', async (request, reply) => {
    const { headers, routeOptions } = request;
    const { authorizer, web } = host;
    const { right = 'read' } = routeOptions.config;
    reply.headers({ 'x-content-type-options': 'nosniff', ...web.headers });
    if (right === 'none') return;
    if (right !== 'read' && isFromOtherSite(headers, !authorizer.isOpen))
      throw new ApiError('forbidden', 'a page on another site may not change anything');
    if (authorizer.isOpen) return;
    const grants = await authorizer.grantsOf(headers.authorization ?? '');
    if (grants.length === 0) {
      reply.header('www-authenticate', 'Basic realm="promsketch", charset="UTF-8"');
      if (headers.authorization) throw new ApiError('unauthorized', 'the credentials are wrong');
      throw new ApiError('unauthorized', 'this needs a password or a bearer token');
    }
    const fitting = grants.filter(({ rights }) => rights.includes(right));
    if (fitting.length === 0)
      throw new ApiError('forbidden', `this needs a token with the right to ${right}`);
    if (fitting.every(({ tenants }) => tenants))
      request.tokenTenants = [...new Set(fitting.flatMap(({ tenants = [] }) => tenants))];
    // These credentials were for promsketch, and must not reach the backend.
    delete headers.authorization;
  });
}

export function requireAllTenants({ tokenTenants }: FastifyRequest): void {
  if (tokenTenants) throw new ApiError('forbidden', 'this needs a token that is for all tenants');
}

/** Returns a hook that limits how many requests run at once, and how many wait. */
export function concurrencyLimit({ config: { limits }, slices }: Service): Guard {
  const pool = new ResourcePool(Array<null>(limits.concurrentQueries).fill(null));
  return async (_, reply) => {
    if (pool.isFull && pool.waiting >= limits.queuedQueries) {
      reply.header('retry-after', '1');
      throw new ApiError(
        'unavailable',
        `limits.concurrent_queries (${limits.concurrentQueries}) are running, and limits.queued_queries (${limits.queuedQueries}) are waiting`,
      );
    }
    // The request holds its slot until its reply closes.
    const closed = reply.raw.closed || new Promise((resolve) => reply.raw.once('close', resolve));
    await new Promise<void>((start) =>
      pool.use(async () => {
        start();
        await closed;
      }),
    );
    // A flood of queries that are too short to pause must wait for the thread too.
    if (slices) await slices.next();
    if (reply.raw.closed) throw new ApiError('canceled', 'the client hung up');
  };
}

/** Like `concurrencyLimit`, for a service that takes many tenants' requests. Each has the limit. */
export function concurrencyLimitByTenant(service: Service): Guard {
  const guards = new LRUCache<string, Guard>({
    max: MAX_TENANT_LIMITS,
    memoMethod: () => concurrencyLimit(service),
  });
  return (request, reply) => guards.memo(String(request.headers[TENANT_HEADER]))(request, reply);
}
