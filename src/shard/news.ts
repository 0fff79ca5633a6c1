import type { Span } from '../model/samples.ts';

/** What a shard has seen that bears on a selector's coverage. Plain data, so that it can cross threads. */
export interface News {
  /** When the sender's next sample is due. */
  pushedUntil: number;
  /** Pushes of a series are being passed over. */
  hasMuted: boolean;
  /** The backend may have gained history before this time. */
  retreatTo: number | undefined;
  /** To be read again, as soon as such news stops coming or within a reconcile_interval. */
  readonly doubtedSoon: Span[];
  readonly doubtedLater: Span[];
  /** Where pushed history was erased because the backend lacked it, and where the backend has shown it after all. */
  readonly disputed: Span[];
  readonly resolved: Span[];
}

export function noNews(): News {
  return {
    pushedUntil: -Infinity,
    hasMuted: false,
    retreatTo: undefined,
    doubtedSoon: [],
    doubtedLater: [],
    disputed: [],
    resolved: [],
  };
}

export function noteRetreat(news: News, time: number): void {
  news.retreatTo = Math.max(news.retreatTo ?? time, time);
}
