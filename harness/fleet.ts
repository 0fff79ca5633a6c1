// Series like those of a Kubernetes cluster, scraped every 15 s.

import snappy from 'snappyjs';
import { SECOND } from '../src/base/duration.ts';
import { type Labels, labelsFrom } from '../src/base/labels.ts';
import { BulkEncoder, storedAsIs } from './bulk-encoder.ts';
import { send } from './client.ts';
import { type Random, seededRandom } from './random.ts';
import { ScrapeTemplate } from './scrape-template.ts';

export const SCRAPE_INTERVAL = 15 * SECOND;
export const SERIES_PER_REQUEST = 2000;
const SCRAPES_PER_BULK_REQUEST = 128;

/** Each gives a series' next value from its last. */
const METRICS: Readonly<Record<string, (last: number, random: Random) => number>> = {
  container_cpu_usage_seconds_total: (last, random) => last + Math.round(3e9 * random()) / 1e9,
  container_memory_working_set_bytes: (_, random) => 4096 * Math.floor(60_000 + 3000 * random()),
  container_network_receive_bytes_total: (last, random) => last + Math.floor(1e6 * random()),
  container_threads: (_, random) => 20 + Math.floor(8 * random()),
  http_requests_total: (last, random) => last + Math.floor(300 * random()),
  http_errors_total: (last, random) => last + Number(random() < 0.02),
  http_request_duration_seconds: (_, random) => 0.02 / (0.01 + random()),
  kube_pod_container_status_ready: () => 1,
  kube_pod_container_resource_limits: () => 536_870_912,
  queue_fill_ratio: (_, random) => Math.round(1000 * random()) / 1000,
};
export const FLEET_METRICS = Object.keys(METRICS);
const MAKERS = Object.values(METRICS);

export class Fleet {
  /** That of the latest scrape. */
  time: number;
  readonly #encoders: BulkEncoder[] = [];
  #templates: ScrapeTemplate[] | undefined;
  readonly #values: Float64Array;
  readonly #random = seededRandom(1);

  /** `size` is a multiple of SERIES_PER_REQUEST. */
  constructor(
    readonly size: number,
    start: number,
  ) {
    this.time = start;
    this.#values = new Float64Array(size);
    for (let first = 0; first < size; first += SERIES_PER_REQUEST)
      this.#encoders.push(
        new BulkEncoder(Array.from({ length: SERIES_PER_REQUEST }, (_, i) => labelsOf(first + i))),
      );
  }

  /** The requests of the next scrapes as a sender makes them: compressed, with one sample for each series. */
  scrape(scrapes: number): Uint8Array[] {
    return Array.from({ length: scrapes }, () =>
      [...this.#messages(1)].map((message) => snappy.compress(message)),
    ).flat();
  }

  /** Like `scrape`, but each request is made as it is taken, quickly, with only its labels compressed. */
  stream(scrapes: number): Generator<Buffer> {
    this.#templates ??= this.#encoders.map((encoder) => {
      const sample = Float64Array.of(this.time);
      return new ScrapeTemplate(
        encoder.message(sample, () => sample),
        encoder.valueStarts(),
      );
    });
    return this.#fill(this.#templates, scrapes);
  }

  /** Sends many scrapes in each request. */
  async load(
    urls: readonly string[],
    scrapes: number,
    onProgress: (share: number) => void,
  ): Promise<void> {
    for (let done = 0; done < scrapes; ) {
      const count = Math.min(SCRAPES_PER_BULK_REQUEST, scrapes - done);
      let sending: Promise<unknown> | undefined;
      for (const message of this.#messages(count)) {
        // Two are on their way at a time, so that the receiver never waits.
        const earlier = sending;
        const body = storedAsIs(message);
        sending = Promise.all(urls.map((url) => send(url, body)));
        await earlier;
      }
      await sending;
      done += count;
      onProgress(done / scrapes);
    }
  }

  *#messages(scrapes: number): Generator<Buffer> {
    const times = new Float64Array(scrapes).map((_, i) => this.time + (i + 1) * SCRAPE_INTERVAL);
    this.time = times[scrapes - 1];
    const run = new Float64Array(scrapes);
    for (const [request, encoder] of this.#encoders.entries()) {
      yield encoder.message(times, (offset) => {
        const series = request * SERIES_PER_REQUEST + offset;
        for (let i = 0; i < scrapes; i++) run[i] = this.#nextValue(series);
        return run;
      });
    }
  }

  *#fill(templates: readonly ScrapeTemplate[], scrapes: number): Generator<Buffer> {
    for (let scrape = 0; scrape < scrapes; scrape++) {
      this.time += SCRAPE_INTERVAL;
      for (const [request, template] of templates.entries())
        yield template.body(this.time, (i) => this.#nextValue(request * SERIES_PER_REQUEST + i));
    }
  }

  #nextValue(series: number): number {
    this.#values[series] = MAKERS[series % MAKERS.length](this.#values[series], this.#random);
    return this.#values[series];
  }
}

function labelsOf(series: number): Labels {
  const pod = Math.floor(series / FLEET_METRICS.length);
  const [app, node] = [`service-${Math.floor(pod / 20)}`, pod % 250];
  const suffix = (Math.imul(pod + 1, 0x9e3779b1) >>> 0).toString(36);
  return labelsFrom({
    __name__: FLEET_METRICS[series % FLEET_METRICS.length],
    cluster: 'production-eu-1',
    container: app,
    image: `images.example/${app}:1.${pod % 3}.0`,
    instance: `10.${pod >> 16}.${(pod >> 8) & 255}.${pod & 255}:8080`,
    job: 'kubernetes-pods',
    namespace: `team-${Math.floor(pod / 200)}`,
    node: `pool-a-${node}.eu-1.compute.internal`,
    pod: `${app}-7c9f8d6b5-${suffix}`,
  });
}
