import { MINUTE, SECOND } from '../../base/duration.ts';
import { ApiError, quote } from '../../base/errors.ts';
import { formatBytes } from '../../base/number-text.ts';
import type { TenantList } from '../../cluster/protocol.ts';
import { TenantExchange } from '../../cluster/tenant-exchange.ts';
import type { Config } from '../../config/schema.ts';
import {
  changesBackend,
  defaultTenant,
  listedTenants,
  overridesOf,
  tenantConfig,
  uncachedConfig,
} from '../../config/tenancy.ts';
import type { DataDirectory } from '../../disk/directory.ts';
import { storedTenants } from '../../disk/tenant-folders.ts';
import { findRuleFiles, loadRuleFiles } from '../../rules/rule-files.ts';
import { total } from '../../sketch/common/value-counts.ts';
import { HEAP_LIMIT_MIB } from '../../store/threads/heap.ts';
import { NO_TENANT, Service } from '../service.ts';
import { Tenant, type TenantOptions } from './tenant.ts';

const TICK = SECOND;
const LIMIT = 'tenancy.max_tenants';

/** Decides which tenants have a service, and which service takes a request. */
export class Tenants {
  readonly defaultName: string;
  /** Takes the reads that no tenant's cache serves. It passes them on, or standalone finds nothing. */
  readonly uncached: Service;
  /** Every tenant but the default one. */
  readonly #byName = new Map<string, Tenant>();
  /** By name: resolves once a tenant that was dropped or replaced has left its folder. */
  readonly #departures = new Map<string, Promise<void>>();
  readonly #options: TenantOptions;
  readonly #exchange: TenantExchange | undefined;
  #config: Config;
  #timer: NodeJS.Timeout | undefined;
  #state: 'starting' | 'listening' | 'stopped' = 'starting';
  #limitLoggedAt = -Infinity;
  #hasWarnedOfMemory = false;

  constructor(
    config: Config,
    private readonly defaultService: Service,
    root: DataDirectory | undefined,
    common: Pick<TenantOptions, 'logger' | 'promqlVersion' | 'ownUrl'>,
  ) {
    this.#config = config;
    this.defaultName = defaultTenant(config);
    this.#options = {
      ...common,
      root,
      config: () => this.#config,
      onStarted: (service) => {
        if (this.#state === 'listening') service.node?.cluster.start();
        this.#warnOfMemory();
      },
    };
    this.uncached = new Service({
      ...common,
      config: uncachedConfig(config),
      workers: 1,
      tenant: NO_TENANT,
    });
    const cluster = defaultService.node?.cluster;
    this.#exchange = cluster && new TenantExchange(cluster, (list) => this.#adopt(list));
  }

  /** The services of all tenants that have started. */
  get services(): Service[] {
    const others = [...this.#byName.values()].flatMap(({ service }) => service ?? []);
    return [this.defaultService, ...others];
  }

  /** The tenants that the other members must have too. */
  get list(): TenantList {
    return [...this.#byName.values()]
      .map(({ name, timeLeft }) => ({ name, timeLeft }))
      .filter(({ timeLeft }) => timeLeft > 0);
  }

  /** Starts the tenants that are in the config or on disk, even if they are over the limit. */
  async start(): Promise<void> {
    const { root } = this.#options;
    await this.uncached.start();
    const stored = root ? await storedTenants(root.path) : [];
    const names = new Set([...listedTenants(this.#config), ...stored]);
    names.delete(this.defaultName);
    await Promise.all([...names].map((name) => this.#use(this.#add(name))));
    this.#timer = setInterval(() => this.#tick(), TICK).unref();
  }

  joinCluster(): void {
    this.#state = 'listening';
    for (const { service } of this.#byName.values()) service?.node?.cluster.start();
  }

  /** The service for a client's write. Rejects if the tenant is new, and there is no room. */
  async forWrite(name: string): Promise<Service> {
    if (name === this.defaultName) return this.defaultService;
    const tenant = this.#byName.get(name) ?? this.#admit(name);
    if (tenant) return this.#use(tenant);
    this.uncached.metrics.limitRefusals.inc({ limit: LIMIT });
    throw new ApiError('bad_data', this.#noRoom);
  }

  /** The service for any other request of a client. `hasCredentials` are for the backend. */
  async forRead(name: string, hasCredentials: boolean): Promise<Service> {
    if (name === this.defaultName) return this.defaultService;
    let tenant = this.#byName.get(name);
    if (this.#config.backend.url) {
      // What a client's own credentials read is never kept, so they are no reason for a cache.
      if (hasCredentials && !overridesOf(this.#config, name)) return this.uncached;
      tenant ??= this.#admit(name);
    } else if (!tenant) {
      // A node that restarted empty must not answer that a tenant has no series.
      await this.#exchange?.hearFromAll();
      tenant = this.#byName.get(name);
    }
    return tenant ? this.#use(tenant) : this.uncached;
  }

  /** The service for a query over several tenants, which only their common backend can answer. */
  forSeveral(names: readonly string[]): Service {
    if (!this.uncached.backend)
      throw new ApiError('execution', 'several tenants were named, and there is no backend to ask');
    for (const name of names) {
      const { url, headers } = overridesOf(this.#config, name)?.backend ?? {};
      if (!(url || headers)) continue;
      const cause = `the tenant ${quote(name)} has its own backend.url or backend.headers`;
      throw new ApiError('execution', `${cause}, so it cannot be queried with others`);
    }
    return this.uncached;
  }

  /** The service for another member's request, which may be the first news of a tenant. */
  async forPeer(name: string): Promise<Service> {
    if (name === this.defaultName) return this.defaultService;
    if (!this.#byName.has(name)) await this.#exchange?.poll();
    const tenant = this.#byName.get(name);
    if (!tenant) throw new ApiError('unavailable', 'no member has this tenant');
    return tenant.start();
  }

  /**
   * Like `Service.prepareReload`, for every tenant but the default one. It starts new ones, and
   * restarts those whose backend or credentials change, which would else keep reading the old one.
   */
  prepareReload(config: Config): () => void {
    const changes = [this.uncached.prepareReload(uncachedConfig(config))];
    for (const name of new Set([...this.#byName.keys(), ...listedTenants(config)])) {
      const tenant = this.#byName.get(name);
      const own = tenantConfig(config, name);
      const mustRestart = tenant && changesBackend(tenantConfig(this.#config, name), own);
      if (tenant?.service && !mustRestart) {
        changes.push(tenant.service.prepareReload(own));
        continue;
      }
      loadRuleFiles(findRuleFiles(own.ruleFiles).files);
      changes.push(() => (mustRestart ? this.#restart(tenant) : this.#startInBackground(name)));
    }
    return () => {
      this.#config = config;
      for (const apply of changes) apply();
    };
  }

  async stop(): Promise<void> {
    this.#state = 'stopped';
    clearInterval(this.#timer);
    const stops = [...this.#byName.values()].map((tenant) => tenant.stop());
    await Promise.all([...stops, ...this.#departures.values(), this.uncached.stop()]);
  }

  #use(tenant: Tenant): Promise<Service> {
    tenant.usedAt = Date.now();
    return tenant.start();
  }

  #add(name: string): Tenant {
    if (this.#state === 'stopped') throw new ApiError('unavailable', 'promsketch is stopping');
    const tenant = new Tenant(name, this.#options, this.#departures.get(name));
    this.#byName.set(name, tenant);
    return tenant;
  }

  /** Adds a tenant that a client has named, if there is room. The default one has a place too. */
  #admit(name: string): Tenant | undefined {
    if (this.#byName.size + 1 < this.#config.tenancy.maxTenants) return this.#add(name);
    if (Date.now() - this.#limitLoggedAt < MINUTE) return undefined;
    this.#limitLoggedAt = Date.now();
    this.#options.logger.warn({ tenant: name, limit: LIMIT }, this.#noRoom);
    return undefined;
  }

  get #noRoom(): string {
    return `there is no room for a new tenant, at ${LIMIT} (${this.#config.tenancy.maxTenants})`;
  }

  /** The member that had a tenant first has applied the limit, and every member must hold its share. */
  #adopt(list: TenantList): void {
    for (const { name, timeLeft } of list) {
      if (name === this.defaultName || this.#state === 'stopped') continue;
      const tenant = this.#byName.get(name) ?? this.#startInBackground(name);
      tenant.wantedUntil = Math.max(tenant.wantedUntil, Date.now() + timeLeft);
    }
  }

  #startInBackground(name: string): Tenant {
    const tenant = this.#byName.get(name) ?? this.#add(name);
    // The failure is logged, and the tenant's next request tries again.
    tenant.start().catch(() => {});
    return tenant;
  }

  #restart(tenant: Tenant): void {
    this.#forget(tenant, tenant.leave());
    this.#startInBackground(tenant.name).usedAt = Date.now();
  }

  #forget({ name }: Tenant, departure: Promise<void>): void {
    this.#byName.delete(name);
    this.#departures.set(name, departure);
    departure.then(() => this.#departures.get(name) === departure && this.#departures.delete(name));
  }

  #tick(): void {
    this.#exchange?.poll();
    for (const tenant of this.#byName.values())
      if (tenant.timeLeft <= 0 && tenant.wantedUntil <= Date.now())
        this.#forget(tenant, tenant.remove());
  }

  #warnOfMemory(): void {
    const bytes = total(this.services.map(({ config }) => config.cache.memoryLimit));
    const available = HEAP_LIMIT_MIB * 2 ** 20;
    if (this.#hasWarnedOfMemory || bytes <= available) return;
    this.#hasWarnedOfMemory = true;
    this.#options.logger.warn(
      `cache.memory_limit is for each tenant, and now adds up to ${formatBytes(bytes)} of the ${formatBytes(available)} that the process may use`,
    );
  }
}
