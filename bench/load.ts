// Requests that are timed while a server takes writes.

import { setTimeout as sleep } from 'node:timers/promises';
import { request } from 'undici';
import { query, send } from '../harness/client.ts';
import { SERIES_PER_REQUEST } from '../harness/fleet.ts';
import { SECOND } from '../src/base/duration.ts';

export interface Probe {
  /** Makes one request, and gives its time in milliseconds. */
  ask(): Promise<number>;
  /** Between a reply and the next request. */
  readonly pause: number;
}

/** A query at the time that `now` gives. */
export function queryProbe(url: string, promql: string, now: () => number, pause: number): Probe {
  return {
    pause,
    async ask() {
      const { status, text, milliseconds } = await query(url, promql, { time: now() / SECOND });
      if (status !== 200) throw new Error(`${promql} failed: ${text}`);
      return milliseconds;
    },
  };
}

/** Its slowest reply shows the server's longest pause. */
export function healthProbe(url: string): Probe {
  return {
    pause: 5,
    async ask() {
      const started = performance.now();
      await (await request(`${url}/-/healthy`)).body.text();
      return performance.now() - started;
    },
  };
}

/** Sends a fleet's requests one after another. Gives the samples for each second, and each probe's times. */
export async function writeWhileProbing(
  url: string,
  bodies: Iterable<Uint8Array>,
  probes: readonly Probe[],
): Promise<{ rate: number; times: number[][] }> {
  let isWriting = true;
  const write = async () => {
    const started = performance.now();
    let samples = 0;
    try {
      for (const body of bodies) {
        await send(url, body);
        samples += SERIES_PER_REQUEST;
      }
    } finally {
      isWriting = false;
    }
    return (SECOND * samples) / (performance.now() - started);
  };
  const repeat = async ({ ask, pause }: Probe) => {
    const times: number[] = [];
    for (; isWriting; await sleep(pause)) times.push(await ask());
    return times;
  };
  const [rate, times] = await Promise.all([write(), Promise.all(probes.map(repeat))]);
  return { rate, times };
}
