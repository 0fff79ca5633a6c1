// How often the sketches prove an answer in the histogram, at their default sizes.

import { mean } from '../../harness/statistics.ts';
import { table } from '../../harness/terminal.ts';
import type { SketchName } from '../../src/sketch/table.ts';
import { fed } from './build.ts';
import { hundredths, short } from './cells.ts';
import { clients } from './data.ts';
import { CachedSeries } from './histogram.ts';

/** The shortest window's share of the series. */
const SHORTEST = 1 / 20;

export interface Trial {
  readonly data: string;
  readonly values: Float64Array;
  /** The sketch that `theta` is compared with. */
  readonly specialist: SketchName;
  readonly calls: readonly Call[];
}

interface Call {
  readonly title: string;
  readonly name: string;
  readonly scalar: number;
}

export const COUNT_CALLS: readonly Call[] = [
  { title: 'top 10', name: 'topk', scalar: 10 },
  { title: 'count of the 100th', name: 'count_eq', scalar: clients(100)[99] },
];

export function compareDefaults(trials: readonly Trial[], windows: number): string {
  const rows = trials.flatMap(({ data, values, specialist, calls }) => {
    const both = (['theta', specialist] as const).map((name) =>
      fed(new CachedSeries(name), values),
    );
    const kibibytes = both.map(({ byteLength }) => short(byteLength / 1024));
    const lengths = Array.from({ length: windows }, (_, i) =>
      Math.round(values.length * SHORTEST ** ((i + 0.5) / windows)),
    );
    return calls.map(({ title, name, scalar }) => {
      const [general, special] = both.map((series, i) => {
        const proven = mean(
          lengths.map((length) => Number(series.ask(name, length, scalar).isProven)),
        );
        return `${hundredths(proven)} (${kibibytes[i]})`;
      });
      return [`${data}, ${title}`, general, `\`${specialist}\` ${special}`];
    });
  });
  return table(['Proven, % (KiB)', '`theta`', 'Specialist'], rows);
}
