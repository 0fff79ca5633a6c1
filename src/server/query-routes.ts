import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { SECOND } from '../model/duration.ts';
import { unicodeEscape } from '../model/errors.ts';
import { formatReply } from '../query/reply.ts';
import { OWN_PARAMETERS, parseRequest, type QueryKind } from '../query/request.ts';
import { asApiError } from './errors.ts';
import { callerOf, parametersOf, relay } from './exchange.ts';
import type { Service } from './service.ts';

const PATHS = { instant: '/api/v1/query', range: '/api/v1/query_range' } as const;
const SOURCE_HEADER = 'x-promsketch-source';
const REASON_HEADER = 'x-promsketch-reason';
const LONGEST_REASON = 300;

export function addQueryRoutes(app: FastifyInstance, service: Service): void {
  for (const kind of ['instant', 'range'] as const) {
    app.route({
      method: ['GET', 'POST'],
      url: PATHS[kind],
      onRequest(_, reply, done) {
        reply.header(SOURCE_HEADER, 'cache');
        done();
      },
      onError(_, __, error, done) {
        service.metrics.queryErrors.inc({ type: asApiError(error).type });
        done();
      },
      async handler(request, reply) {
        await answer(kind, request, reply, service);
        const source = String(reply.getHeader(SOURCE_HEADER));
        service.metrics.queries.inc({ source });
        service.metrics.querySeconds.observe({ source }, reply.elapsedTime / SECOND);
        return reply;
      },
    });
  }
}

async function answer(
  kind: QueryKind,
  http: FastifyRequest,
  reply: FastifyReply,
  service: Service,
): Promise<void> {
  const params = parametersOf(http);
  const request = parseRequest(kind, params, Date.now());
  const timeout = Math.min(request.timeout ?? Infinity, service.config.limits.queryTimeout);
  const caller = callerOf(http, reply, timeout);
  const plan = await service.engine.plan(request, caller);

  if (plan.source === 'backend') {
    const { kind: reason, message } = plan.miss;
    reply
      .header(SOURCE_HEADER, plan.source)
      .header(REASON_HEADER, headerText(`${reason}: ${message}`));
    service.metrics.misses.inc({ reason });
    service.logger.debug({ query: request.query, reason: message }, 'asking the backend');
  }
  if ('passTo' in plan) {
    for (const name of OWN_PARAMETERS) params.delete(name);
    return relay(plan.passTo, reply, { ...caller, path: PATHS[kind], params });
  }
  const body = formatReply(await plan.evaluate(), request);
  reply.type('application/json').send(body);
}

/** A reason may quote a query, and a header holds only printable ASCII. */
function headerText(text: string): string {
  return text.slice(0, LONGEST_REASON).replace(/[^ -~]/g, unicodeEscape);
}
