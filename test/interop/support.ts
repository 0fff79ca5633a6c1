import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll } from 'vitest';

/** Resolves to what the command printed, and rejects if it fails. */
export async function run(command, args, options = {}) {
  return (await promisify(execFile)(command, args, options)).stdout;
}

/** Gives a function that awaits a starting server, and has it stopped after the file's tests. */
export function serversOfFile() {
  const servers = [];
  afterAll(() => Promise.all(servers.map((server) => server.stop('SIGKILL'))));
  return async (starting) => {
    const server = await starting;
    servers.push(server);
    return server;
  };
}

/** Gives a function that saves a file in a folder that lasts for the file's tests, and gives its path. */
export function folderOfFile() {
  const folder = mkdtempSync(join(tmpdir(), 'promsketch-'));
  afterAll(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  return (name, contents) => {
    writeFileSync(join(folder, name), contents);
    return join(folder, name);
  };
}

/** A call of each `*_over_time` function of Prometheus 2.42, up to its window. */
export const WINDOW_CALLS = [
  ...'avg count last max min present stddev stdvar sum absent'
    .split(' ')
    .map((name) => `${name}_over_time(`),
  'quantile_over_time(0.9, ',
];

export const numberOf = (text) => Number(text.replace('Inf', 'Infinity'));

const keyOf = (labels) => JSON.stringify(Object.entries(labels).sort());

/** Each point of a vector or a matrix, by its labels and time. */
export function pointsOf({ body, text }) {
  if (!body.data) throw new Error(`the query failed: ${text}`);
  return Object.fromEntries(
    body.data.result.flatMap(({ metric, value, values = [value], bounds }) =>
      values.map(([time, number], i) => [
        `${keyOf(metric)} @ ${time}`,
        {
          value: numberOf(number),
          bounds: (value ? bounds : bounds?.[i])?.slice(-2).map(numberOf),
        },
      ]),
    ),
  );
}
