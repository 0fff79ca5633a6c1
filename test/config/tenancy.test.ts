import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { check } from '../../src/app/cli/check.ts';
import { tenantConfig } from '../../src/config/tenancy.ts';
import { loadConfig } from '../../src/index.ts';
import { configFile } from '../support/files.ts';

const checkText = (text) => check({ configFile: configFile(text), files: [] });

test("a tenant's keys replace the top-level ones, and it inherits no credentials or rules", () => {
  const file = configFile(`
    backend:
      url: http://u:p@common/prometheus
      write_url: http://common/push
      tls_config: {ca_file: config.yml, cert_file: config.yml, key_file: config.yml}
    cache: {memory_limit: 1GiB, max_lag: 5s}
    rule_files: [ours.yml]
    alerting: {alertmanagers: ['http://ours']}
    tenancy:
      enabled: true
      tenants:
        bare:
        7:
          backend: {url: 'http://own', authorization: {credentials_file: config.yml}}
          cache: {memory_limit: 1MiB, max_lag: }
          rule_files: [theirs.yml]`);
  const config = loadConfig(file);
  expect(tenantConfig(config)).toEqual(config);
  expect(tenantConfig(config, 'bare')).toEqual({
    ...config,
    backend: {
      url: new URL('http://common/prometheus'),
      writeUrl: new URL('http://common/push'),
      kind: 'auto',
      headers: { 'x-scope-orgid': 'bare' },
      tlsConfig: { caFile: file },
    },
    ruleFiles: [],
    alerting: { alertmanagers: [] },
  });
  const { backend, cache, ruleFiles } = tenantConfig(config, '7');
  expect(backend).toEqual({
    url: new URL('http://own'),
    kind: 'auto',
    headers: { 'x-scope-orgid': '7' },
    authorization: { type: 'Bearer', credentialsFile: file },
  });
  expect(cache).toEqual({ ...config.cache, memoryLimit: 2 ** 20 });
  expect(ruleFiles).toEqual([join(dirname(file), 'theirs.yml')]);
});

const withTenants = (tenants) => ({ tenancy: { enabled: true, tenants } });

test.each([
  [withTenants({ '../a': {} }), "tenancy.tenants.../a: expected a tenant's name"],
  [withTenants({ a: { limits: { connections: 1 } } }), 'a.limits.connections: unknown key'],
  [withTenants({ a: { cache: { memory_limit: 'x' } } }), 'a.cache.memory_limit: expected a size'],
  [withTenants({ a: { rule_files: ['none.yml'] } }), 'a.rule_files: there is no file'],
  [withTenants({ a: { backend: { url: 'http://a' } } }), 'it needs a top-level backend.url'],
  [withTenants({ anonymous: { backend: {} } }), 'the default tenant takes the top-level backend'],
  [
    { ...withTenants({}), backend: { url: 'http://a', headers: { 'X-Scope-OrgID': 'a|b' } } },
    "X-Scope-OrgID must be a tenant's name",
  ],
  [
    { access: { tokens: [{ token: 't', rights: ['read'], tenants: ['a'] }] } },
    'needs tenancy.enabled',
  ],
])('bad settings %# are refused with their cause', (settings, cause) => {
  expect(() => checkText(stringify(settings))).toThrow(cause);
});
