// Asks servers the same queries in turn, and checks their answers against each other.

import { setTimeout as sleep } from 'node:timers/promises';
import { type Parameters, type QueryReply, query } from '../harness/client.ts';
import { worstError } from '../harness/replies.ts';
import { percent } from '../harness/terminal.ts';
import { SECOND } from '../src/base/duration.ts';

export const MAX_ERROR = 0.05;
/** Between evaluation times. It is no multiple of a step or a bucket, so no two windows line up. */
export const SPACING = 15_137;
/** Before every query: a server goes on collecting garbage after its reply, on the others' cores. */
export const PAUSE = 500;
/** In milliseconds: a first answer that takes longer marks a slow peer. */
export const SLOW = 2000;

export interface Entrant {
  readonly url: string;
  /** These are added to each of its queries. */
  readonly parameters?: Parameters;
}

export interface Race {
  /** promsketch, then its peers. The first peer that a round asks gives the truth. */
  readonly servers: readonly Entrant[];
  /** These are sent all at once. */
  readonly queries: readonly string[];
  readonly rounds: number;
  /** Saves time by asking slow peers in only one of this many rounds. */
  readonly slowEvery?: number;
  /** The last evaluation time. */
  readonly end: number;
  /** In seconds, for a range query. */
  readonly graph?: { readonly span: number; readonly step: number };
}

export interface Laps {
  /** In milliseconds, by server and then by round. */
  readonly times: number[][];
  /** promsketch's. */
  readonly sources: string[];
  readonly worstError: number;
  /** The size of promsketch's last replies. */
  readonly replyBytes: number;
}

export async function race({
  servers,
  queries,
  rounds,
  slowEvery = 1,
  end,
  graph,
}: Race): Promise<Laps> {
  const times = servers.map((): number[] => []);
  const laps = { times, sources: [] as string[], worstError: 0, replyBytes: 0 };
  for (let round = 0; round < rounds; round++) {
    const time = (end - (rounds - 1 - round) * SPACING) / SECOND;
    const when: Parameters = graph
      ? { start: time - graph.span, end: time, step: graph.step }
      : { time };
    const replies = new Map<string, QueryReply[]>();
    for (const [i, { url, parameters }] of servers.entries()) {
      if (i > 0 && times[i][0] > SLOW && round % slowEvery !== 0) continue;
      await sleep(PAUSE);
      const own = await Promise.all(
        queries.map((promql) => query(url, promql, { ...when, ...parameters })),
      );
      times[i].push(Math.max(...own.map(({ milliseconds }) => milliseconds)));
      replies.set(`${url} ${JSON.stringify(parameters ?? {})}`, own);
    }
    const [ours, truths = ours] = replies.values();
    for (const [server, own] of replies) {
      // VictoriaMetrics keeps some names that Prometheus drops.
      const error = Math.max(...own.map((reply, i) => worstError(reply, truths[i], false)));
      if (!(error <= MAX_ERROR))
        throw new Error(`${queries} is ${percent(error)} off at ${server}`);
      if (own === ours) laps.worstError = Math.max(laps.worstError, error);
    }
    laps.sources.push(...ours.map(({ source }) => source ?? ''));
    laps.replyBytes = Buffer.byteLength(ours.map(({ text }) => text).join(''));
  }
  return laps;
}

/** Such as `1 mixed, 10 cache`. */
export function describeSources({ sources }: Laps): string {
  const kinds = [...new Set(sources)];
  const describe = (kind: string) =>
    `${sources.filter((source) => source === kind).length} ${kind}`;
  return kinds.length === 1 ? kinds[0] : kinds.map(describe).join(', ');
}
