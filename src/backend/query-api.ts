// Questions of our own to the backend's query API. A partial answer is a failure.

import { z } from 'zod';
import { type Steps, stepTime } from '../model/column.ts';
import { formatDuration, SECOND } from '../model/duration.ts';
import { quote } from '../model/errors.ts';
import { type Labels, labelsFrom } from '../model/labels.ts';
import { parseValue } from '../model/number-text.ts';
import { type BackendClient, BackendError, type BackendRequest } from './client.ts';

const ENVELOPE = z.object({
  data: z.unknown().optional(),
  error: z.string().optional(),
  warnings: z.array(z.string()).optional(),
  isPartial: z.boolean().optional(),
});

/** It is not copied or checked item by item: that would lose `__proto__`, and be slow. */
export const METRIC = z.custom<Record<string, string>>(
  (metric) => typeof metric === 'object' && metric !== null,
);

const POINT = z.tuple([z.number(), z.string()]);
const VECTOR = z.discriminatedUnion('resultType', [
  z.object({
    resultType: z.literal('vector'),
    result: z.array(z.object({ metric: METRIC, value: POINT })),
  }),
  z.object({
    resultType: z.literal('scalar'),
    result: POINT.transform((value) => [{ metric: {}, value }]),
  }),
]);

const MATRIX = z.object({
  resultType: z.literal('matrix'),
  // Native histograms would be lost, so they do not pass.
  result: z.array(
    z.object({
      metric: METRIC,
      values: z.custom<[number, string][]>(Array.isArray),
      histograms: z.never().optional(),
    }),
  ),
});

/** Prometheus takes no more in one range query. */
const MOST_STEPS = 11_000;

export class NoWholeResult extends BackendError {}

export async function askForData<Data>(
  client: BackendClient,
  request: BackendRequest,
  shape: z.ZodType<Data>,
): Promise<Data> {
  const { status, json } = await client.sendForJson(request);
  const { data, error, warnings: all = [], isPartial } = ENVELOPE.safeParse(json).data ?? {};
  // PromQL's own warnings are about the query, and do not mean that data is missing.
  const warnings = all.filter((warning) => !warning.startsWith('PromQL '));
  const parsed = shape.safeParse(data);
  if (status === 200 && parsed.success && warnings.length === 0 && !isPartial) return parsed.data;
  const said = error ?? warnings[0];
  const cause = said ? quote(said) : 'no whole result';
  throw new NoWholeResult(
    status === 400 || status === 422 ? 'execution' : 'unavailable',
    `the backend answered ${request.path} with status ${status} and ${cause}`,
  );
}

export async function askForVector(
  client: BackendClient,
  params: URLSearchParams,
  signal: AbortSignal,
): Promise<{ labels: Labels; value: number }[]> {
  const { result } = await askForData(
    client,
    { path: '/api/v1/query', method: 'POST', params, signal },
    VECTOR,
  );
  return result.map(({ metric, value }) => ({
    labels: labelsFrom(metric),
    value: parseValue(value[1]),
  }));
}

/** A range query, in as many requests as its steps need. `params` holds the query. */
export async function* askForRange(
  client: BackendClient,
  request: Pick<BackendRequest, 'params' | 'headers' | 'signal'>,
  steps: Steps,
): AsyncGenerator<z.infer<typeof MATRIX>['result']> {
  for (let from = 0; from < steps.count; from += MOST_STEPS) {
    const params = new URLSearchParams(request.params);
    params.set('start', String(stepTime(steps, from) / SECOND));
    params.set(
      'end',
      String(stepTime(steps, Math.min(from + MOST_STEPS, steps.count) - 1) / SECOND),
    );
    params.set('step', formatDuration(steps.interval));
    yield (
      await askForData(
        client,
        { ...request, path: '/api/v1/query_range', method: 'POST', params },
        MATRIX,
      )
    ).result;
  }
}
