import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { DAY, MINUTE } from '../../base/duration.ts';
import { ApiError, messageOf, quote } from '../../base/errors.ts';
import type { Config } from '../../config/schema.ts';
import { overridesOf, tenantConfig } from '../../config/tenancy.ts';
import type { DataDirectory } from '../../disk/directory.ts';
import { tenantFolder } from '../../disk/tenant-folders.ts';
import { openDisk } from '../disk.ts';
import { Service, type ServiceOptions } from '../service.ts';

/** With a backend: how long a tenant that is not in the config stays after its last request. */
const IDLE_TIME = { empty: 10 * MINUTE, withSeries: 7 * DAY };

export interface TenantOptions extends Pick<ServiceOptions, 'logger' | 'promqlVersion' | 'ownUrl'> {
  /** The top of `--storage.path`. */
  readonly root: DataDirectory | undefined;
  /** The whole config, as last reloaded. */
  config(): Config;
  onStarted(service: Service): void;
}

/** The life of one tenant's service, for any tenant but the default one. */
export class Tenant {
  /** Set once it has started. */
  service: Service | undefined;
  /** The time of the last request from a client. */
  usedAt = -Infinity;
  /** The time until which other members have a use for it. */
  wantedUntil = -Infinity;
  #starting: Promise<Service> | undefined;

  constructor(
    readonly name: string,
    private readonly options: TenantOptions,
    /** Resolves once an earlier tenant of this name has left its folder. */
    private readonly predecessor?: Promise<void>,
  ) {}

  /** How much longer this node has a use for it. That never runs out if it cannot be read again. */
  get timeLeft(): number {
    const config = this.options.config();
    const store = this.service?.store;
    const idleTime = store?.size ? IDLE_TIME.withSeries : IDLE_TIME.empty;
    const isOnlyCopy =
      !config.backend.url || store?.selectors.some(({ keptUntil }) => keptUntil > -Infinity);
    if (isOnlyCopy || overridesOf(config, this.name)) return idleTime;
    return this.usedAt + idleTime - Date.now();
  }

  /** Starts the service, unless that is done. After a failure, which is a 503, it tries again. */
  start(): Promise<Service> {
    this.#starting ??= this.#start().catch((error) => {
      this.#starting = undefined;
      const message = `the tenant ${quote(this.name)} cannot start: ${messageOf(error)}`;
      this.options.logger.error({ tenant: this.name }, message);
      throw new ApiError('unavailable', message);
    });
    return this.#starting;
  }

  async stop(): Promise<void> {
    const service = await this.#starting?.catch(() => undefined);
    await service?.stop();
  }

  /** Stops the service, and keeps its files for a successor. Never rejects. */
  async leave(): Promise<void> {
    const logger = this.options.logger.child({ tenant: this.name });
    logger.info('restarting a tenant whose backend settings have changed');
    await this.stop().catch((error) => logger.error(`cannot stop a tenant: ${messageOf(error)}`));
  }

  /** Stops the service and deletes its files. Never rejects. */
  async remove(): Promise<void> {
    const logger = this.options.logger.child({ tenant: this.name });
    try {
      await this.stop();
      if (this.#path) await rm(this.#path, { recursive: true, force: true });
      logger.info('dropped the cache of an idle tenant');
    } catch (error) {
      logger.error(`cannot drop the cache of an idle tenant: ${messageOf(error)}`);
    }
  }

  get #path(): string | undefined {
    const { root } = this.options;
    return root && join(root.path, tenantFolder(this.name));
  }

  async #start(): Promise<Service> {
    await this.predecessor;
    const { name, options } = this;
    const whole = options.config();
    const config = tenantConfig(whole, name);
    const logger = options.logger.child({ tenant: name });
    const opened = this.#path
      ? await openDisk(this.#path, config, logger, options.root)
      : undefined;
    // Threads cost tens of megabytes each, so a tenant has its own only if the config says so.
    const workers = overridesOf(whole, name)?.workers ?? 1;
    const service = new Service({ ...options, config, workers, opened, tenant: name });
    try {
      await service.start();
      // A reload passes over a service that is still starting.
      if (options.config() !== whole) service.prepareReload(tenantConfig(options.config(), name))();
    } catch (error) {
      await service.stop();
      throw error;
    }
    this.service = service;
    options.onStarted(service);
    return service;
  }
}
