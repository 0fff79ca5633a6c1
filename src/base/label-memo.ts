import type { Labels } from './labels.ts';

const MAX_BYTES = 8 * 2 ** 20;
/** The memory of an entry, apart from its text. */
const ENTRY_BYTES = 100;
/** A full memo starts afresh once it has turned away this many times what it holds. */
const TURNOVER = 16;

/**
 * Memoizes a function of a label set, by the set's identity. A cached series has the same `Labels`
 * in every query, so what is derived from them is made once. Holds at most MAX_BYTES.
 */
export function memoByLabels<Result>(
  compute: (labels: Labels) => Result,
  maxBytes = MAX_BYTES,
): (labels: Labels) => Result {
  let results = new WeakMap<Labels, Result>();
  let offered = 0;
  return (labels) => {
    const known = results.get(labels);
    if (known !== undefined) return known;
    const result = compute(labels);
    offered += ENTRY_BYTES;
    for (const { name, value } of labels) offered += name.length + value.length;
    // Evicting would make a query of more series than fit miss every time.
    if (offered <= maxBytes) results.set(labels, result);
    else if (offered > TURNOVER * maxBytes) [results, offered] = [new WeakMap(), 0];
    return result;
  };
}
