import type { FastifyInstance } from 'fastify';
import { selector as selectorText } from '../config/values.ts';
import { formatDuration, SECOND } from '../model/duration.ts';
import { ApiError } from '../model/errors.ts';
import { mayOverlap } from '../promql/matcher.ts';
import { invalidParameter } from '../query/request.ts';
import type { CachedSelector } from '../store/selector.ts';
import { parametersOf } from './exchange.ts';
import type { Service } from './service.ts';

const MATCH = 'match[]';

export function addCacheRoutes(app: FastifyInstance, { store }: Service): void {
  const { isBacked, limits, now } = store.options;

  app.get('/api/v1/status/cache', async () => ({
    status: 'success',
    data: {
      series: store.size,
      bytes: store.bytes,
      memoryLimit: limits.bytes,
      selectors: store.selectors.map((selector) => ({
        ...statusOf(selector),
        ...(isBacked && coverageOf(selector, now())),
      })),
    },
  }));

  app.post('/api/v1/cache/invalidate', async (request) => {
    const params = parametersOf(request);
    const texts = [...params.getAll(MATCH), ...params.getAll('match')];
    if (texts.length === 0) throw invalidParameter(MATCH, 'it is missing; give a selector');
    const wanted = texts.map((text) => {
      const { data, error } = selectorText.safeParse(text);
      if (!data) throw invalidParameter(MATCH, error.issues[0].message.replace(' in quotes', ''));
      return data;
    });
    if (!isBacked)
      throw new ApiError('execution', 'there is no backend to read the series from again');
    const affected = store.selectors.filter(({ rule }) =>
      (rule.derivation?.selectors ?? [rule.matchers]).some((cached) =>
        wanted.some((matchers) => mayOverlap(matchers, cached)),
      ),
    );
    for (const selector of affected) store.rebuild(selector, 'it was invalidated');
    return { status: 'success', data: { invalidated: affected.map(({ text }) => text) } };
  });
}

function statusOf({ text, origin, rule, holding }: CachedSelector) {
  return {
    selector: text,
    origin,
    window: formatDuration(rule.window),
    sketches: rule.sketches,
    series: holding.usage.series,
    bytes: holding.usage.bytes,
  };
}

function coverageOf(selector: CachedSelector, now: number) {
  const { refusal, holding, uses } = selector;
  const { from, checkedUntil, horizon, problem } = holding.coverage;
  const progress = selector.progress(now);
  const seconds = (time: number) => (Number.isFinite(time) ? time / SECOND : undefined);
  const filling = progress < 1 ? 'filling' : 'ready';
  return {
    state: refusal ? 'refused' : filling,
    progress,
    coveredFrom: seconds(from),
    checkedUntil: seconds(checkedUntil),
    backendOldest: seconds(horizon),
    uses,
    problem: refusal?.reason ?? problem,
  };
}
