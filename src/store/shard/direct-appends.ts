import type { Arena } from '../../series/flat/arena.ts';
import { tryAppend } from '../../series/flat/flat-head.ts';
import type { Series } from './series.ts';

// A ref's row in the table. ADDRESS is 0 while the ref is closed.
const ADDRESS = 0;
const SET_ID = 1;
/** 1 if a lower value is an ordinary sample. With a backend, a counter's drop must be checked. */
const MAY_FALL = 2;
/** The series' sample interval, as of its last upkeep. */
const INTERVAL = 3;
const WRITTEN_AT = 4;
const ROW = 5;

/**
 * The refs whose in-order samples go straight into their series' memory. A write has one sample
 * for each of many series, and reaching a series' objects costs a dozen CPU cache misses. A series
 * closes its ref as soon as its samples need the checks of push.ts.
 */
export class DirectAppends {
  /** All are indexed by ref id. */
  #rows = new Float64Array(0);
  readonly #arenas: (Arena | undefined)[] = [];
  readonly #series: (Series | undefined)[] = [];

  /** The series' newest sample must be in its head. */
  open(ref: number, series: Series, mayFall: boolean): void {
    series.stopDirectAppends();
    this.#series[ref]?.stopDirectAppends();
    this.#reserve(ref + 1);
    const { memory, interval } = series.histogram;
    const rows = this.#rows;
    rows[ROW * ref + ADDRESS] = memory.address;
    rows[ROW * ref + SET_ID] = series.owner.spec.id;
    rows[ROW * ref + MAY_FALL] = Number(mayFall);
    rows[ROW * ref + INTERVAL] = interval;
    rows[ROW * ref + WRITTEN_AT] = series.writtenAt;
    this.#arenas[ref] = memory.arena;
    this.#series[ref] = series;
    series.startDirectAppends(this, ref);
  }

  /** Only the series calls this. */
  close(ref: number): void {
    this.#rows[ROW * ref + ADDRESS] = 0;
    this.#arenas[ref] = this.#series[ref] = undefined;
  }

  closeAll(): void {
    for (const series of this.#series) series?.stopDirectAppends();
  }

  /** Appends a sample if its ref is open and it is an ordinary one. Returns whether it did. */
  append(ref: number, time: number, value: number, now: number): boolean {
    const rows = this.#rows;
    const row = ROW * ref;
    if (row >= rows.length || rows[row + ADDRESS] === 0) return false;
    const mayFall = rows[row + MAY_FALL] === 1;
    const isAppended =
      tryAppend(this.#arenas[ref] as Arena, rows[row + ADDRESS] | 0, time, value, mayFall) ||
      this.#appendWithUpkeep(ref, time, value, mayFall);
    if (isAppended) rows[row + WRITTEN_AT] = now;
    return isAppended;
  }

  setIdOf(ref: number): number {
    return this.#rows[ROW * ref + SET_ID];
  }

  intervalOf(ref: number): number {
    return this.#rows[ROW * ref + INTERVAL];
  }

  writtenAtOf(ref: number): number {
    return this.#rows[ROW * ref + WRITTEN_AT];
  }

  #appendWithUpkeep(ref: number, time: number, value: number, mayFall: boolean): boolean {
    const series = this.#series[ref] as Series;
    const { histogram } = series;
    const least = mayFall ? -Infinity : histogram.head.lastValue;
    if (!(time > histogram.newestTime && value >= least)) return false;
    histogram.append(time, value);
    this.#rows[ROW * ref + INTERVAL] = histogram.interval;
    series.updateUsage();
    return true;
  }

  #reserve(refs: number): void {
    // Filled in order, because V8 turns an array with a large hole into a dictionary.
    while (this.#series.length < refs) {
      this.#series.push(undefined);
      this.#arenas.push(undefined);
    }
    if (ROW * refs <= this.#rows.length) return;
    const rows = new Float64Array(ROW * Math.ceil(1.5 * refs));
    rows.set(this.#rows);
    this.#rows = rows;
  }
}
