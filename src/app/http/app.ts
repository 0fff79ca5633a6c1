import { Server as TlsServer } from 'node:tls';
import Fastify, {
  type FastifyBaseLogger,
  type FastifyInstance,
  type FastifyServerOptions,
  LogController,
} from 'fastify';
import { MINUTE } from '../../base/duration.ts';
import { ApiError, quote } from '../../base/errors.ts';
import type { Config } from '../../config/schema.ts';
import type { Host } from '../host.ts';
import type { Service } from '../service.ts';
import { addAdminRoutes } from './admin-routes.ts';
import { addCompression } from './compression.ts';
import { sendError } from './errors.ts';
import { addAccessGuard, concurrencyLimit, concurrencyLimitByTenant } from './guards.ts';
import { addMonitoringRoutes, addReloadRoute } from './host-routes.ts';
import { addLabelRoutes } from './label-routes.ts';
import { addOtlpRoute } from './otlp-route.ts';
import { addPageRoute, withoutPrefix } from './page-route.ts';
import { addPeerRoutes } from './peer-routes.ts';
import { addProxyRoutes } from './proxy-routes.ts';
import { addQueryRoutes } from './query-routes.ts';
import { addRuleRoutes } from './rule-routes.ts';
import { addStatusRoute } from './status-route.ts';
import { addTenantRoutes, withoutTenantPath } from './tenant-routes.ts';
import { addWriteRoute } from './write-route.ts';

/** URL encoding can triple a query, and other parameters and headers come on top. */
const encodedSize = (queryBytes: number) => 3 * queryBytes + 16 * 1024;
const MAX_LABEL_NAME = 1024;

const CERTIFICATE_INTERVAL = 10_000;

/** Builds the HTTP server, with its guards and every route. */
export function createApp(host: Host): FastifyInstance {
  const { tenants } = host;
  const http = { maxHeaderSize: encodedSize(host.config.limits.queryBytes) };
  const app = newApp(host.config, host.logger, {
    // The cast: Fastify's types do not allow for a server that may be either HTTP or HTTPS.
    ...((host.web.tls ? { https: { ...host.web.tls, ...http } } : { http }) as object),
    requestTimeout: MINUTE,
    rewriteUrl({ url = '/' }) {
      const path = withoutPrefix(url, host.config.rules.externalUrl);
      return tenants ? withoutTenantPath(path) : path;
    },
  });
  limitConnections(app, host);
  renewCertificates(app, host);
  addAccessGuard(app, host);
  app.setNotFoundHandler(({ method, url }, reply) => {
    const [path] = url.split('?');
    const allowed = ['GET', 'POST'].filter((other) => app.hasRoute({ method: other, url: path }));
    if (allowed.length === 0)
      throw new ApiError('not_found', `promsketch does not serve ${quote(path)}`);
    reply.header('allow', allowed.join(', '));
    throw new ApiError('bad_data', `${path} takes ${allowed.join(' or ')}, not ${method}`, 405);
  });

  addMonitoringRoutes(app, host);
  app.register(async (scope) => {
    acceptForms(scope);
    addCompression(scope);
    addPageRoute(scope);
    addReloadRoute(scope, host);
  });
  if (tenants) app.register((scope) => addTenantRoutes(scope, tenants, createServiceApp));
  else addServiceRoutes(app, host.service);
  return app;
}

/** An app with one tenant's routes and no access guard. It must never listen. */
function createServiceApp(service: Service): FastifyInstance {
  const app = newApp(service.config, service.logger);
  addServiceRoutes(app, service);
  return app;
}

function newApp(
  { limits }: Config,
  logger: FastifyBaseLogger,
  options?: FastifyServerOptions,
): FastifyInstance {
  const app = Fastify({
    loggerInstance: logger,
    logController: new LogController({ disableRequestLogging: true }),
    bodyLimit: encodedSize(limits.queryBytes),
    routerOptions: { maxParamLength: MAX_LABEL_NAME },
    frameworkErrors: sendError,
    ...options,
  });
  app.removeAllContentTypeParsers();
  app.setErrorHandler(sendError);
  return app;
}

function addServiceRoutes(app: FastifyInstance, service: Service): void {
  // Each scope has its own body parsers.
  app.register(async (scope) => {
    scope.addContentTypeParser('*', { parseAs: 'buffer' }, (_, body, done) => done(null, body));
    addOtlpRoute(scope, service, addWriteRoute(scope, service, 'sender'));
    if (!service.node) return;
    addWriteRoute(scope, service, 'peer');
    addPeerRoutes(scope, service, service.node);
  });
  app.register(async (scope) => {
    acceptForms(scope);
    addCompression(scope);
    addStatusRoute(scope, service);
    addAdminRoutes(scope, service);
    scope.register(async (limited) => {
      const limit = service.isUncached ? concurrencyLimitByTenant : concurrencyLimit;
      limited.addHook('preHandler', limit(service));
      addQueryRoutes(limited, service);
      addRuleRoutes(limited, service);
      if (service.backend) addProxyRoutes(limited, service, service.backend.client);
      else addLabelRoutes(limited, service);
    });
  });
}

function acceptForms(scope: FastifyInstance): void {
  scope.addContentTypeParser(
    'application/x-www-form-urlencoded',
    { parseAs: 'string' },
    (_, body, done) => done(null, body),
  );
  // vmalert posts its parameters in the URL, with no body, and calls that JSON.
  scope.addContentTypeParser('*', { parseAs: 'buffer' }, ({ headers }, body, done) => {
    const sent = quote(headers['content-type'] ?? '');
    const message = `the Content-Type must be application/x-www-form-urlencoded, not ${sent}`;
    done(body.length > 0 ? new ApiError('bad_data', message, 415) : null);
  });
}

function limitConnections({ server }: FastifyInstance, { config, logger }: Host): void {
  let warnedAt = -Infinity;
  server.maxConnections = config.limits.connections;
  server.on('drop', () => {
    if (performance.now() - warnedAt < MINUTE) return;
    warnedAt = performance.now();
    logger.warn(`refusing connections, at limits.connections (${config.limits.connections})`);
  });
}

function renewCertificates(app: FastifyInstance, host: Host): void {
  const server: unknown = app.server;
  if (!(server instanceof TlsServer)) return;
  const timer = setInterval(() => {
    host.reloadCertificates();
    if (host.web.tls) server.setSecureContext(host.web.tls);
  }, CERTIFICATE_INTERVAL).unref();
  app.addHook('onClose', async () => clearInterval(timer));
}
