// The tenant whose data the page shows. It is in the URL's query, so links within the page keep it.

import { byId } from './dom.ts';

export const TENANT = new URLSearchParams(location.search).get('tenant') ?? '';

/** The query part of a link to this tenant's page. */
export function searchFor(tenant: string): string {
  return tenant && `?${new URLSearchParams({ tenant })}`;
}

/** `fetch`, as the chosen tenant. */
export async function fetchAsTenant(url: RequestInfo, init?: RequestInit): Promise<Response> {
  const headers = new Headers(init?.headers);
  if (TENANT) headers.set('x-scope-orgid', TENANT);
  return fetch(url, { ...init, headers });
}

/** Shows the field that chooses the tenant. A change loads the page anew, so nothing lingers. */
export function showTenantField(current: string): void {
  const field = byId<HTMLInputElement>('tenant');
  field.value = current;
  field.hidden = false;
  field.addEventListener('change', () => {
    location.search = searchFor(field.value.trim());
  });
}
