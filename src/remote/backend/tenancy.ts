type Headers = Readonly<Record<string, string | string[] | undefined>>;

export const TENANT_HEADER = 'x-scope-orgid';
/** What `isTenantName` accepts, for messages. */
export const TENANT_NAME =
  "a tenant's name (1 to 150 letters, digits or !-_.*'(), other than ., .. and __mimir_cluster)";

/** Whether Mimir accepts a tenant's name. */
export function isTenantName(name: string): boolean {
  return /^[\w!.*'()-]{1,150}$/.test(name) && !['.', '..', '__mimir_cluster'].includes(name);
}

/** The tenant headers of Mimir and Cortex, of Thanos, and of VictoriaMetrics (two). */
const TENANT_HEADERS = [TENANT_HEADER, 'thanos-tenant', 'accountid', 'projectid'];
/** Headers that describe the client program, and never whose data it asks for. */
const NEUTRAL_HEADER = /^(?:user-agent|accept|x-prometheus-remote-(?:read|write)-version)$/;

/** Tells requests for the configured tenant, whose data the cache holds, from all others. */
export class Tenancy {
  /** The headers that may change what the backend shows. Any configured one may name a tenant. */
  readonly headerNames: readonly string[];

  constructor(private readonly own: () => Readonly<Record<string, string>>) {
    const configured = Object.keys(own()).filter((name) => !NEUTRAL_HEADER.test(name));
    this.headerNames = [...new Set([...TENANT_HEADERS, 'authorization', ...configured])];
  }

  /** The headers by which the config names its tenant. They are not secret. */
  get tenant(): Record<string, string> {
    const entries = Object.entries(this.own());
    return Object.fromEntries(entries.filter(([name]) => TENANT_HEADERS.includes(name)));
  }

  /** The first header in which a request differs from the cache's own. Absent ones do not. */
  foreignHeader(headers: Headers): string | undefined {
    return this.headerNames.find((name) => this.#differs(headers, name));
  }

  /**
   * The configured headers that go with a request. A foreign one gets none, except that a client
   * that differs only in its Authorization still asks for the configured tenant.
   */
  headersFor(headers: Headers): Readonly<Record<string, string>> {
    if (!this.foreignHeader(headers)) return this.own();
    return this.foreignHeader({ ...headers, authorization: undefined }) ? {} : this.tenant;
  }

  /** Whether a write is for another tenant. Its credentials are for promsketch, so are ignored. */
  isForeignWrite(headers: Headers): boolean {
    return TENANT_HEADERS.some((name) => this.#differs(headers, name));
  }

  #differs(headers: Headers, name: string): boolean {
    return headers[name] !== undefined && headers[name] !== this.own()[name];
  }
}
