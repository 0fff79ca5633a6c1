import type { Logger } from 'pino';
import type { BackendClient } from '../backend/client.ts';
import { SECOND } from '../model/duration.ts';
import { quote } from '../model/errors.ts';
import type { Labels } from '../model/labels.ts';
import { encodeWrite, WRITE_HEADERS } from '../wire/encode-write.ts';
import { Courier } from './courier.ts';

export interface Recorded {
  readonly labels: Labels;
  readonly time: number;
  readonly value: number | 'stale';
}

const BATCH_SAMPLES = 2000;
const TIMEOUT = 30 * SECOND;
/** A receiver may refuse a whole batch for one sample, so it is halved up to this many times. */
const MOST_SPLITS = 6;
/** These are about the samples. Any other failure may pass, or be mended, so the batch is kept. */
const REFUSALS = [400, 409, 413, 422];

const FIXES: Readonly<Record<number, string>> = {
  401: 'put credentials in backend.write_url, or under backend.write',
  403: 'put credentials in backend.write_url, or under backend.write',
  404: 'start Prometheus with --web.enable-remote-write-receiver, and check that backend.write_url ends in /api/v1/write',
  405: 'check that backend.write_url ends in /api/v1/write',
};

/** Sends results by remote write, in order, and keeps them until they are taken. */
export class WriteQueue {
  readonly counts = { sent: 0, refused: 0, overflowed: 0 };
  /** Oldest first. */
  #waiting: Recorded[] = [];
  #sending: Recorded[] = [];
  #isChecked = false;
  readonly #courier: Courier;

  constructor(
    private client: BackendClient,
    private readonly capacity: number,
    private readonly logger: Logger,
  ) {
    this.#courier = new Courier('recorded results', logger, () => this.#sendSome());
    this.#courier.wake();
  }

  get size(): number {
    return this.#waiting.length + this.#sending.length;
  }

  /** The time of the sample that has waited longest. */
  get oldestTime(): number {
    return (this.#sending[0] ?? this.#waiting[0])?.time ?? Infinity;
  }

  get problem(): string | undefined {
    return this.#courier.problem;
  }

  add(samples: readonly Recorded[]): void {
    for (const sample of samples) this.#waiting.push(sample);
    const excess = Math.min(this.size - this.capacity, this.#waiting.length);
    if (excess > 0) {
      this.#waiting.splice(0, excess);
      this.counts.overflowed += excess;
      this.logger.error(
        { samples: excess },
        `dropped the oldest recorded results, over limits.queued_samples (${this.capacity})`,
      );
    }
    this.#courier.wake();
  }

  /** For a reload. What waits goes to the new address. */
  redirect(client: BackendClient): void {
    const old = this.client;
    this.client = client;
    this.#isChecked = false;
    this.#courier.idle().then(() => old.close());
    this.#courier.wake();
  }

  /** Resolves when it is empty, or when a write has failed. */
  flush(): Promise<void> {
    return this.#courier.idle();
  }

  async stop(): Promise<void> {
    await this.#courier.stop();
    if (this.size > 0)
      this.logger.error(
        { samples: this.size },
        'stopped with recorded results that were not written',
      );
    await this.client.close();
  }

  /** The first write is empty if need be, so that a wrong path shows at the start. */
  async #sendSome(): Promise<boolean> {
    if (this.#sending.length === 0) this.#sending = this.#waiting.splice(0, BATCH_SAMPLES);
    if (this.#sending.length === 0 && this.#isChecked) return false;
    await this.#send(this.#sending, 0);
    this.#sending = [];
    this.#isChecked = true;
    return true;
  }

  async #send(samples: readonly Recorded[], splits: number): Promise<void> {
    const { client } = this;
    const signal = AbortSignal.timeout(TIMEOUT);
    const body = encodeWrite(
      samples.map(({ labels, time, value }) => ({ labels, times: [time], values: [value] })),
    );
    const response = await client.send({
      path: '',
      method: 'POST',
      headers: WRITE_HEADERS,
      body,
      signal,
    });
    const [status, said] = [response.statusCode, (await client.textOf(response, signal)).trim()];
    const message = `${client.name} answered a write with status ${status} and ${quote(said)}`;
    if (status >= 200 && status < 300) this.counts.sent += samples.length;
    else if (!REFUSALS.includes(status))
      throw new Error(status in FIXES ? `${message}: ${FIXES[status]}` : message);
    else if (samples.length > 1 && splits < MOST_SPLITS) {
      const half = samples.length >>> 1;
      for (const part of [samples.slice(0, half), samples.slice(half)])
        await this.#send(part, splits + 1);
    } else if (samples.length > 0) {
      this.counts.refused += samples.length;
      this.logger.warn({ samples: samples.length }, message);
    }
  }
}
