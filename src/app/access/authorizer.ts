import { createHash, randomBytes } from 'node:crypto';
import { compare } from 'bcryptjs';
import { LRUCache } from 'lru-cache';
import { ApiError } from '../../base/errors.ts';
import { ResourcePool } from '../../base/resource-pool.ts';
import { secretReader } from '../../base/secret.ts';
import { RIGHTS, type Right } from '../../config/clients.ts';
import type { Config } from '../../config/schema.ts';

const MAX_WAITING = 32;
const MAX_CACHED_CHECKS = 1000;

/** What one token or user may do. */
export interface Grant {
  readonly rights: readonly Right[];
  /** Unset if the rights are for every tenant. */
  readonly tenants?: readonly string[];
}

/** Decides which rights a request's credentials have. */
export class Authorizer {
  readonly #tokens: readonly (Grant & { readonly secret: () => string })[];
  /** Secrets are compared by salted digest, so the time that it takes reveals nothing. */
  readonly #salt = randomBytes(16);
  /** Password checks that passed or are in progress. They are cached because bcrypt is slow. */
  readonly #checks = new LRUCache<string, Promise<boolean>>({ max: MAX_CACHED_CHECKS });
  readonly #hasher = new ResourcePool([null]);

  constructor(
    tokens: Config['access']['tokens'],
    /** bcrypt hashes, by user name. */
    private readonly users: ReadonlyMap<string, string>,
  ) {
    this.#tokens = tokens.map(({ token, tokenFile, rights, tenants }) => ({
      secret: secretReader(token, tokenFile),
      rights: rights.includes('admin') ? RIGHTS : rights,
      tenants,
    }));
  }

  get isOpen(): boolean {
    return this.#tokens.length + this.users.size === 0;
  }

  /** Wrong credentials have no grants. A token may come as a password, for browsers' sake. */
  async grantsOf(authorization: string): Promise<readonly Grant[]> {
    const [, scheme, value] = /^(bearer|basic) +(.+)$/i.exec(authorization) ?? [];
    if (!scheme) return [];
    if (scheme.toLowerCase() === 'bearer') return this.#grantsOfToken(value);
    const [name, ...rest] = Buffer.from(value, 'base64').toString().split(':');
    const password = rest.join(':');
    const grants = this.#grantsOfToken(password);
    if (grants.length > 0 || this.users.size === 0) return grants;
    return (await this.#checkPassword(name, password)) ? [{ rights: RIGHTS }] : [];
  }

  #grantsOfToken(given: string): readonly Grant[] {
    if (!given) return [];
    const digest = this.#digestOf(given);
    return this.#tokens.filter(({ secret }) => this.#digestOf(secret()) === digest);
  }

  #checkPassword(name: string, password: string): Promise<boolean> {
    const key = this.#digestOf(`${name}:${password}`);
    const known = this.#checks.get(key);
    if (known) return known;
    if (this.#hasher.waiting >= MAX_WAITING)
      throw new ApiError('unavailable', `${MAX_WAITING} passwords are waiting to be checked`);
    // An unknown user is checked against another's hash, to take as long as a known one.
    const [anyHash] = this.users.values();
    const check = this.#hasher.use(async () => {
      const isRight =
        (await compare(password, this.users.get(name) ?? anyHash).catch(() => false)) &&
        this.users.has(name);
      if (!isRight) this.#checks.delete(key);
      return isRight;
    });
    this.#checks.set(key, check);
    return check;
  }

  #digestOf(secret: string): string {
    return createHash('sha256').update(this.#salt).update(secret).digest('base64');
  }
}
