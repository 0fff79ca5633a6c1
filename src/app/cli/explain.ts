import { MINUTE } from '../../base/duration.ts';
import { formatPercent, parseValue } from '../../base/number-text.ts';
import { ConfigError } from '../../config/load.ts';
import type { Explanation, Verdict } from '../../query/explain.ts';
import { BackendClient } from '../../remote/backend/client.ts';
import { TENANT_HEADER } from '../../remote/backend/tenancy.ts';
import type { ExplainFlags } from './flags.ts';

/** `promsketch explain`: asks a running server to explain a query, and returns that as text. */
export async function explain({ url, tenant, params }: ExplainFlags): Promise<string> {
  const headers = tenant ? { [TENANT_HEADER]: tenant } : undefined;
  const client = new BackendClient(url, { headers }, 'promsketch');
  try {
    const signal = AbortSignal.timeout(MINUTE);
    const request = { path: '/api/v1/explain', method: 'POST', params, signal } as const;
    const { status, json } = await client.sendForJson(request).catch((error: Error) => {
      throw new Error(`${error.message}; start it, or give --url`);
    });
    const { data, error } = (json ?? {}) as { data?: Explanation; error?: string };
    if (data?.parts)
      return [describe(data, ''), ...data.parts.map((part) => describe(part, '  '))].join('\n');
    if (status === 400 && error) throw new ConfigError(error);
    throw new Error(
      error ?? `${client.name} answered with status ${status}, and is not promsketch`,
    );
  } finally {
    await client.close();
  }
}

function describe(
  { expr, source, reason, bound, series, fix, warnings = [] }: Verdict,
  indent: string,
): string {
  const rows = [
    ['source', source],
    ['why', reason],
    ['bound', bound && (bound === '0' ? 'exact' : formatPercent(parseValue(bound)))],
    ['series', series],
    ['to hit', fix],
    ...warnings.map((warning) => ['warning', warning]),
  ];
  const lines = rows
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `  ${`${name}:`.padEnd(9)}${value}`);
  return [expr, ...lines].map((line) => `${indent}${line}\n`).join('');
}
