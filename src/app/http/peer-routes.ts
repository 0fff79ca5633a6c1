// The routes that other cluster members call. Forwarded writes go to write-route.ts.

import type { FastifyInstance } from 'fastify';
import type { z } from 'zod';
import { ApiError } from '../../base/errors.ts';
import {
  decodeMessage,
  encodeMessage,
  type Message,
  type Operation,
  PROTOCOL,
  REQUESTS,
  VIEW_HEADER,
} from '../../cluster/protocol.ts';
import { responseMessage, samplesMessage } from '../../cluster/results.ts';
import { MAX_ALLOWANCE_BYTES } from '../../cluster/tracking.ts';
import type { Right } from '../../config/clients.ts';
import { groupStatus } from '../../rules/status.ts';
import { describeError } from '../../store/threads/messages.ts';
import type { ClusterNode } from '../cluster-node.ts';
import type { Service } from '../service.ts';
import { concurrencyLimit } from './guards.ts';
import { callerOf } from './relay.ts';

type Handler<Name extends Operation> = (
  request: z.output<(typeof REQUESTS)[Name]>,
  view: string,
  signal: AbortSignal,
) => Promise<Message> | Message;

export function addPeerRoutes(app: FastifyInstance, service: Service, node: ClusterNode): void {
  const { cluster, localSource } = node;
  const { querySeries: series, queryPoints: points } = service.config.limits;
  const limits = { series, points };
  // Peers have their own limit, or two nodes that are full of queries would wait for each other.
  const limit = concurrencyLimit(service);
  const bodyLimit = (app.initialConfig.bodyLimit ?? 0) + MAX_ALLOWANCE_BYTES;
  const route = <Name extends Operation>(name: Name, right: Right, handler: Handler<Name>) => {
    const options = { config: { right }, bodyLimit, preHandler: name === 'hello' ? [] : limit };
    app.post(`${PROTOCOL}/${name}`, options, async (request, reply) => {
      const { data, error } = REQUESTS[name].safeParse(decodeMessage(request.body as Buffer).head);
      const issue = error?.issues[0];
      if (issue) throw new ApiError('bad_data', `${issue.path.join('.')}: ${issue.message}`);
      const { signal } = callerOf(request, reply, service);
      const view = String(request.headers[VIEW_HEADER]);
      try {
        return encodeMessage(await handler(data as Parameters<Handler<Name>>[0], view, signal));
      } catch (thrown) {
        return encodeMessage({ head: { failure: { ...describeError(thrown), stack: undefined } } });
      }
    });
  };

  route('hello', 'read', () => ({ head: cluster.heartbeat }));
  route('answer', 'read', async (windowRequest, view, signal) =>
    responseMessage(await localSource.answer(view, { ...windowRequest, limits }, signal)),
  );
  route('samples', 'read', async ({ selection, span }, view, signal) =>
    samplesMessage(await localSource.samples(view, { ...selection, limits }, span, signal)),
  );
  route('labels', 'read', async ({ span, alternatives }, view) => ({
    head: await localSource.labels(view, span, alternatives),
  }));
  // Sent as a string, because its keys include users' label names, which must not be remapped.
  route('rules', 'read', () => ({
    head: JSON.stringify(service.rules.ownGroups.map(groupStatus)),
  }));
  route('invalidate', 'admin', ({ selectors }) => ({ head: service.invalidate(selectors) }));
}
