import { formatPercent } from '../model/number-text.ts';

export type MissKind =
  | 'bypassed'
  | 'unsupported'
  | 'not_cached'
  | 'not_covered'
  | 'sender_lag'
  | 'native_histogram'
  | 'no_sketch'
  | 'wide_bound';

/** Why the cache cannot answer a query. The kind is a metric's label; the message is for people. */
export class Miss extends Error {
  constructor(
    readonly kind: MissKind,
    message: string,
  ) {
    super(message);
  }
}

export function describeWideBound(error: number, maxError: number): string {
  return `the error bound is ${formatPercent(error)}, over max_error (${formatPercent(maxError)})`;
}
