// With tenancy, each service has an app of its own, which does not listen. The app that does checks
// a request's credentials and tenant, and hands it over. So no handler can reach another tenant.

import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify';
import { ApiError } from '../../base/errors.ts';
import { encodeMessage, PROTOCOL, TENANT_PROTOCOL } from '../../cluster/protocol.ts';
import { TENANT_HEADER } from '../../remote/backend/tenancy.ts';
import { tenantsOf } from '../access/tenant-header.ts';
import type { Service } from '../service.ts';
import type { Tenants } from '../tenants/tenants.ts';
import { requireAllTenants } from './guards.ts';

/** Adds each route of a service's app, as a route that hands its requests over. */
export async function addTenantRoutes(
  app: FastifyInstance,
  tenants: Tenants,
  createServiceApp: (service: Service) => FastifyInstance,
): Promise<void> {
  const [defaultService] = tenants.services;
  const defaultApp = createServiceApp(defaultService);
  const routes: RouteOptions[] = [];
  defaultApp.addHook('onRoute', (route) => void routes.push(route));
  await defaultApp.ready();
  const apps = new WeakMap([[defaultService, defaultApp]]);

  const handOver = async (request: FastifyRequest, reply: FastifyReply) => {
    const service = await serviceFor(request, tenants);
    const serviceApp = apps.get(service) ?? createServiceApp(service);
    apps.set(service, serviceApp);
    await serviceApp.ready();
    for (const [name, value] of Object.entries(reply.getHeaders()))
      if (value !== undefined) reply.raw.setHeader(name, value);
    reply.hijack();
    serviceApp.routing(request.raw, reply.raw);
  };
  // `onRequest` comes before the body is read, which is left to the service's app.
  const handingOver = { exposeHeadRoute: false, onRequest: handOver, handler() {} };
  for (const { method, url, config, errorHandler } of routes)
    app.route({ method, url, config, errorHandler, ...handingOver });

  if (!defaultService.node) return;
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (_, body, done) => done(null, body));
  app.post(`${PROTOCOL}/tenants`, async (request) => {
    requireAllTenants(request);
    // A gateway that confines its clients does so by setting this header.
    if (TENANT_HEADER in request.headers)
      throw new ApiError('forbidden', 'a tenant may not list the others');
    return encodeMessage({ head: tenants.list });
  });
}

/** Turns the path by which members ask about a tenant into the one that a service has. */
export function withoutTenantPath(url: string): string {
  return url.startsWith(`${TENANT_PROTOCOL}/`) ? PROTOCOL + url.slice(TENANT_PROTOCOL.length) : url;
}

/** Finds a request's service, and leaves the request only the tenant headers that it may pass on. */
async function serviceFor(request: FastifyRequest, tenants: Tenants): Promise<Service> {
  const { headers, tokenTenants } = request;
  const names = tenantsOf(request) ?? [tenants.defaultName];
  if (names.length > 1 && !(TENANT_HEADER in headers))
    throw new ApiError('bad_data', 'this token is for several tenants; name one in X-Scope-OrgID');
  const service = await choose(request, names, tenants);
  const tenancy = service.backend?.tenancy;
  // The backend may go by another header, such as THANOS-TENANT, which the token does not limit.
  if (tokenTenants) for (const name of tenancy?.headerNames ?? []) delete headers[name];
  // The config may give a tenant another name in the backend, and the default tenant none.
  const named = service.isUncached ? names.join('|') : tenancy?.tenant[TENANT_HEADER];
  if (named) headers[TENANT_HEADER] = named;
  else delete headers[TENANT_HEADER];
  return service;
}

async function choose(
  request: FastifyRequest,
  names: readonly string[],
  tenants: Tenants,
): Promise<Service> {
  const { url, config } = request.routeOptions;
  const isPeer = url?.startsWith(PROTOCOL);
  if (isPeer) requireAllTenants(request);
  if (names.length > 1) {
    if (isPeer || config.right)
      throw new ApiError('bad_data', 'only a query may name several tenants in X-Scope-OrgID');
    return tenants.forSeveral(names);
  }
  const [name] = names;
  if (isPeer) return tenants.forPeer(name);
  if (config.right === 'write') return tenants.forWrite(name);
  // An invalidation is for the tenant's cache, whatever credentials come with it.
  return tenants.forRead(name, config.right !== 'admin' && 'authorization' in request.headers);
}
