import { createHash } from 'node:crypto';
import type { Logger } from 'pino';
import { SECOND } from '../base/duration.ts';
import { ApiError } from '../base/errors.ts';
import { type Placement, rank } from '../base/placement.ts';
import type { SeriesStore } from '../store/store.ts';
import { type ClusterConfig, Discovery, nameOf } from './discovery.ts';
import { MembershipHistory, type SavedHistory } from './membership-history.ts';
import { Peer, type Traffic } from './peer.ts';
import type { Heartbeat } from './protocol.ts';

export const DEFAULT_REPLICAS = 2;
const HEARTBEAT_INTERVAL = SECOND;
const DISCOVERY_INTERVAL = 2 * SECOND;

export interface ClusterOptions {
  readonly store: SeriesStore;
  readonly logger: Logger;
  /** The tenant that requests to peers name. Unset for the default one. */
  readonly tenant?: string;
  config(): ClusterConfig;
  /** Called for each selector that another node has learned. */
  onLearned(learned: Heartbeat['learned'][number]): void;
}

/** The members as one node sees them at one time. */
export interface View {
  readonly placement: Placement;
  readonly digest: string;
  /** In the order of `placement.members`. This node's entry is undefined. */
  readonly peers: readonly (Peer | undefined)[];
}

/** Tracks who the members are, by discovery, and which are up, by heartbeats. */
export class Cluster {
  readonly name: string;
  history: MembershipHistory;
  view: View = { placement: { members: [], self: 0, replicas: 1 }, digest: '', peers: [] };
  readonly #traffic: Traffic = { sent: 0, received: 0 };
  readonly #discovery: Discovery;
  #timers: NodeJS.Timeout[] = [];
  #hasPolled = false;

  constructor(private readonly options: ClusterOptions) {
    this.name = nameOf(options.config().self);
    this.history = new MembershipHistory(this.name);
    this.#discovery = new Discovery(options.config, options.logger);
  }

  /** This node's reply to a heartbeat request. */
  get heartbeat(): Heartbeat {
    const { store } = this.options;
    const { members, replicas, ...history } = this.history.state;
    const learned = store.selectors
      .filter(({ origin, refusal }) => origin === 'learned' && !refusal)
      .map(({ spec, usedAt }) => ({ spec, usedAt }));
    const own = { name: this.name, view: this.view.digest, series: store.size, bytes: store.bytes };
    return { ...own, ...history, learned } as Heartbeat;
  }

  get status() {
    const { placement, peers, digest } = this.view;
    const members = placement.members.map((name, i) => {
      const {
        view,
        series = 0,
        bytes = 0,
      } = (peers[i] ? peers[i].heartbeat : this.heartbeat) ?? {};
      const problem = peers[i]?.problem ?? (view === digest ? undefined : 'it sees other members');
      return { name, isSelf: !peers[i], series, bytes, problem };
    });
    return { replicas: placement.replicas, members };
  }

  /** Bytes exchanged with all peers, past and present. */
  bytes(direction: keyof Traffic): number {
    return this.#traffic[direction];
  }

  /** Discovers the members and tells the store, without contacting them yet. */
  async place(saved: SavedHistory | undefined): Promise<void> {
    this.history = new MembershipHistory(this.name, saved);
    this.#discovery.remember(saved?.members ?? []);
    await this.#discover();
  }

  /** Standalone: a store with series from before it joined a cluster is the only one with them. */
  claimSeries(): void {
    const { incarnation, initialMembers } = this.history.state;
    if (!initialMembers && this.options.store.size > 0)
      this.history.recordInitialMembers([incarnation]);
  }

  start(): void {
    this.#timers = [
      setInterval(() => this.pollPeers(), HEARTBEAT_INTERVAL).unref(),
      setInterval(() => this.#discover(), DISCOVERY_INTERVAL).unref(),
    ];
    this.pollPeers();
  }

  async stop(): Promise<void> {
    for (const timer of this.#timers) clearInterval(timer);
    await Promise.all(this.view.peers.map((peer) => peer?.close()));
  }

  /** Fetches every peer's heartbeat, and takes in what it says. Never rejects. */
  async pollPeers(): Promise<void> {
    const poll = async (peer: Peer | undefined) => {
      await peer?.poll();
      if (!peer?.heartbeat || peer.problem) return;
      this.history.merge(peer.heartbeat);
      for (const learned of peer.heartbeat.learned) this.options.onLearned(learned);
    };
    await Promise.all(this.view.peers.map(poll));
    const { peers, digest } = this.view;
    const agree = peers.every(
      (peer) => !peer || (!peer.problem && peer.heartbeat?.view === digest),
    );
    this.#hasPolled = this.#discovery.knowsMembers;
    if (this.#hasPolled && agree) this.history.markComplete();
  }

  /** Whether this node evaluates a rule group: it ranks first for `key` among those that are up. */
  leads(key: string): boolean {
    const { placement, peers } = this.view;
    if (!this.#hasPolled) return false;
    return rank(placement, key).find((index) => !peers[index]?.problem) === placement.self;
  }

  /** Standalone: finds out whether the cluster had samples before this node, or throws a 503. */
  async awaitHistory(): Promise<void> {
    if (!this.#discovery.knowsMembers) {
      const message = 'the members are unknown, because cluster.srv has yet to be looked up';
      throw new ApiError('unavailable', message);
    }
    const findSilent = () =>
      !this.history.state.initialMembers && this.view.peers.find((peer) => peer && !peer.heartbeat);
    if (findSilent()) await this.pollPeers();
    const silent = findSilent();
    if (!silent) return;
    const message = `the cluster has yet to form, because ${silent.name} is down: ${silent.problem}`;
    throw new ApiError('unavailable', message);
  }

  /** Standalone: call it before any write. The first write fixes the cluster's initial members. */
  async ensureInitialMembers(): Promise<void> {
    if (this.history.state.initialMembers) return;
    await this.pollPeers();
    await this.awaitHistory();
    if (this.history.state.initialMembers) return;
    const incarnations = this.view.peers.map(
      (peer) => (peer?.heartbeat ?? this.heartbeat).incarnation,
    );
    this.history.recordInitialMembers(incarnations);
  }

  async #discover(): Promise<void> {
    const { store, logger, config, tenant } = this.options;
    const members = await this.#discovery.members();
    const before = this.view;
    if (members.join() === before.placement.members.join()) return;
    const replicas = Math.min(config().replicas ?? DEFAULT_REPLICAS, members.length);
    const placement = { members, self: members.indexOf(this.name), replicas };
    const peerFor = (name: string) =>
      before.peers.find((peer) => peer?.name === name) ??
      new Peer(name, config(), this.#traffic, logger, tenant);
    const peers = members.map((name) => (name === this.name ? undefined : peerFor(name)));
    const hash = createHash('sha256').update(JSON.stringify([members, replicas]));
    this.view = { placement, digest: hash.digest('base64url').slice(0, 16), peers };
    for (const peer of before.peers) if (!peers.includes(peer)) peer?.close();
    this.history.setPlacement(placement);
    store.place(placement);
    logger.info({ members, replicas }, 'found the members');
  }
}
