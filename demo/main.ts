// Starts promsketch standalone, fills it through remote write, and compares it with exact answers.

import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { metric, query, writeHistory } from '../harness/client.ts';
import { dataset } from '../harness/datasets.ts';
import { errorOf, Statistics } from '../harness/statistics.ts';
import { milliseconds, percent, progressBar, table } from '../harness/terminal.ts';
import { DEFAULT_PORT } from '../src/app/server.ts';
import { labelsFrom } from '../src/base/labels.ts';
import { parseConfig, type Server, startServer } from '../src/index.ts';
import { showFlood } from './flood.ts';

const { values: flags } = parseArgs({
  options: {
    samples: { type: 'string', default: `${30 * 86_400}` },
    port: { type: 'string', default: `${DEFAULT_PORT}` },
  },
});
const samples = Number(flags.samples);
const window = samples % 86_400 === 0 ? `${samples / 86_400}d` : `${samples}s`;

const METRICS = {
  request_seconds: dataset('latency', samples, 1),
  memory_bytes: dataset('gauge', samples, 2),
  client_id: dataset('zipf', samples, 3),
};

type Example = [call: string, name: keyof typeof METRICS, exact: (of: Statistics) => number];
const EXAMPLES: Example[] = [
  ['quantile_over_time(0.5, ', 'request_seconds', (all) => all.quantile(0.5)],
  ['quantile_over_time(0.999, ', 'request_seconds', (all) => all.quantile(0.999)],
  ['max_over_time(', 'request_seconds', (all) => all.max],
  ['avg_over_time(', 'memory_bytes', (all) => all.avg],
  ['stddev_over_time(', 'memory_bytes', (all) => all.stddev],
  ['distinct_over_time(', 'client_id', (all) => all.distinct],
  ['entropy_over_time(', 'client_id', (all) => all.entropy],
];

const server = await start();
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, server.close);

const end = Math.floor(Date.now() / 1000);
const series = Object.entries(METRICS).map(([name, values]) => ({
  labels: labelsFrom({ __name__: name }),
  values,
}));
console.log(`Writing ${series.length} series of ${samples.toLocaleString('en')} samples each.`);
await writeHistory(
  server.url,
  { start: (end - samples + 1) * 1000, interval: 1000, series },
  progressBar('Remote write'),
);

const rows: string[][] = [];
for (const example of EXAMPLES) rows.push(await compare(example));
const kibibytes = Math.round((await metric(server.url, 'promsketch_cache_bytes')) / 1024);
console.log(`
${table(['Query', 'Cached', 'Exact', 'Error', 'First', 'Again', 'Exact in'], rows)}

"First" and "Again" are over HTTP. "Exact in" is the arithmetic alone, on samples in memory.

${await showFlood(server.url)}

The cache holds ${kibibytes} KiB. Still serving: try these, or stop with Ctrl-C.

  Open ${server.url}/#${new URLSearchParams({ query: 'quantile_over_time(0.99, request_seconds[7d])', view: 'graph', range: '1d' })}
  

  curl ${server.url}/api/v1/query -d bounds=true -d 'query=quantile_over_time(0.99, request_seconds[7d])'
`);

async function start(): Promise<Server> {
  const config = parseConfig({
    cache: { series: [{ window }, { match: 'client_id', window, sketches: ['theta'] }] },
    rule_files: [fileURLToPath(new URL('../config/rules/attack-detection.yml', import.meta.url))],
  });
  try {
    return await startServer({ config, port: Number(flags.port) });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
    return startServer({ config, port: 0 });
  }
}

async function compare([call, name, exact]: Example): Promise<string[]> {
  const promql = `${call}${name}[${window}])`;
  const first = await query(server.url, promql, { time: end - 1 });
  const again = await query(server.url, promql, { time: end });
  const cached = Number(again.body.data.result[0].value[1]);
  const started = performance.now();
  const truth = exact(new Statistics(METRICS[name]));
  const times = [first.milliseconds, again.milliseconds, performance.now() - started];
  const values = [cached, truth].map((value) => `${Number(value.toPrecision(5))}`);
  return [promql, ...values, percent(errorOf(cached, truth)), ...times.map(milliseconds)];
}
