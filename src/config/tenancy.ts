// Derives each tenant's settings from the config.

import { isTenantName, TENANT_HEADER, TENANT_NAME } from '../remote/backend/tenancy.ts';
import { mergeReload } from './reload.ts';
import type { Config } from './schema.ts';
import { ConfigError } from './yaml-file.ts';

type Overrides = Config['tenancy']['tenants'][string];

/** Mimir's name for the only tenant of a cluster that has no others. */
const ANONYMOUS = 'anonymous';

/** The tenant of requests that name none, and of what was stored before tenancy was turned on. */
export function defaultTenant({ backend }: Config): string {
  return (backend.url && backend.headers[TENANT_HEADER]) ?? ANONYMOUS;
}

/** A tenant's entry in `tenancy.tenants`. */
export function overridesOf({ tenancy }: Config, name: string): Overrides | undefined {
  return tenancy.enabled && Object.hasOwn(tenancy.tenants, name)
    ? tenancy.tenants[name]
    : undefined;
}

/** The tenants in `tenancy.tenants`, other than the default one. */
export function listedTenants(config: Config): string[] {
  const names = config.tenancy.enabled ? Object.keys(config.tenancy.tenants) : [];
  return names.filter((name) => name !== defaultTenant(config));
}

/** Checks the settings that depend on each other, or on a flag. Throws a ConfigError. */
export function checkTenancy(config: Config): void {
  const { tenancy, access, backend } = config;
  const name = defaultTenant(config);
  if (!tenancy.enabled && access.tokens.some(({ tenants }) => tenants))
    throw new ConfigError('access.tokens: `tenants` needs tenancy.enabled, which takes a restart');
  if (tenancy.enabled && !isTenantName(name))
    throw new ConfigError(`backend.headers: with tenancy, X-Scope-OrgID must be ${TENANT_NAME}`);
  if (overridesOf(config, name)?.backend)
    throw new ConfigError(
      `tenancy.tenants.${name}.backend: the default tenant takes the top-level backend`,
    );
  const backed = listedTenants(config).find((one) => overridesOf(config, one)?.backend?.url);
  if (backed && !backend.url)
    throw new ConfigError(
      `tenancy.tenants.${backed}.backend.url: it needs a top-level backend.url`,
    );
}

/** One tenant's settings. Only the default tenant inherits credentials, rules and Alertmanagers. */
export function tenantConfig(config: Config, name = defaultTenant(config)): Config {
  const own = overridesOf(config, name);
  const isDefault = name === defaultTenant(config);
  return {
    ...config,
    backend: isDefault ? config.backend : backendOf(config.backend, name, own),
    ingest: overridden(config.ingest, own?.ingest),
    cache: overridden(config.cache, own?.cache),
    limits: overridden(config.limits, own?.limits),
    ruleFiles: own?.ruleFiles ?? (isDefault ? config.ruleFiles : []),
    alerting: own?.alerting ?? (isDefault ? config.alerting : { alertmanagers: [] }),
  };
}

/** Whether a tenant would read from another backend, or as someone else. */
export function changesBackend(current: Config, next: Config): boolean {
  const { ignored } = mergeReload(current, next);
  return current.backend.url !== undefined && ignored.some((key) => key.startsWith('backend.'));
}

/**
 * The settings for requests that no tenant's cache serves. Nothing is kept for them. Each names a
 * tenant other than the default one, so the backend's credentials go only with the probes.
 */
export function uncachedConfig(config: Config): Config {
  return {
    ...config,
    backend: { ...config.backend, writeUrl: undefined },
    cache: { ...config.cache, series: [], queries: [], learn: false, results: { enabled: false } },
    ruleFiles: [],
    alerting: { alertmanagers: [] },
    cluster: undefined,
  };
}

function backendOf(
  { url, writeUrl, kind, tlsConfig }: Config['backend'],
  name: string,
  entry: Overrides | undefined,
): Config['backend'] {
  const own = entry?.backend;
  const withTenant = (headers = {}) => ({ [TENANT_HEADER]: name, ...headers });
  const inherited = {
    url: withoutUser(url),
    // Only a listed tenant can have rules, and so anything to write.
    writeUrl: entry && withoutUser(writeUrl),
    kind,
    tlsConfig: tlsConfig && { ...tlsConfig, certFile: undefined, keyFile: undefined },
  };
  // A tenant with a backend of its own must not write its rules' results to the common one.
  const base: Config['backend'] = { kind: 'auto', headers: {}, ...(!own?.url && inherited) };
  return {
    ...overridden(base, own),
    headers: withTenant(own?.headers),
    write: own?.write && { ...own.write, headers: withTenant(own.write.headers) },
  };
}

function withoutUser(url: URL | undefined): URL | undefined {
  return url && new URL(url.origin + url.pathname);
}

function overridden<Section>(section: Section, overrides: Partial<Section> = {}): Section {
  const given = Object.entries(overrides).filter(([, value]) => value !== undefined);
  return { ...section, ...Object.fromEntries(given) };
}
