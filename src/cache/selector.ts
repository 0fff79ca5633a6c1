import { type Labels, labelValue } from '../model/labels.ts';
import { type Matcher, valueTest } from '../promql/matcher.ts';
import type { SketchName } from '../sketch/catalog.ts';
import { SpanSet } from './span-set.ts';

/** An entry of `cache.series`. */
export interface SelectorRule {
  /** None selects every series. */
  readonly matchers: readonly Matcher[];
  readonly window: number;
  readonly sketches: readonly SketchName[];
}

/** The extra quarter lets the full window be asked for at an earlier time. */
const RETENTION_PER_WINDOW = 1.25;

/** A rule, and what is known of how completely its series have arrived. */
export class CachedSelector {
  readonly retention: number;
  /** The wall-clock time of its first write. */
  receivingSince = Infinity;
  /** The time of its newest sample. */
  newestTime = -Infinity;
  /** Times at which it had series that the cache had no room for, or has since let go. */
  readonly dropped = new SpanSet();
  /** Times of samples that were refused as invalid. The backend may have taken them. */
  readonly refused = new SpanSet();
  readonly #tests: readonly ((labels: Labels) => boolean)[];

  constructor(readonly rule: SelectorRule) {
    this.retention = rule.window * RETENTION_PER_WINDOW;
    this.#tests = rule.matchers.map((matcher) => {
      // Versions disagree on whether `.` matches a newline. Keep what either would select.
      const [older, newer] = [valueTest(matcher, false), valueTest(matcher, true)];
      return (labels) => {
        const value = labelValue(labels, matcher.name);
        return newer(value) || older(value);
      };
    });
  }

  selects(labels: Labels): boolean {
    return this.#tests.every((test) => test(labels));
  }
}
