// Writes, losses, duplicates, stalls, outages, back-fill, eviction and queries, interleaved at random.

import { expect, test } from 'vitest';
import { integerBetween, normal, seededRandom } from '../../harness/random.ts';
import { errorOf } from '../../harness/statistics.ts';
import { labelsFrom, labelsJson, withoutLabel } from '../../src/model/labels.ts';
import { spanHolds } from '../../src/model/samples.ts';
import { Miss } from '../../src/question/miss.ts';
import { spanOf } from '../../src/question/question.ts';
import { sweep } from '../../src/store/sweep.ts';
import {
  DEADLINE,
  EPOCH,
  pass,
  questionOf,
  samplesOf,
  simulate,
  TIMING,
} from '../support/simulation.ts';

const FIRST_SEED = Number(process.env.TEST_SEED ?? 1);
const RUNS = Math.ceil(Number(process.env.TEST_RUNS ?? 100) / 12);
const STEP = 100;
const STEPS = 900;
const WINDOW = 60_000;
const MEMORY_LIMIT = 260_000;
const ROUNDING = 1e-9;

const CALLS = [
  ['count'],
  ['sum'],
  ['avg'],
  ['max'],
  ['min'],
  ['stddev'],
  ['last'],
  ['sum2'],
  ['quantile', 0.5],
  ['quantile', 0.99],
  ['distinct'],
];
const MATCHES = ['m', 'm{job="a"}', 'm{id=~"0|1|5"}', '{job="b"}'];

const identityOf = (labels) => labelsJson(withoutLabel(labels, '__name__'));

class World {
  tally = { hits: 0, mixed: 0, misses: 0, recent: 0, exact: 0 };
  /** Every sample since the start, with what became of it. */
  made = [];
  queue = [];
  stalledUntil = 0;
  downUntil = 0;
  nextId = 0;
  pending = [];

  constructor(seed) {
    this.random = seededRandom(seed);
    const series = [
      { match: 'm', window: WINDOW, sketches: ['udd', 'theta'] },
      { match: '{job="a"}', window: WINDOW / 2 },
    ];
    Object.assign(
      this,
      simulate({
        series,
        shards: 1 + (seed % 3),
        limits: { bytes: MEMORY_LIMIT },
        externalLabels: { site: 'x' },
      }),
    );
    this.backend.latency = () => integerBetween(this.random, 0, 150);
    this.targets = [0, 1, 2, 3].map(() => this.newTarget());
    for (const { labels } of this.targets) {
      for (const sample of samplesOf(labels, EPOCH - 2 * WINDOW, EPOCH, () => this.value()))
        this.backend.add(sample);
    }
  }

  chance = (probability) => this.random() < probability;
  pick = (options) => options[integerBetween(this.random, 0, options.length - 1)];
  value = () => Math.round((this.chance(0.003) ? 1000 : 10) * Math.exp(normal(this.random)));

  /** One in four is never sent. */
  newTarget() {
    const id = this.nextId++;
    return {
      labels: { __name__: 'm', job: id % 2 ? 'a' : 'b', id: `${id}` },
      isSent: id % 4 !== 2,
    };
  }

  scrape(now) {
    const isLost = this.chance(0.02);
    for (const [i, { labels, isSent }] of this.targets.entries()) {
      const ends = this.chance(0.002);
      if (ends) this.targets[i] = this.newTarget();
      const sample = {
        labels,
        time: now - integerBetween(this.random, 0, 3),
        value: ends ? 'stale' : this.value(),
        isLost: isLost || !isSent,
      };
      this.made.push(sample);
      // Now and then the backend is behind the sender.
      setTimeout(() => this.backend.add(sample), this.chance(0.1) ? STEP / 2 : 0);
      if (!sample.isLost) this.queue.push(sample);
    }
  }

  async send(now) {
    if (now < this.stalledUntil) return;
    const batch = this.queue.splice(0, 40);
    const sent = batch.map((sample) => ({ ...sample, labels: { ...sample.labels, site: 'x' } }));
    await this.push(this.chance(0.1) ? sent.toReversed() : sent);
    for (const sample of batch) sample.hasArrived = true;
    if (this.chance(0.05))
      setTimeout(() => this.push(sent), integerBetween(this.random, 0, 10_000));
  }

  disturb(now) {
    const { store, backend } = this;
    if (this.chance(0.01)) this.stalledUntil = now + integerBetween(this.random, 0, 8000);
    if (this.chance(0.003)) this.downUntil = now + integerBetween(this.random, 0, 8000);
    backend.isDown = now < this.downUntil;
    if (this.chance(0.002)) store.rebuild(this.pick(store.selectors), 'of the test');
    if (this.chance(0.02)) sweep(store);
    // These compete for memory.
    if (this.chance(0.01)) {
      const question = questionOf(this.pick(MATCHES), 'quantile', this.pick([1, 2]) * WINDOW, {
        scalars: [0.5],
      });
      this.upkeep.noteMisses([question, question, question], 1000);
    }
  }

  query(now) {
    const isRecent = this.chance(0.4);
    const maxError = this.pick([0.05, 0.05, 0.05, 0.01, Infinity, 0]);
    const [name, ...scalars] = isRecent && maxError > 0 ? ['count'] : this.pick(CALLS);
    const end =
      now -
      (isRecent
        ? integerBetween(this.random, STEP, DEADLINE)
        : integerBetween(this.random, DEADLINE, WINDOW / 4));
    const question = questionOf(
      this.pick(MATCHES),
      name,
      integerBetween(this.random, 500, WINDOW),
      { end, scalars, maxError },
    );
    if (!isRecent)
      question.steps = {
        first: end - 2000,
        interval: 1000,
        count: integerBetween(this.random, 1, 3),
      };
    const owed = isRecent && maxError > 0 ? this.owed(question, now) : undefined;
    this.pending.push(this.answer(question).then((answer) => this.check(question, answer, owed)));
  }

  /** By series, the samples in the window that the contract does not excuse. */
  owed(question, now) {
    const span = spanOf(question);
    const excused = this.made.filter(
      ({ time, value, isLost, hasArrived }) =>
        value !== 'stale' &&
        spanHolds(span, time) &&
        (isLost ? time > now - DEADLINE : time > span.end - TIMING.maxLag && !hasArrived),
    );
    return (identity, truth) =>
      truth - excused.filter(({ labels }) => identityOf(labelsFrom(labels)) === identity).length;
  }

  async check(question, answer, owed) {
    if (answer instanceof Miss) return this.tally.misses++;
    // It has said that it cannot check its newest samples, or that a series is in doubt.
    if (answer.warnings.length > 0) return;
    this.tally[answer.reads.length > 0 ? 'mixed' : 'hits']++;
    this.tally.recent += Number(owed !== undefined);
    this.tally.exact += Number(question.isExact);
    const truths = await this.backend.answer(question);
    const byLabels = ({ columns }) =>
      new Map(columns.map((column) => [identityOf(column.labels), column]));
    const [ours, theirs] = [byLabels(answer), byLabels(truths)];
    const about = `${question.call.name} ${JSON.stringify(spanOf(question))} at ${Date.now()}`;
    if (owed) {
      for (const identity of new Set([...ours.keys(), ...theirs.keys()])) {
        const truth = theirs.get(identity)?.value[0] ?? 0;
        expect(ours.get(identity)?.low[0] ?? 0, about).toBeLessThanOrEqual(truth);
        expect(ours.get(identity)?.high[0] ?? 0, about).toBeGreaterThanOrEqual(
          owed(identity, truth),
        );
      }
      return;
    }
    expect([...ours.keys()].sort(), about).toEqual([...theirs.keys()].sort());
    for (const [identity, { present, value, low, high }] of ours) {
      expect(present, about).toEqual(theirs.get(identity).present);
      theirs.get(identity).value.forEach((truth, step) => {
        const slack = ROUNDING * Math.abs(truth);
        expect(
          low[step] - slack <= truth && truth <= high[step] + slack,
          `${about}: ${truth} is not from ${low[step]} to ${high[step]}`,
        ).toBe(true);
        expect(errorOf(value[step], truth), about).toBeLessThanOrEqual(
          question.maxError + ROUNDING,
        );
      });
    }
  }
}

test.each(Array.from({ length: RUNS }, (_, i) => FIRST_SEED * 1000 + i))(
  'every answer is whole and within its bound, with seed %i',
  async (seed) => {
    const world = new World(seed);
    for (let step = 0; step < STEPS; step++) {
      await pass(STEP);
      const now = Date.now();
      world.disturb(now);
      world.scrape(now);
      await world.send(now);
      world.query(now);
      expect(world.store.bytes).toBeLessThanOrEqual(MEMORY_LIMIT);
    }
    await pass(1000);
    await Promise.all(world.pending);
    // A cache that always missed would pass the checks above.
    const { hits, ...others } = world.tally;
    expect(hits).toBeGreaterThan(STEPS / 10);
    expect(Math.min(...Object.values(others))).toBeGreaterThan(5);
    expect(world.upkeep.counts.repairs).toBeGreaterThan(0);
  },
);
