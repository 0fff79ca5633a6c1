import Fastify, { type FastifyBaseLogger, type FastifyInstance, LogController } from 'fastify';
import { MINUTE } from '../model/duration.ts';
import { ApiError, quote } from '../model/errors.ts';
import { addCacheRoutes } from './cache-routes.ts';
import { addCatalogRoutes } from './catalog-routes.ts';
import { addCompression } from './compression.ts';
import { sendError } from './errors.ts';
import { addProxyRoutes } from './proxy-routes.ts';
import { addQueryRoutes } from './query-routes.ts';
import { addRuleRoutes } from './rule-routes.ts';
import type { Service } from './service.ts';
import { addWriteRoute } from './write-route.ts';

/** URL encoding can triple a query, and other parameters and headers come on top. */
const encodedSize = (queryBytes: number) => 3 * queryBytes + 16 * 1024;
const LONGEST_LABEL_NAME = 1024;

const INDEX = `promsketch

POST /api/v1/write        remote write
GET  /api/v1/query        instant queries
GET  /api/v1/query_range  range queries
GET  /api/v1/explain      where a query would be answered, and why
GET  /api/v1/status/cache the cached selectors
GET  /api/v1/rules, /api/v1/alerts
POST /-/reload
GET  /metrics, /-/healthy, /-/ready
`;

export function createApp(service: Service): FastifyInstance {
  const requestBytes = encodedSize(service.config.limits.queryBytes);
  const logger: FastifyBaseLogger = service.logger;
  const app = Fastify({
    loggerInstance: logger,
    logController: new LogController({ disableRequestLogging: true }),
    bodyLimit: requestBytes,
    http: { maxHeaderSize: requestBytes },
    requestTimeout: MINUTE,
    routerOptions: { maxParamLength: LONGEST_LABEL_NAME },
    frameworkErrors: sendError,
  });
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

  app.get('/', async () => INDEX);
  app.get('/-/healthy', async () => 'promsketch is healthy.\n');
  // It listens only once it is ready, and Fastify answers 503 while it closes.
  app.get('/-/ready', async () => 'promsketch is ready.\n');
  app.get('/metrics', (_, reply) => {
    reply.type(service.metrics.contentType);
    return service.metrics.text();
  });
  // Each scope has its own body parsers.
  app.register(async (scope) => addWriteRoute(scope, service));
  app.register(async (scope) => {
    scope.addContentTypeParser(
      'application/x-www-form-urlencoded',
      { parseAs: 'string' },
      (_, body, done) => done(null, body),
    );
    // vmalert posts its parameters in the URL, with no body, and calls that JSON.
    scope.addContentTypeParser('*', { parseAs: 'buffer' }, ({ headers }, body, done) => {
      const sent = quote(headers['content-type'] ?? '');
      const fault = `the Content-Type must be application/x-www-form-urlencoded, not ${sent}`;
      done(body.length > 0 ? new ApiError('bad_data', fault, 415) : null);
    });
    addCompression(scope);
    addQueryRoutes(scope, service);
    addCacheRoutes(scope, service);
    addRuleRoutes(scope, service);
    if (service.backend) addProxyRoutes(scope, service, service.backend.client);
    else addCatalogRoutes(scope, service);
  });
  return app;
}
