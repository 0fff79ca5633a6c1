// The page's client for the HTTP API.

import type { Metric } from './labels.ts';
import { fetchAsTenant } from './tenant.ts';

export type Point = [seconds: number, value: string];
export type Pair = [low: string, high: string];

/** A series, with one point if it is from a vector, and none if it has only native histograms. */
export interface Series {
  readonly metric: Metric;
  readonly values: readonly Point[];
  readonly bounds: readonly Pair[] | undefined;
}

export interface Reply<Data> {
  readonly data: Data;
  readonly warnings: readonly string[];
  readonly source: string;
  readonly reason: string | null;
  readonly milliseconds: number;
}

/** The API's base URL: the page's own, whatever prefix a proxy puts before it. */
export const BASE = location.origin + location.pathname.replace(/\/(?:graph)?$/, '');

/** Calls the API: a POST with `params`, or else a GET. Rejects with the server's error message. */
export async function callApi<Data>(
  path: string,
  params?: Record<string, string>,
  signal?: AbortSignal,
): Promise<Reply<Data>> {
  const started = performance.now();
  const response = await fetchAsTenant(`${BASE}/api/v1/${path}`, {
    signal,
    ...(params && { method: 'POST', body: new URLSearchParams(params) }),
  }).catch((error) => {
    throw new Error(`promsketch does not answer: ${error.message}`);
  });
  const text = await response.text();
  const milliseconds = performance.now() - started;
  const isJson = response.headers.get('content-type')?.includes('json');
  const {
    data,
    error,
    warnings = [],
  } = isJson ? JSON.parse(text) : { data: undefined, error: text.slice(0, 300) };
  if (!response.ok || !data)
    throw new Error(error || `the server answered with status ${response.status}`);
  const [source, reason] = ['source', 'reason'].map((name) =>
    response.headers.get(`x-promsketch-${name}`),
  );
  return { data, warnings, source: source ?? '', reason, milliseconds };
}

type Result =
  | { resultType: 'scalar' | 'string'; result: Point }
  | { resultType: 'vector'; result: { metric: Metric; value?: Point; bounds?: Pair }[] }
  | { resultType: 'matrix'; result: (Omit<Series, 'values'> & Partial<Series>)[] };

export async function querySeries(
  params: Record<string, string>,
  signal: AbortSignal,
): Promise<Reply<Series[]>> {
  const reply = await callApi<Result>(params.step ? 'query_range' : 'query', params, signal);
  return { ...reply, data: seriesOf(reply.data) };
}

function seriesOf({ resultType, result }: Result): Series[] {
  if (resultType === 'matrix') return result.map((series) => ({ values: [], ...series }));
  if (resultType === 'vector')
    return result.map(({ metric, value, bounds }) => ({
      metric,
      values: value ? [value] : [],
      bounds: bounds && [bounds],
    }));
  return [{ metric: {}, values: [result], bounds: undefined }];
}
