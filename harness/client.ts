import { setTimeout as sleep } from 'node:timers/promises';
import { request } from 'undici';
import type { Labels } from '../src/base/labels.ts';
import {
  encodeWrite,
  type OutgoingSeries,
  WRITE_HEADERS,
} from '../src/remote/wire/encode-write.ts';
import { BulkEncoder, storedAsIs } from './bulk-encoder.ts';
import { waitFor } from './processes.ts';

export interface VectorItem {
  readonly metric: Record<string, string>;
  readonly value: [number, string];
  readonly bounds?: [string, string];
}

export interface QueryReply {
  readonly status: number;
  readonly source: string | undefined;
  readonly reason: string | undefined;
  readonly text: string;
  readonly body: {
    data: { resultType: string; result: VectorItem[] };
    warnings?: string[];
    error?: string;
  };
  /** Until the whole reply was read. */
  readonly milliseconds: number;
}

export type Parameters = Readonly<Record<string, string | number | boolean>>;

/** An instant query, or a range query if the parameters have a `step`. */
export async function query(
  url: string,
  promql: string,
  parameters: Parameters = {},
): Promise<QueryReply> {
  const form = new URLSearchParams({ query: promql });
  for (const [name, value] of Object.entries(parameters)) form.set(name, String(value));
  const started = performance.now();
  const { statusCode, headers, body } = await request(
    `${url}/api/v1/query${'step' in parameters ? '_range' : ''}`,
    {
      method: 'POST',
      headers: { 'content-type': 'application/x-www-form-urlencoded' },
      body: form.toString(),
    },
  );
  const text = await body.text();
  return {
    milliseconds: performance.now() - started,
    status: statusCode,
    source: headers['x-promsketch-source']?.toString(),
    reason: headers['x-promsketch-reason']?.toString(),
    text,
    body: JSON.parse(text),
  };
}

/** Sends one remote write request to each server. Rejects unless all accept it. */
export function write(
  urls: string | readonly string[],
  series: readonly OutgoingSeries[],
): Promise<void> {
  return send(urls, encodeWrite(series));
}

/** The same, for a body that is ready. */
export async function send(urls: string | readonly string[], body: Uint8Array): Promise<void> {
  for (const url of [urls].flat()) {
    const response = await request(`${url}/api/v1/write`, {
      method: 'POST',
      headers: WRITE_HEADERS,
      body,
    });
    const text = await response.body.text();
    if (response.statusCode !== 204)
      throw new Error(`${url} refused a write with ${response.statusCode}: ${text}`);
  }
}

export interface History {
  /** The time of the first sample, and between samples, in milliseconds. */
  readonly start: number;
  readonly interval: number;
  /** Shorter ones start later, so that all end together. */
  readonly series: readonly { readonly labels: Labels; readonly values: Float64Array }[];
}

const BATCH_SAMPLES = 50_000;
/** Prometheus refuses samples that are over an hour older than its newest. */
const BATCH_SPAN = 30 * 60_000;

/** Writes evenly spaced series, oldest samples first. */
export async function writeHistory(
  urls: string | readonly string[],
  { start, interval, series }: History,
  onProgress: (share: number) => void = () => {},
): Promise<void> {
  const length = series.reduce((most, { values }) => Math.max(most, values.length), 0);
  const perBatch = Math.ceil(Math.min(BATCH_SAMPLES / series.length, BATCH_SPAN / interval));
  const encoder = new BulkEncoder(series.map(({ labels }) => labels));
  for (let from = 0; from < length; from += perBatch) {
    const to = Math.min(from + perBatch, length);
    const times = new Float64Array(to - from).map((_, i) => start + (from + i) * interval);
    const message = encoder.message(times, (i) => {
      const { values } = series[i];
      const late = length - values.length;
      return values.subarray(Math.max(from - late, 0), Math.max(to - late, 0));
    });
    const body = storedAsIs(message);
    await Promise.all([urls].flat().map((url) => sendWithRetries(url, body)));
    onProgress(to / length);
  }
}

/** Retries a 503, as Prometheus does. A cluster on a busy machine can miss a heartbeat. */
async function sendWithRetries(url: string, body: Uint8Array, retries = 3): Promise<void> {
  try {
    await send(url, body);
  } catch (error) {
    if (retries === 0 || !String(error).includes('refused a write with 503')) throw error;
    await sleep(1000);
    await sendWithRetries(url, body, retries - 1);
  }
}

/** One sample of a server's own /metrics, by its full name and labels. NaN if there is none. */
export async function metric(url: string, series: string): Promise<number> {
  const text = await (await request(`${url}/metrics`)).body.text();
  const line = text.split('\n').find((candidate) => candidate.startsWith(`${series} `));
  return Number(line?.slice(series.length));
}

export interface SelectorStatus {
  readonly selector: string;
  readonly state: 'filling' | 'ready' | 'refused';
  readonly series: number;
  readonly problem?: string;
}

export async function cachedSelectors(url: string): Promise<SelectorStatus[]> {
  const { body } = await request(`${url}/api/v1/status/cache`);
  return ((await body.json()) as { data: { selectors: SelectorStatus[] } }).data.selectors;
}

/** Waits until there are selectors, and all have their history. */
export async function backfilled(url: string, timeout?: number): Promise<void> {
  const isDone = async () => {
    const selectors = await cachedSelectors(url);
    return selectors.length > 0 && selectors.every(({ state }) => state === 'ready');
  };
  await waitFor('the back-fill', isDone, timeout);
}
