import type { FastifyInstance } from 'fastify';
import { ApiError, messageOf } from '../../base/errors.ts';
import { selector as selectorText } from '../../config/values.ts';
import { invalidParameter } from '../../query/request.ts';
import type { Service } from '../service.ts';
import { callerOf, parametersOf } from './relay.ts';

const MATCH = 'match[]';

/** Adds the route by which an operator has series read again. */
export function addAdminRoutes(app: FastifyInstance, service: Service): void {
  const { store, node } = service;
  const { isBacked } = store.options;

  app.post('/api/v1/cache/invalidate', { config: { right: 'admin' } }, async (request, reply) => {
    const params = parametersOf(request);
    const texts = [...params.getAll(MATCH), ...params.getAll('match')];
    if (texts.length === 0) throw invalidParameter(MATCH, 'it is missing; give a selector');
    const selectors = texts.map((text) => {
      const { data, error } = selectorText.safeParse(text);
      if (!data) throw invalidParameter(MATCH, error.issues[0].message.replace(' in quotes', ''));
      return data;
    });
    if (!isBacked)
      throw new ApiError('execution', 'there is no backend to read the series from again');
    const invalidated = service.invalidate(selectors);
    const signal = () => callerOf(request, reply, service).signal;
    const others = await node?.askOthers('invalidate', { selectors }, signal());
    const failed = others?.find((outcome) => outcome.status === 'rejected');
    if (failed)
      throw new ApiError(
        'unavailable',
        `not every member has been told, so try again: ${messageOf(failed.reason)}`,
      );
    return { status: 'success', data: { invalidated } };
  });
}
