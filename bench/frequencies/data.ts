// The data of the frequency benchmarks. Clients are random IPv4 addresses.

import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { integerBetween, type Random, seededRandom } from '../../harness/random.ts';
import { countBefore } from '../../src/base/samples.ts';

/** The client of each rank, from the commonest down. */
export function clients(length: number): Float64Array {
  const random = seededRandom(1);
  return Float64Array.from({ length }, () => addressIn(0, 0, random));
}

/** The client of rank r comes in proportion to r^-skew. A skew of 0 is uniform. */
export function zipf(length: number, skew: number, clientCount = 100_000): Float64Array {
  const random = seededRandom(2);
  const addresses = clients(clientCount);
  let sum = 0;
  const through = addresses.map((_, rank) => {
    sum += (rank + 1) ** -skew;
    return sum;
  });
  return new Float64Array(length).map(() => addresses[countBefore(through, random() * sum)]);
}

/** Gives `share` of the samples to random addresses of random networks with these prefix lengths. */
export function flooded(
  values: Float64Array,
  share: number,
  lengths: readonly number[],
): Float64Array {
  const random = seededRandom(3);
  const networks = lengths.map(() => addressIn(0, 0, random));
  return values.map((value) => {
    if (random() >= share) return value;
    const i = integerBetween(random, 0, lengths.length - 1);
    return addressIn(networks[i], lengths[i], random);
  });
}

/** Makes every tenth sample come from the next of ten clients, which thus call at a constant rate. */
export function withSteadyClients(values: Float64Array): Float64Array {
  return values.map((value, i) => (i % 10 === 0 ? 1 + ((i / 10) % 10) : value));
}

/** The real metrics under PROMSKETCH_SHARED, or none if that is not set. */
export function realSeries(): Float64Array[] {
  if (!process.env.PROMSKETCH_SHARED) return [];
  const folder = join(process.env.PROMSKETCH_SHARED, 'real-series');
  return readdirSync(folder)
    .filter((name) => name.endsWith('.csv'))
    .map((name) => {
      const [, ...rows] = readFileSync(join(folder, name), 'utf8').trim().split('\n');
      return Float64Array.from(rows, (row) => Number(row.split(',')[1]));
    });
}

function addressIn(network: number, length: number, random: Random): number {
  const size = 2 ** (32 - length);
  return network - (network % size) + Math.floor(random() * size);
}
