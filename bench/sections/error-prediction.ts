import { integerBetween, type Random, seededRandom } from '../../harness/random.ts';
import { errorOf, mean } from '../../harness/statistics.ts';
import { table } from '../../harness/terminal.ts';
import { bounded, relativeError } from '../../src/base/estimate.ts';
import { parseConfig } from '../../src/config/load.ts';
import { indexOfValue } from '../../src/sketch/common/value-counts.ts';
import { type ElasticSizes, ElasticSketch } from '../../src/sketch/elastic.ts';
import { mergedSummary } from '../frequencies/build.ts';
import { BAD_ERROR, CountMin, countsOf, Talent } from '../rivals/talent.ts';
import type { Section } from '../run.ts';
import { count, figure, paragraphs } from '../text.ts';

/** A tenth of the paper's window and sketch: about 7,000 keys. */
const [PACKETS, SOURCES, COLUMNS] = [64_000, 10_000, 4000];
const TRAINING_WINDOWS = 10;
const FLOOD_SOURCES = 20_000;

/** A way to estimate one window's counts, and to say which estimates not to trust. */
interface Checker {
  readonly bytes: number;
  check(key: number, truth: number): { estimate: number; isFlagged: boolean; corrected?: number };
}

type Method = (keys: Float64Array) => Checker;
type Outcome = ReturnType<typeof outcomeOf>;

export const errorPrediction: Section = {
  name: 'error-prediction',
  title: 'Knowing which estimates are bad',
  async measure(run) {
    const random = seededRandom(1);
    const training = Array.from({ length: TRAINING_WINDOWS }, () => traffic(random, 0));
    const windows = [traffic(random, 0), traffic(random, 0.5)];
    const steps = run.size(1000, 100);
    const learned = (every: number) =>
      talent(new Talent(training, { columns: COLUMNS, every, steps, random }));
    const { share } = parseConfig({}).cache.audit;
    const methods: Record<string, Method> = {
      'Count-Min, TalentSketch': learned(5),
      'The same, trained unsampled': learned(1),
      [`Count-Min, audit of ${100 * share}%`]: audit(share, random),
      '`elastic`, bounds': elastic({}),
      'The same, a slot for each key': elastic({ slots: SOURCES + FLOOD_SOURCES }),
    };
    const outcomes = Object.values(methods).map((method) =>
      windows.map((keys) => outcomeOf(method(keys), keys)),
    );
    const rows = Object.keys(methods).map((name, i) => [
      name,
      figure(Math.max(...outcomes[i].map(({ bytes }) => bytes)) / 1024),
      ...(['caught', 'missed', 'falseAlarms'] as const).map((column) =>
        outcomes[i].map((outcome) => count(outcome[column])).join(' / '),
      ),
    ]);
    const [[sampled, flood], [unsampled]] = outcomes;
    return paragraphs(
      `Each key's count in ${count(PACKETS)} Zipf packets is estimated, and is bad if over ${100 * BAD_ERROR}% off. A pair is traffic like the training data
(${count(sampled.keys)} keys) / a flood from new sources (${count(flood.keys)} keys). TalentSketch learns from one packet in five.`,
      table(['Sketch and check', 'KiB', 'Bad, caught', 'Bad, missed', 'False alarms'], rows),
      `The paper has an F1 of 0.86, and corrections that cut the mean error from 28% to 13%. Here: ${claimOf(sampled)};
unsampled, ${claimOf(unsampled)}. Sampling misleads it: a sampled counter of 1 is always right, but stands for a 5, which is often wrong.`,
    );
  },
};

/** One window's keys. `floodShare` of them come evenly from sources that training never saw. */
function traffic(random: Random, floodShare: number): Float64Array {
  // Each window has its own keys, so that they collide differently.
  const first = integerBetween(random, 0, 2 ** 30);
  return Float64Array.from({ length: PACKETS }, () =>
    random() < floodShare
      ? first + SOURCES + integerBetween(random, 0, FLOOD_SOURCES)
      : first + Math.floor(SOURCES ** random()),
  );
}

function talent(models: Talent): Method {
  return (keys) => {
    const sketch = new CountMin(keys, COLUMNS);
    return {
      bytes: sketch.bytes,
      check(key) {
        const { isFlagged, count: corrected } = models.judge(sketch, key);
        return { estimate: sketch.countersOf(key)[0], isFlagged, corrected };
      },
    };
  };
}

/** Compares a random share of the answers with the truth, as the auditor does with the backend's. */
function audit(share: number, random: Random): Method {
  return (keys) => {
    const sketch = new CountMin(keys, COLUMNS);
    return {
      bytes: sketch.bytes,
      check(key, truth) {
        const [estimate] = sketch.countersOf(key);
        return { estimate, isFlagged: random() < share && errorOf(estimate, truth) > BAD_ERROR };
      },
    };
  };
}

/** Flags each estimate that its bounds do not prove good. The guess is count_eq_over_time's. */
function elastic(sizes: Partial<ElasticSizes>): Method {
  const sketch = new ElasticSketch(sizes);
  return (keys) => {
    const summary = mergedSummary(sketch, keys).result.bytes;
    const parts = { inside: [summary], edges: [], raw: new Float64Array() };
    const { listed, slack, excessOf } = sketch.frequencies(parts);
    return {
      bytes: summary.length,
      check(key, truth) {
        const low = listed.inside[indexOfValue(listed.values, key)] ?? 0;
        const high = low + (excessOf?.(key) ?? slack);
        if (truth < low || truth > high)
          throw new Error(`the true count ${truth} is outside its bounds, ${low} to ${high}`);
        const estimate = bounded(Math.round((low + high) / 2), low, high);
        return { estimate: estimate.value, isFlagged: relativeError(estimate) > BAD_ERROR };
      },
    };
  };
}

function outcomeOf({ bytes, check }: Checker, keys: Float64Array) {
  const checks = [...countsOf(keys)].map(([key, truth]) => {
    const { estimate, isFlagged, corrected = estimate } = check(key, truth);
    return { isFlagged, error: errorOf(estimate, truth), errorAfter: errorOf(corrected, truth) };
  });
  const countOf = (isBad: boolean, isFlagged: boolean) =>
    checks.filter((one) => one.error > BAD_ERROR === isBad && one.isFlagged === isFlagged).length;
  return {
    bytes,
    keys: checks.length,
    caught: countOf(true, true),
    missed: countOf(true, false),
    falseAlarms: countOf(false, true),
    error: mean(checks.map(({ error }) => error)),
    errorAfter: mean(checks.map(({ errorAfter }) => errorAfter)),
  };
}

function claimOf({ caught, missed, falseAlarms, error, errorAfter }: Outcome): string {
  const f1 = (2 * caught) / (2 * caught + missed + falseAlarms);
  return `${f1.toFixed(2)}, and ${Math.round(100 * error)}% to ${Math.round(100 * errorAfter)}%`;
}
