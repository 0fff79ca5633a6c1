// Finds the networks that a simulated flood comes from, as config/rules/attack-detection.yml does.

import { query, writeHistory } from '../harness/client.ts';
import { floodUntil } from '../harness/flood.ts';
import { table } from '../harness/terminal.ts';
import { SECOND } from '../src/base/duration.ts';

const QUERIES = [
  'entropy_over_time(flow_source_address[10m] offset 10m)',
  'entropy_over_time(flow_source_address[10m])',
  'heavy_prefixes_over_time(0.1, flow_source_address[10m])',
];

export async function showFlood(url: string): Promise<string> {
  const end = Date.now();
  await writeHistory(url, floodUntil(end));
  const rows: string[][] = [];
  for (const promql of QUERIES) {
    const { body } = await query(url, promql, { time: end / SECOND });
    for (const [i, { metric, value }] of body.data.result.entries())
      rows.push([
        i === 0 ? promql : '',
        metric.prefix ?? '',
        `${Number(Number(value[1]).toPrecision(4))}`,
      ]);
  }
  return `A flood began five minutes ago. The entropy of its sources shows it, and their prefixes show where from.

${table(['Query', 'Network', 'Result'], rows, 2)}

Within ten seconds, config/rules/attack-detection.yml alerts on each network: ${url}/api/v1/alerts`;
}
