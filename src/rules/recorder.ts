import { SECOND } from '../base/duration.ts';
import { ApiError, messageOf } from '../base/errors.ts';
import { METRIC_NAME } from '../base/labels.ts';
import { type Matcher, valueTest } from '../promql/matcher.ts';
import type { RecordedSeries } from '../query/sources/freshness.ts';
import { WriteBatch } from '../remote/wire/write-batch.ts';
import type { IngestReport } from '../store/shard/pushed-samples.ts';
import { BATCH_SAMPLES, type RecordedSample, type Result } from './queued-results.ts';
import type { WriteQueue } from './write-queue.ts';

/** How long a rule waits for earlier results to reach the backend. */
const MAX_WAIT = 5 * SECOND;

/** Writes rule results to the cache at once, and queues them for the backend. */
export class Recorder implements RecordedSeries {
  /** The names of the metrics that rules write. */
  names: readonly string[] = [];
  /** Undefined without `backend.write_url`; results then stay in the cache only. */
  queue: WriteQueue | undefined;

  constructor(private readonly write: (batch: WriteBatch) => Promise<IngestReport>) {}

  /** A lower bound on the times of recorded samples that the backend does not have yet. */
  get undeliveredSince(): number {
    return this.queue ? this.queue.results.oldestTime : -Infinity;
  }

  get isStuck(): boolean {
    return !this.queue || this.queue.lastError !== undefined;
  }

  selects(matchers: readonly Matcher[]): boolean {
    return selectsAny(matchers, this.names);
  }

  /** Resolves to an error message if the cache rejected a sample. Never rejects. */
  async record(samples: readonly RecordedSample[]): Promise<string | undefined> {
    if (samples.length === 0) return undefined;
    this.queue?.add(samples);
    return this.#cache(samples);
  }

  /** Caches results queued before a restart, which the snapshot and the backend may both lack. */
  async cacheQueued(results: Iterable<Result>): Promise<void> {
    let samples: RecordedSample[] = [];
    for (const result of results) {
      samples.push(...result.samples);
      if (samples.length < BATCH_SAMPLES) continue;
      await this.#cache(samples);
      samples = [];
    }
    if (samples.length > 0) await this.#cache(samples);
  }

  #cache(samples: readonly RecordedSample[]): Promise<string | undefined> {
    const batch = WriteBatch.of(
      samples.map(({ labels, time, value }) => ({ labels, times: [time], values: [value] })),
    );
    return this.write(batch).then(({ fault }) => fault, messageOf);
  }

  /** Flushes the queued results that the selectors match, so that the backend can be queried. */
  async deliver(selectors: readonly (readonly Matcher[])[]): Promise<void> {
    const { queue } = this;
    const tests = selectors.map(nameTest);
    const metrics = (queue?.results.metrics ?? this.names).filter((name) =>
      tests.some((test) => test(name)),
    );
    if (metrics.length === 0) return;
    const failed = (reason: string) =>
      new ApiError(
        'unavailable',
        `it needs the backend, which lacks earlier rules' results: ${reason}`,
      );
    if (!queue) throw failed('backend.write_url is not set');
    const signal = AbortSignal.timeout(MAX_WAIT);
    await queue.flush(metrics, signal).catch((error) => {
      throw failed(signal.aborted ? 'it is slow to take them' : messageOf(error));
    });
  }
}

/** Whether a selector matches one of these metrics by name. */
export function selectsAny(matchers: readonly Matcher[], names: readonly string[]): boolean {
  return names.some(nameTest(matchers));
}

function nameTest(matchers: readonly Matcher[]): (metric: string) => boolean {
  const tests = matchers
    .filter(({ name }) => name === METRIC_NAME)
    .map((matcher) => valueTest(matcher, true));
  return (metric) => tests.length > 0 && tests.every((test) => test(metric));
}
