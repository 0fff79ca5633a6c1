import { SECOND } from '../model/duration.ts';
import { ApiError, messageOf } from '../model/errors.ts';
import { METRIC_NAME } from '../model/labels.ts';
import { untilAborted } from '../model/turns.ts';
import { type Matcher, valueTest } from '../promql/matcher.ts';
import type { OwnSeries } from '../query/engine.ts';
import type { IngestReport } from '../shard/delivery.ts';
import { KeyBuilder } from '../wire/series-key.ts';
import { WriteBatch } from '../wire/write-batch.ts';
import type { Recorded, WriteQueue } from './write-queue.ts';

/** How long a rule waits for earlier results to reach the backend. */
const LONGEST_WAIT = 5 * SECOND;

/** Puts rules' results into the cache at once, and on their way to the backend. */
export class Recorder implements OwnSeries {
  /** The metrics that rules give. */
  names: readonly string[] = [];
  /** Without one, results stay here. */
  queue: WriteQueue | undefined;

  constructor(private readonly write: (batch: WriteBatch) => Promise<IngestReport>) {}

  get undeliveredSince(): number {
    return this.queue ? this.queue.oldestTime : -Infinity;
  }

  get isStuck(): boolean {
    return !this.queue || this.queue.problem !== undefined;
  }

  selects(matchers: readonly Matcher[]): boolean {
    return selectsAny(matchers, this.names);
  }

  /** Resolves to the fault, if there is one. Never rejects. */
  async record(samples: readonly Recorded[]): Promise<string | undefined> {
    if (samples.length === 0) return undefined;
    const [batch, keys] = [new WriteBatch(), new KeyBuilder()];
    for (const { labels, time, value } of samples) {
      batch.addSample(time, value === 'stale' ? NaN : value, value === 'stale');
      batch.addSeries(keys.keyOf(labels));
    }
    this.queue?.add(samples);
    return this.write(batch).then(({ fault }) => fault, messageOf);
  }

  async deliver(): Promise<void> {
    const { queue } = this;
    const failed = (why: string) =>
      new ApiError(
        'unavailable',
        `it needs the backend, which lacks earlier rules' results: ${why}`,
      );
    if (!queue) throw failed('backend.write_url is not set');
    await untilAborted(queue.flush(), AbortSignal.timeout(LONGEST_WAIT)).catch(() => {});
    if (queue.size > 0) throw failed(queue.problem ?? 'it is slow to take them');
  }
}

/** Whether a selector asks by name for one of these metrics. */
export function selectsAny(matchers: readonly Matcher[], names: readonly string[]): boolean {
  const tests = matchers
    .filter(({ name }) => name === METRIC_NAME)
    .map((matcher) => valueTest(matcher, true));
  return tests.length > 0 && names.some((name) => tests.every((test) => test(name)));
}
