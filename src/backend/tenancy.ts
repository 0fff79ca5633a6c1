type Headers = Readonly<Record<string, string | string[] | undefined>>;

const TENANT_HEADER = 'x-scope-orgid';

/** The cache holds what the backend shows to the configured headers, and to no one else. */
export class Tenancy {
  /** The headers that may change what the backend shows. */
  readonly headerNames: readonly string[];

  constructor(private readonly own: () => Readonly<Record<string, string>>) {
    this.headerNames = [...new Set([TENANT_HEADER, 'authorization', ...Object.keys(own())])];
  }

  /** A header in which a query differs from the cache's own reads. One that is left out does not. */
  foreignHeader(headers: Headers): string | undefined {
    return this.headerNames.find((name) => this.#differs(headers, name));
  }

  /** A sender's credentials are for promsketch, so only the tenant counts. */
  isForeignWrite(headers: Headers): boolean {
    return this.#differs(headers, TENANT_HEADER);
  }

  #differs(headers: Headers, name: string): boolean {
    return headers[name] !== undefined && headers[name] !== this.own()[name];
  }
}
