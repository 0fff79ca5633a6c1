import { Server as TlsServer } from 'node:tls';
import Fastify, { type FastifyBaseLogger, type FastifyInstance, LogController } from 'fastify';
import { MINUTE } from '../../base/duration.ts';
import { ApiError, quote } from '../../base/errors.ts';
import type { Service } from '../service.ts';
import { addAdminRoutes } from './admin-routes.ts';
import { addCompression } from './compression.ts';
import { sendError } from './errors.ts';
import { addAccessGuard, concurrencyLimit } from './guards.ts';
import { addLabelRoutes } from './label-routes.ts';
import { addOtlpRoute } from './otlp-route.ts';
import { addPageRoute, withoutPrefix } from './page-route.ts';
import { addPeerRoutes } from './peer-routes.ts';
import { addProxyRoutes } from './proxy-routes.ts';
import { addQueryRoutes } from './query-routes.ts';
import { addRuleRoutes } from './rule-routes.ts';
import { addStatusRoute } from './status-route.ts';
import { addWriteRoute } from './write-route.ts';

/** URL encoding can triple a query, and other parameters and headers come on top. */
const encodedSize = (queryBytes: number) => 3 * queryBytes + 16 * 1024;
const MAX_LABEL_NAME = 1024;

const CERTIFICATE_INTERVAL = 10_000;

/** Builds the HTTP server, with its guards and every route. */
export function createApp(service: Service): FastifyInstance {
  const requestBytes = encodedSize(service.config.limits.queryBytes);
  const logger: FastifyBaseLogger = service.logger;
  const http = { maxHeaderSize: requestBytes };
  const app = Fastify({
    loggerInstance: logger,
    logController: new LogController({ disableRequestLogging: true }),
    bodyLimit: requestBytes,
    // The cast: Fastify's types do not allow for a server that may be either HTTP or HTTPS.
    ...((service.web.tls ? { https: { ...service.web.tls, ...http } } : { http }) as object),
    requestTimeout: MINUTE,
    routerOptions: { maxParamLength: MAX_LABEL_NAME },
    frameworkErrors: sendError,
    rewriteUrl: ({ url = '/' }) => withoutPrefix(url, service.config.rules.externalUrl),
  });
  limitConnections(app, service);
  renewCertificates(app, service);
  addAccessGuard(app, service);
  app.removeAllContentTypeParsers();
  app.setErrorHandler(sendError);
  app.setNotFoundHandler(({ method, url }, reply) => {
    const [path] = url.split('?');
    const allowed = ['GET', 'POST'].filter((other) => app.hasRoute({ method: other, url: path }));
    if (allowed.length === 0)
      throw new ApiError('not_found', `promsketch does not serve ${quote(path)}`);
    reply.header('allow', allowed.join(', '));
    throw new ApiError('bad_data', `${path} takes ${allowed.join(' or ')}, not ${method}`, 405);
  });

  // Health probes carry no credentials.
  const open = { config: { right: 'none' } } as const;
  app.get('/-/healthy', open, async () => 'promsketch is healthy.\n');
  // The server listens only once it is ready, and Fastify answers 503 while it closes.
  app.get('/-/ready', open, async () => 'promsketch is ready.\n');
  app.get('/metrics', (_, reply) => {
    reply.type(service.metrics.contentType);
    return service.metrics.text();
  });
  // Each scope has its own body parsers.
  app.register(async (scope) => {
    scope.addContentTypeParser('*', { parseAs: 'buffer' }, (_, body, done) => done(null, body));
    addOtlpRoute(scope, service, addWriteRoute(scope, service, 'sender'));
    if (!service.node) return;
    addWriteRoute(scope, service, 'peer');
    addPeerRoutes(scope, service, service.node);
  });
  app.register(async (scope) => {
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
    addCompression(scope);
    addPageRoute(scope);
    addStatusRoute(scope, service);
    addAdminRoutes(scope, service);
    scope.register(async (limited) => {
      limited.addHook('preHandler', concurrencyLimit(service.config.limits));
      addQueryRoutes(limited, service);
      addRuleRoutes(limited, service);
      if (service.backend) addProxyRoutes(limited, service, service.backend.client);
      else addLabelRoutes(limited, service);
    });
  });
  return app;
}

function limitConnections({ server }: FastifyInstance, { config, logger }: Service): void {
  let warnedAt = -Infinity;
  server.maxConnections = config.limits.connections;
  server.on('drop', () => {
    if (performance.now() - warnedAt < MINUTE) return;
    warnedAt = performance.now();
    logger.warn(`refusing connections, at limits.connections (${config.limits.connections})`);
  });
}

function renewCertificates(app: FastifyInstance, service: Service): void {
  const server: unknown = app.server;
  if (!(server instanceof TlsServer)) return;
  const timer = setInterval(() => {
    service.reloadCertificates();
    if (service.web.tls) server.setSecureContext(service.web.tls);
  }, CERTIFICATE_INTERVAL).unref();
  app.addHook('onClose', async () => clearInterval(timer));
}
