// The routes that belong to no tenant.

import type { FastifyInstance } from 'fastify';
import { ApiError } from '../../base/errors.ts';
import { TENANT_HEADER } from '../../remote/backend/tenancy.ts';
import { tenantsOf } from '../access/tenant-header.ts';
import { CONTENT_TYPE, exposition } from '../exposition.ts';
import type { Host } from '../host.ts';
import { requireAllTenants } from './guards.ts';

/** Adds the health checks and /metrics. */
export function addMonitoringRoutes(app: FastifyInstance, host: Host): void {
  // Health probes carry no credentials.
  const open = { config: { right: 'none' } } as const;
  app.get('/-/healthy', open, async () => 'promsketch is healthy.\n');
  // The server listens only once it is ready, and Fastify answers 503 while it closes.
  app.get('/-/ready', open, async () => 'promsketch is ready.\n');
  app.get('/metrics', async (request, reply) => {
    const { tenants } = host;
    const services = tenants ? [...tenants.services, tenants.uncached] : [host.service];
    const names = tenants && tenantsOf(request);
    const shown = names
      ? services.filter(({ tenant = '' }) => names.includes(tenant))
      : [...services, host];
    reply.type(CONTENT_TYPE);
    return exposition(shown.map(({ metrics }) => metrics));
  });
}

export function addReloadRoute(app: FastifyInstance, host: Host): void {
  app.route({
    config: { right: 'admin' },
    method: ['POST', 'PUT'],
    url: '/-/reload',
    async handler(request) {
      requireAllTenants(request);
      const error = host.reload();
      if (!error) return 'promsketch has reloaded its config.\n';
      // The cause may quote another tenant's rules.
      const cause = host.tenants && TENANT_HEADER in request.headers ? 'see the log' : error;
      throw new ApiError('execution', `failed to reload the config: ${cause}`, 500);
    },
  });
}
