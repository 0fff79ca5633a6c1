import type { FastifyRequest } from 'fastify';
import { ApiError, quote } from '../../base/errors.ts';
import { isTenantName, TENANT_HEADER, TENANT_NAME } from '../../remote/backend/tenancy.ts';

/**
 * The tenants that a request is for: those in its header, or else those of its token. Throws an
 * ApiError if a name is invalid, or is not among the token's.
 */
export function tenantsOf({
  headers,
  tokenTenants,
}: FastifyRequest): readonly string[] | undefined {
  const header = headers[TENANT_HEADER];
  if (header === undefined) return tokenTenants;
  const names = [...new Set(String(header).split('|'))];
  for (const name of names) {
    if (!isTenantName(name))
      throw new ApiError('bad_data', `X-Scope-OrgID must be ${TENANT_NAME}, not ${quote(name)}`);
    if (tokenTenants && !tokenTenants.includes(name))
      throw new ApiError('forbidden', `this token is not for the tenant ${quote(name)}`);
  }
  return names;
}
