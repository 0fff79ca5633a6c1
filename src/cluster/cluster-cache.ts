import { ApiError, messageOf } from '../base/errors.ts';
import type { Labels } from '../base/labels.ts';
import type { Span } from '../base/samples.ts';
import { TimeSlice } from '../base/time-slice.ts';
import { mergeRawResponses, mergeResponses } from '../query/sources/merge-shards.ts';
import { NOT_CACHED } from '../query/sources/standalone-cache.ts';
import { total } from '../sketch/common/value-counts.ts';
import { Miss, type ReasonKind } from '../store/request/miss.ts';
import type {
  MatcherSet,
  RawResponse,
  Selection,
  SeriesSource,
  WindowRequest,
  WindowResponse,
} from '../store/request/window-request.ts';
import { ResponseReader } from '../store/threads/packed-response.ts';
import type { Cluster, View } from './cluster.ts';
import type { LocalSource } from './local-source.ts';
import type { Peer } from './peer.ts';
import { unpackResponseMessage, unpackSamplesMessage } from './results.ts';
import { drifted, HeldSketches, isTracked, type MemberPools } from './tracking.ts';

/** Misses that another replica may not have, since it may have read further. */
const RETRIED_MISSES: readonly ReasonKind[] = ['not_cached', 'not_covered', 'sender_lag'];

/** Queries one member: this node if `peer` is undefined. `without` lists the excluded members. */
type Ask<Result> = (peer: Peer | undefined, without: number[], view: string) => Promise<Result>;

/** Fans a request out to every member and merges the parts. It never returns a partial result. */
export class ClusterCache implements SeriesSource {
  readonly counts = { retries: 0 };
  readonly #reader = new ResponseReader();
  readonly #held = new HeldSketches();

  constructor(
    private readonly cluster: Cluster,
    private readonly local: LocalSource,
    private readonly isBacked: boolean,
  ) {}

  async answer(given: WindowRequest, signal: AbortSignal): Promise<WindowResponse> {
    const tracks = isTracked(given);
    const replies = await this.#fanOut(signal, async (peer, without, view) => {
      const request = { ...given, without };
      if (peer) return this.#askPeer(peer, request, view, tracks, signal);
      const response = await this.local.answer(view, request, signal);
      return { member: this.cluster.name, response, sent: { pools: response.pools ?? [] } };
    });
    if (tracks) {
      const members = new Map(replies.map(({ member, sent }) => [member, sent]));
      await new TimeSlice(signal).run(this.#held.hold(given, members));
    }
    const parts = replies.map(({ response }) => response);
    return {
      ...(await new TimeSlice(signal).run(mergeResponses(withJointWarnings(parts), given))),
      reads: parts.flatMap(({ reads = [] }) => reads),
      selector: parts[0].selector,
      samplesSaved: total(parts.map(({ samplesSaved = 0 }) => samplesSaved)),
    };
  }

  async rawSamples(given: Selection, span: Span, signal: AbortSignal): Promise<RawResponse> {
    const parts = await this.#fanOut(signal, async (peer, without, view) => {
      const selection = { ...given, without };
      if (!peer) return this.local.samples(view, selection, span, signal);
      return unpackSamplesMessage(await peer.ask('samples', { selection, span }, view, signal));
    });
    return new TimeSlice(signal).run(mergeRawResponses(withJointWarnings(parts), given));
  }

  async labels(span: Span, given: readonly MatcherSet[], signal: AbortSignal): Promise<Labels[]> {
    const parts = await this.#fanOut(signal, async (peer, without, view) => {
      const alternatives = given.map((matcherSet) => ({ ...matcherSet, without }));
      if (!peer) return this.local.labels(view, span, alternatives);
      return (await peer.ask<Labels[]>('labels', { span, alternatives }, view, signal)).head;
    });
    return parts.flat();
  }

  /** `sent` has the pools as the peer last sent them, which may have been for an earlier request. */
  async #askPeer(
    peer: Peer,
    request: WindowRequest,
    view: string,
    tracks: boolean,
    signal: AbortSignal,
  ): Promise<{ member: string; response: WindowResponse; sent: MemberPools }> {
    const member = peer.name;
    const held = tracks ? this.#held.get(request, member) : undefined;
    const asked = tracks ? { id: held?.id, allowances: held?.allowances ?? [] } : undefined;
    const { tracking, ...response } = unpackResponseMessage(
      await peer.ask('answer', { ...request, tracking: asked }, view, signal),
      this.#reader,
    );
    return held && tracking?.drifts
      ? { member, response: { ...response, pools: drifted(held, tracking.drifts) }, sent: held }
      : { member, response, sent: { id: tracking?.id, pools: response.pools ?? [] } };
  }

  /** Retries without the members that fail. With fewer than `replicas` out, no series is lost. */
  async #fanOut<Result>(signal: AbortSignal, ask: Ask<Result>): Promise<Result[]> {
    const { view } = this.cluster;
    const { placement, peers, digest } = view;
    let failures = this.#unavailableIn(view);
    const mayPassOn = this.isBacked && peers.every((peer) => !peer || peer.heartbeat);
    if (failures.size >= placement.replicas && !mayPassOn) {
      await this.cluster.pollPeers();
      failures = this.#unavailableIn(view);
    }
    while (failures.size < placement.replicas) {
      const without = [...failures.keys()];
      const asked = [...peers.keys()].filter((index) => !failures.has(index));
      const outcomes = await Promise.allSettled(asked.map((i) => ask(peers[i], without, digest)));
      signal.throwIfAborted();
      const results: Result[] = [];
      for (const [i, outcome] of outcomes.entries()) {
        if (outcome.status === 'fulfilled') results.push(outcome.value);
        else if (isRetriable(outcome.reason)) failures.set(asked[i], outcome.reason);
        else throw outcome.reason;
      }
      if (results.length === asked.length) return results;
      if (failures.size < placement.replicas) this.counts.retries++;
    }
    const causes = [...failures.values()];
    const message = `some series have no owner that can answer: ${causes.map(messageOf).join('; ')}`;
    throw this.isBacked
      ? (causes.find((cause) => cause instanceof Miss) ?? new Miss('not_covered', message))
      : new ApiError('unavailable', message);
  }

  /** The members that cannot be queried, by index, each with the cause. */
  #unavailableIn({ peers }: View): Map<number, unknown> {
    const { history } = this.cluster;
    const causes = new Map<number, unknown>();
    for (const [index, peer] of peers.entries()) {
      if (peer?.problem) causes.set(index, `${peer.name} is down`);
      else if (!this.isBacked && peer?.heartbeat && history.wasAway(peer.name, peer.heartbeat))
        causes.set(index, `${peer.name} has been away`);
    }
    return causes;
  }
}

/** Drops the NOT_CACHED warning unless every member gave it: one may just have no such series. */
function withJointWarnings<Part extends WindowResponse | RawResponse>(parts: Part[]): Part[] {
  if (parts.every(({ warnings }) => warnings.includes(NOT_CACHED))) return parts;
  return parts.map((part) => ({
    ...part,
    warnings: part.warnings.filter((w) => w !== NOT_CACHED),
  }));
}

function isRetriable(error: unknown): boolean {
  if (error instanceof Miss) return RETRIED_MISSES.includes(error.kind) && !error.details.needsRead;
  return error instanceof ApiError && error.type === 'unavailable';
}
