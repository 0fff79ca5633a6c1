// Where tenants' files are. The default tenant's stay at the top of `--storage.path`, so turning
// tenancy on or off moves nothing. Each other tenant has a folder there.

import { readdir } from 'node:fs/promises';
import { isTenantName } from '../remote/backend/tenancy.ts';

/** Names that every file system takes as they are, and tells apart. */
const PLAIN = /^[a-z\d_-]+$/;
const FOLDER = /^tenant(?:-(?<plain>.+)|=(?<encoded>[a-z\d]+))$/;

/** Any other name is written in base 36, which ignores case and keeps the longest under 255 bytes. */
export function tenantFolder(name: string): string {
  if (PLAIN.test(name)) return `tenant-${name}`;
  return `tenant=${BigInt(`0x${Buffer.from(name).toString('hex')}`).toString(36)}`;
}

/** The tenants that have a folder in `path`. */
export async function storedTenants(path: string): Promise<string[]> {
  return (await readdir(path)).flatMap((folder) => {
    const { plain, encoded = '' } = FOLDER.exec(folder)?.groups ?? {};
    const name = plain ?? decode(encoded);
    return isTenantName(name) && tenantFolder(name) === folder ? [name] : [];
  });
}

function decode(digits: string): string {
  const number = [...digits].reduce((n, digit) => 36n * n + BigInt(Number.parseInt(digit, 36)), 0n);
  return Buffer.from(number.toString(16), 'hex').toString();
}
