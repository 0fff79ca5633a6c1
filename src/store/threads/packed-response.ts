// A WindowResponse packed into two typed arrays, which are transferred between threads. Cloning a
// few small arrays for each series would cost more than computing them.

import { isExactColumn, ONE_PRESENT } from '../../base/column.ts';
import { memoByLabels } from '../../base/label-memo.ts';
import { type Label, type Labels, labelsFrom, labelsJson, SharedLabel } from '../../base/labels.ts';
import type { ResponseColumn, WindowResponse } from '../request/window-request.ts';

const MAX_CACHED_BYTES = 16 * 2 ** 20;

const jsonOf = memoByLabels(labelsJson);

export interface PackedResponse {
  readonly steps: number;
  /** Each column's source, as `labelsJson`. `labels` has, by column, those that differ from it. */
  readonly sources: readonly string[];
  readonly labels: ReadonlyMap<number, string>;
  /** For each column: whether it is exact, and then whether each step is present. */
  readonly flags: Uint8Array;
  /** For each column: its values, and unless it is exact, its lows and its highs. */
  readonly numbers: Float64Array;
  readonly inDoubt: readonly string[];
  readonly warnings: readonly string[];
}

export function packResponse({ columns, inDoubt, warnings }: WindowResponse): PackedResponse {
  const steps = columns[0]?.present.length ?? 0;
  const rows = columns.reduce((sum, column) => sum + (isExactColumn(column) ? 1 : 3), 0);
  const flags = new Uint8Array(columns.length * (1 + steps));
  const numbers = new Float64Array(rows * steps);
  const labels = new Map<number, string>();
  let row = 0;
  columns.forEach((column, i) => {
    if (column.labels !== column.source) labels.set(i, labelsJson(column.labels));
    flags[i * (1 + steps)] = Number(isExactColumn(column));
    flags.set(column.present, i * (1 + steps) + 1);
    numbers.set(column.value, steps * row++);
    if (isExactColumn(column)) return;
    numbers.set(column.low, steps * row++);
    numbers.set(column.high, steps * row++);
  });
  const sources = columns.map(({ source }) => jsonOf(source));
  return { steps, sources, labels, flags, numbers, inDoubt: inDoubt.map(labelsJson), warnings };
}

/** Unpacks responses. It caches parsed labels, since the same series are queried repeatedly. */
export class ResponseReader {
  readonly #cached = new Map<string, Labels>();
  /** Interned labels, by name and then by value. */
  readonly #shared = new Map<string, Map<string, Label>>();
  #cachedBytes = 0;

  unpack(packed: PackedResponse): WindowResponse {
    const { steps, sources, labels, flags, numbers, inDoubt, warnings } = packed;
    let next = 0;
    const nextRow = () => numbers.subarray(steps * next++, steps * next);
    const columns = sources.map((json, i): ResponseColumn => {
      const source = this.#labelsOf(json);
      const own = labels.get(i);
      const isExact = flags[i * (1 + steps)] === 1;
      const value = nextRow();
      return {
        labels: own === undefined ? source : this.#labelsOf(own),
        present:
          steps === 1 ? ONE_PRESENT : flags.subarray(i * (1 + steps) + 1, (i + 1) * (1 + steps)),
        value,
        low: isExact ? value : nextRow(),
        high: isExact ? value : nextRow(),
        source,
      };
    });
    return { columns, inDoubt: inDoubt.map((json) => this.#labelsOf(json)), warnings };
  }

  #labelsOf(json: string): Labels {
    const cached = this.#cached.get(json);
    if (cached) return cached;
    if (this.#cachedBytes > MAX_CACHED_BYTES) {
      this.#cached.clear();
      this.#shared.clear();
      this.#cachedBytes = 0;
    }
    const labels = labelsFrom(JSON.parse(json)).map((label) => this.#share(label));
    this.#cached.set(json, labels);
    this.#cachedBytes += json.length;
    return labels;
  }

  #share({ name, value }: Label): Label {
    const byValue = this.#shared.get(name) ?? new Map<string, Label>();
    const label = byValue.get(value) ?? new SharedLabel(name, value);
    this.#shared.set(name, byValue.set(value, label));
    return label;
  }
}
