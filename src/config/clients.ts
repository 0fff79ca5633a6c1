// Settings that hold secrets, or name the files that do. Their errors never quote a value.

import { accessSync, constants } from 'node:fs';
import { resolve } from 'node:path';
import { z } from 'zod';
import { messageOf } from '../base/errors.ts';
import { isTenantName, TENANT_NAME } from '../remote/backend/tenancy.ts';
import { mapping, oneOf, snakeCase, trueOrFalse } from './values.ts';
import { ConfigError } from './yaml-file.ts';

export const RIGHTS = ['read', 'write', 'admin'] as const;
export type Right = (typeof RIGHTS)[number];

export const plainText = z
  .string({ error: 'expected text; put a number in quotes' })
  .min(1, 'expected text that is not empty');
const headerText = plainText.regex(/^[ -~]*$/, 'expected printable ASCII');
const isExactlyOneSet = (...values: unknown[]) =>
  values.filter((value) => value !== undefined).length === 1;

/** The keys of an HTTP client's credentials and TLS, as in Prometheus. */
export const CLIENT_KEYS = {
  basic_auth: mapping({
    username: plainText,
    password: plainText.optional(),
    password_file: plainText.optional(),
  })
    .refine(
      ({ password, passwordFile }) => isExactlyOneSet(password, passwordFile),
      'expected either password or password_file',
    )
    .optional(),
  authorization: mapping({
    type: headerText.default('Bearer'),
    credentials: headerText.optional(),
    credentials_file: plainText.optional(),
  })
    .refine(
      ({ credentials, credentialsFile }) => isExactlyOneSet(credentials, credentialsFile),
      'expected either credentials or credentials_file',
    )
    .optional(),
  tls_config: mapping({
    ca_file: plainText.optional(),
    cert_file: plainText.optional(),
    key_file: plainText.optional(),
    server_name: plainText.optional(),
    insecure_skip_verify: trueOrFalse.optional(),
  })
    .refine(
      ({ certFile, keyFile }) => !isExactlyOneSet(certFile, keyFile),
      'expected cert_file and key_file together',
    )
    .optional(),
};

export const tenantName = plainText.refine(isTenantName, `expected ${TENANT_NAME}`);

export const TOKEN = mapping({
  token: headerText.optional(),
  token_file: plainText.optional(),
  rights: z
    .array(oneOf(RIGHTS), { error: 'expected a list such as [read]' })
    .min(1, 'expected a right'),
  tenants: z
    .array(tenantName, { error: 'expected a list such as [team-a]' })
    .min(1, 'expected a tenant')
    .optional(),
}).refine(
  ({ token, tokenFile }) => isExactlyOneSet(token, tokenFile),
  'expected either token or token_file',
);

/** Resolves each `...File` key's path against `folder`. Throws a ConfigError if unreadable. */
export function resolveFiles<Value>(folder: string, value: Value, place: string): Value {
  if (Array.isArray(value)) return value.map((item) => resolveFiles(folder, item, place)) as Value;
  if (typeof value !== 'object' || value === null || value instanceof URL) return value;
  const entries = Object.entries(value).map(([key, item]) => {
    if (!(key.endsWith('File') && typeof item === 'string'))
      return [key, resolveFiles(folder, item, place)];
    try {
      accessSync(resolve(folder, item), constants.R_OK);
    } catch (error) {
      throw new ConfigError(`${place}${snakeCase(key)}: cannot read it: ${messageOf(error)}`);
    }
    return [key, resolve(folder, item)];
  });
  return Object.fromEntries(entries);
}
