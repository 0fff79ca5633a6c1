// The source addresses of a web shop's packets, with a flood from three networks at the end.

import { MINUTE } from '../src/base/duration.ts';
import { labelsFrom } from '../src/base/labels.ts';
import type { History } from './client.ts';
import { seededRandom } from './random.ts';

const [SPAN, FLOOD, INTERVAL] = [25 * MINUTE, 5 * MINUTE, 50];
const CLIENTS = 100;
/** The share of packets that the flood has while it lasts. */
const FLOOD_SHARE = 0.9;

export const FLOODING_NETWORKS = ['10.0.0.0/8', '198.18.0.0/16', '203.0.113.0/24'];

export function floodUntil(end: number): History {
  const random = seededRandom(1);
  const anyOf = <Item>(items: readonly Item[]) => items[Math.floor(random() * items.length)];
  const addressIn = (network: string) => {
    const [a, b, c, d, bits] = network.split(/[./]/).map(Number);
    return ((a * 256 + b) * 256 + c) * 256 + d + Math.floor(random() * 2 ** (32 - bits));
  };
  const clients = Array.from({ length: CLIENTS }, () => addressIn('0.0.0.0/0'));
  const values = new Float64Array(SPAN / INTERVAL).map((_, i) =>
    i * INTERVAL >= SPAN - FLOOD && random() < FLOOD_SHARE
      ? addressIn(anyOf(FLOODING_NETWORKS))
      : anyOf(clients),
  );
  const labels = labelsFrom({ __name__: 'flow_source_address', victim: 'shop' });
  return { start: end - SPAN + INTERVAL, interval: INTERVAL, series: [{ labels, values }] };
}
