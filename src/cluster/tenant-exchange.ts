import { SECOND } from '../base/duration.ts';
import { ApiError } from '../base/errors.ts';
import type { Cluster } from './cluster.ts';
import type { Peer } from './peer.ts';
import { TENANT_LIST, type TenantList } from './protocol.ts';

const TIMEOUT = 2 * SECOND;

/** Learns which tenants the other members have. Each tenant then has a `Cluster` of its own. */
export class TenantExchange {
  /** The peers that have answered. A tenant that one gains later takes no write until all have it. */
  readonly #heard = new WeakSet<Peer>();

  constructor(
    /** The default tenant's. */
    private readonly cluster: Cluster,
    private readonly onList: (list: TenantList) => void,
  ) {}

  /** Asks every peer. Never rejects. */
  async poll(): Promise<void> {
    const ask = async (peer: Peer) => {
      const { head } = await peer.ask('tenants', {}, '', AbortSignal.timeout(TIMEOUT));
      this.onList(TENANT_LIST.parse(head));
      this.#heard.add(peer);
    };
    await Promise.allSettled(this.cluster.view.peers.map((peer) => peer && ask(peer)));
  }

  /** Standalone: resolves once no member can have a tenant that this one lacks, or throws a 503. */
  async hearFromAll(): Promise<void> {
    await this.cluster.awaitHistory();
    const findSilent = () => this.cluster.view.peers.find((peer) => peer && !this.#heard.has(peer));
    if (findSilent()) await this.poll();
    const silent = findSilent();
    if (silent) throw new ApiError('unavailable', `${silent.name} has yet to list its tenants`);
  }
}
