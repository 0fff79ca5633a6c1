import { request } from 'undici';
import { encodeWrite, WRITE_HEADERS } from '../../src/remote/wire/encode-write.ts';
import { evenSeries } from './servers.ts';

/** `who` is a tenant's name, or a request's headers, or undefined for none. */
const headersOf = (who) => (typeof who === 'string' ? { 'x-scope-orgid': who } : who);

export async function askAs(url, who, path, { headers = {}, ...options } = {}) {
  const response = await request(url + path, {
    ...options,
    headers: { ...headers, ...headersOf(who) },
  });
  return {
    status: response.statusCode,
    headers: response.headers,
    text: await response.body.text(),
  };
}

/** Writes one recent sample of each metric. */
export function writeAs(url, who, values) {
  const series = Object.entries(values).map(([__name__, value]) =>
    evenSeries({ __name__ }, Date.now() - 1000, [value]),
  );
  const body = encodeWrite(series);
  return askAs(url, who, '/api/v1/write', { method: 'POST', headers: WRITE_HEADERS, body });
}

/** A query's values, joined by commas, or its status and error. */
export async function valueAs(url, who, query, parameters = {}) {
  const path = `/api/v1/query?${new URLSearchParams({ query, ...parameters })}`;
  const { status, text } = await askAs(url, who, path);
  const { data, error } = JSON.parse(text);
  return data ? data.result.map(({ value }) => value[1]).join() : `${status} ${error}`;
}

/** The tenants that have a cache on a node, going by its metrics. */
export async function tenantsIn(url, who = undefined) {
  const { text } = await askAs(url, who, '/metrics');
  return [...text.matchAll(/^promsketch_cache_series\{tenant="(.+)"\}/gm)].map(([, name]) => name);
}
