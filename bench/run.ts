import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Running } from '../harness/processes.ts';
import type { Peer } from './peers.ts';
import { type Plot, svgOf } from './plot.ts';

export interface Section {
  /** For the command line. */
  readonly name: string;
  readonly title: string;
  /** The servers whose versions its text ends with. */
  readonly peers?: readonly Peer[];
  /** Measures, and gives the method and results as Markdown. Rejects if an answer is wrong. */
  measure(run: Run): Promise<string | TwoPages>;
}

/** A section's text for each page. */
export interface TwoPages {
  readonly manual: string;
  readonly results: string;
}

/** What the sections of one run share. */
export class Run {
  readonly verdicts = { met: 0, missed: 0 };
  readonly #servers: Running[] = [];
  readonly #made = new Map<unknown, Promise<unknown>>();

  constructor(
    readonly isQuick: boolean,
    /** The folder of results.md and its plots. */
    readonly folder: string,
  ) {}

  size<Size>(full: Size, quick: Size): Size {
    return this.isQuick ? quick : full;
  }

  /** The server is stopped at the end of the run, if not before. */
  async keep(starting: Promise<Running>): Promise<Running> {
    const server = await starting;
    this.#servers.push(server);
    return server;
  }

  /** For what takes minutes to load, and serves several sections. */
  once<Value>(key: unknown, make: () => Promise<Value>): Promise<Value> {
    if (!this.#made.has(key)) this.#made.set(key, make());
    return this.#made.get(key) as Promise<Value>;
  }

  /** Prints a figure that misses its target. The pages hold only the figures. */
  judge(figure: string, isMet: boolean, target: string): string {
    this.verdicts[isMet ? 'met' : 'missed']++;
    if (!isMet) console.error(`Missed: ${figure}, against a target of ${target}`);
    return figure;
  }

  /** Saves a plot, and gives the Markdown that shows it. */
  plot(name: string, plot: Plot): string {
    writeFileSync(join(this.folder, 'plots', `${name}.svg`), svgOf(plot));
    return `![${plot.title}](plots/${name}.svg)`;
  }

  async stop(): Promise<void> {
    await Promise.all(this.#servers.map((server) => server.stop('SIGKILL')));
  }
}
