import type { Logger } from 'pino';
import { messageOf } from '../base/errors.ts';
import { mergeReload } from '../config/reload.ts';
import type { Config } from '../config/schema.ts';
import { checkTenancy, defaultTenant, overridesOf, tenantConfig } from '../config/tenancy.ts';
import { DEFAULT_WEB_CONFIG, loadWebConfig, type WebConfig } from '../config/web-file.ts';
import { Authorizer } from './access/authorizer.ts';
import { ProcessMetrics } from './exposition.ts';
import { Service, type ServiceOptions } from './service.ts';
import { Tenants } from './tenants/tenants.ts';

export interface HostOptions extends Omit<ServiceOptions, 'tenant' | 'isDefault' | 'ownUrl'> {
  readonly webConfigFile?: string;
  /** Returns the config for a reload. */
  reread(): Config;
}

/** What a server has once, however many tenants it has: the config, TLS and access control. */
export class Host {
  config: Config;
  web: WebConfig;
  authorizer: Authorizer;
  readonly logger: Logger;
  readonly metrics = new ProcessMetrics();
  /** The only service, or with tenancy the default tenant's. */
  readonly service: Service;
  /** Set with tenancy. */
  readonly tenants: Tenants | undefined;
  #url = '';

  /** Throws a ConfigError if a setting or a rule file is wrong. */
  constructor(private readonly options: HostOptions) {
    const { config, logger, promqlVersion } = options;
    checkTenancy(config);
    this.config = config;
    this.logger = logger;
    this.web = this.#readWebConfig();
    this.authorizer = new Authorizer(config.access.tokens, this.web.users);
    const ownUrl = () => this.#url;
    const name = defaultTenant(config);
    this.service = new Service({
      ...options,
      config: tenantConfig(config),
      workers: overridesOf(config, name)?.workers ?? options.workers,
      tenant: config.tenancy.enabled ? name : undefined,
      isDefault: true,
      ownUrl,
    });
    if (!config.tenancy.enabled) return;
    const common = { logger, promqlVersion, ownUrl };
    this.tenants = new Tenants(config, this.service, options.opened?.folder, common);
  }

  async start(): Promise<void> {
    await this.service.start();
    await this.tenants?.start();
  }

  /** Call it once the server listens, so that the other members can answer it. */
  onListening(url: string): void {
    this.#url = url;
    this.service.node?.cluster.start();
    this.tenants?.joinCluster();
  }

  /** Reads the TLS certificates again, without a full reload. If that fails, the old ones stay. */
  reloadCertificates(): void {
    try {
      this.web = { ...this.web, tls: this.#readWebConfig().tls ?? this.web.tls };
    } catch (error) {
      this.logger.warn(`the old certificates stay: ${messageOf(error)}`);
    }
  }

  /** Reloads the config, web config and rules. On failure, returns why and changes nothing. */
  reload(): string | undefined {
    const { logger } = this;
    let changes: (() => void)[];
    try {
      const { config, ignored } = mergeReload(this.config, this.options.reread());
      checkTenancy(config);
      const web = this.#readWebConfig();
      const modeOf = ({ tls }: WebConfig) => tls && `${tls.requestCert} ${tls.rejectUnauthorized}`;
      if (modeOf(web) !== modeOf(this.web))
        throw new Error('to turn TLS or client certificates on or off takes a restart');
      const authorizer = new Authorizer(config.access.tokens, web.users);
      // A file that is empty or half written would otherwise let everyone in.
      if (authorizer.isOpen && !this.authorizer.isOpen)
        throw new Error('no user or token is left, and to turn authentication off takes a restart');
      changes = [this.service.prepareReload(tenantConfig(config))];
      if (this.tenants) changes.push(this.tenants.prepareReload(config));
      [this.config, this.web, this.authorizer] = [config, web, authorizer];
      if (ignored.length > 0) logger.warn(`a change to ${ignored.join(', ')} takes a restart`);
    } catch (error) {
      this.metrics.lastReloadSuccessful.set(0);
      logger.error(`the reload failed, so the old config and rules stay: ${messageOf(error)}`);
      return messageOf(error);
    }
    for (const apply of changes) apply();
    this.metrics.lastReloadSuccessful.set(1);
    logger.info({ groups: this.service.rules.groups.length }, 'reloaded');
    return undefined;
  }

  async stop(): Promise<void> {
    // The default tenant goes last, because it holds the lock on --storage.path.
    await this.tenants?.stop();
    await this.service.stop();
  }

  #readWebConfig(): WebConfig {
    const file = this.options.webConfigFile;
    return file ? loadWebConfig(file) : DEFAULT_WEB_CONFIG;
  }
}
