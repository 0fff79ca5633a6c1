import type { Arena } from '../../series/flat/arena.ts';
import { tryAppend } from '../../series/flat/flat-head.ts';
import type { PushedSamples } from './pushed-samples.ts';
import type { Series } from './series.ts';

// A ref's row in the table. ADDRESS is 0 while the ref is closed.
const ADDRESS = 0;
const SET_ID = 1;
/** 1 if a lower value is an ordinary sample. With a backend, a counter's drop must be checked. */
const MAY_FALL = 2;
/** 1 if the ref is open for this service's own rules' results, and 0 if for other pushes. */
const IS_RECORDED = 3;
/** The time of the newest sample, and the shortest time between samples since the last sealing. */
const NEWEST = 4;
const INTERVAL = 5;
const WRITTEN_AT = 6;
const ROW = 7;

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
  open(ref: number, series: Series, mayFall: boolean, isRecorded: boolean): void {
    series.stopDirectAppends();
    this.#series[ref]?.stopDirectAppends();
    this.#reserve(ref + 1);
    const { memory, newestTime, interval } = series.histogram;
    const rows = this.#rows;
    rows[ROW * ref + ADDRESS] = memory.address;
    rows[ROW * ref + SET_ID] = series.owner.spec.id;
    rows[ROW * ref + MAY_FALL] = Number(mayFall);
    rows[ROW * ref + IS_RECORDED] = Number(isRecorded);
    rows[ROW * ref + NEWEST] = newestTime;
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

  /** Appends a sample if its ref is open for its kind and it is ordinary. Returns whether it did. */
  append(ref: number, time: number, value: number, { now, isRecorded }: PushedSamples): boolean {
    const rows = this.#rows;
    const row = ROW * ref;
    if (row >= rows.length || rows[row + ADDRESS] === 0) return false;
    if (rows[row + IS_RECORDED] !== Number(isRecorded)) return false;
    const mayFall = rows[row + MAY_FALL] === 1;
    if (!tryAppend(this.#arenas[ref] as Arena, rows[row + ADDRESS] | 0, time, value, mayFall))
      return this.#appendAndSeal(ref, time, value, mayFall, now);
    rows[row + INTERVAL] = Math.min(rows[row + INTERVAL], time - rows[row + NEWEST]);
    rows[row + NEWEST] = time;
    rows[row + WRITTEN_AT] = now;
    return true;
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

  #appendAndSeal(ref: number, time: number, value: number, mayFall: boolean, now: number): boolean {
    const series = this.#series[ref] as Series;
    const { histogram } = series;
    const least = mayFall ? -Infinity : histogram.head.lastValue;
    if (!(time > histogram.newestTime && value >= least)) return false;
    histogram.append(time, value);
    this.#rows[ROW * ref + INTERVAL] = histogram.interval;
    this.#rows[ROW * ref + NEWEST] = time;
    this.#rows[ROW * ref + WRITTEN_AT] = now;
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
