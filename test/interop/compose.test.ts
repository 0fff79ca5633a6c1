// No Docker engine is at hand, so the stack's own config files run on Debian's servers, with loopback addresses.

import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { backfilled, query } from '../../harness/client.ts';
import { freePorts } from '../../harness/cluster.ts';
import {
  startAlertmanager,
  startNodeExporter,
  startPrometheus,
  startPromsketch,
  waitFor,
} from '../../harness/processes.ts';
import { scratchFolder } from '../support/files.ts';
import { valuesOf } from '../support/servers.ts';
import { folderOfFile, run, serversOfFile } from './support.ts';

const keep = serversOfFile();
const fileWith = folderOfFile();
const read = (file) => readFileSync(`deploy/${file}`, 'utf8');

test('docker-compose takes the file, every port is on loopback, and every mounted file is there', async () => {
  const services = Object.values(parse(await run('docker-compose', ['config'])).services);
  const ports = services.flatMap(({ ports = [] }) => ports);
  expect(ports.map((port) => port.host_ip ?? port.split(':')[0])).toEqual(
    Array(4).fill('127.0.0.1'),
  );
  const mounts = services
    .flatMap(({ volumes = [] }) => volumes)
    .map((volume) => volume.source ?? volume.split(':')[0]);
  await run(
    'ls',
    mounts.filter((source) => source.startsWith('/')),
  );
});

test("the stack's configs work together, and the dashboard's and the alerts' queries have data", async () => {
  const [alertmanager, exporter] = [
    await keep(startAlertmanager(parse(read('compose/alertmanager.yml')))),
    await keep(startNodeExporter()),
  ];
  const [backendPort, port] = await freePorts(2);
  const hosts = {
    'prometheus:9090': `127.0.0.1:${backendPort}`,
    'promsketch:9490': `127.0.0.1:${port}`,
    'alertmanager:9093': new URL(alertmanager.url).host,
    'node-exporter:9100': new URL(exporter.url).host,
    '[rules.yml]': stringify(
      [fileWith('rules.yml', read('compose/rules.yml').replace('15s', '1s'))],
      { flow: true },
    ).trim(),
    '[alerts.yml]': stringify([fileWith('alerts.yml', read('alerts.yml'))], { flow: true }).trim(),
    '15s': '1s',
  };
  const local = (file) =>
    parse(
      Object.entries(hosts).reduce(
        (text, [from, to]) => text.replaceAll(from, to),
        read(`compose/${file}`),
      ),
    );
  const prometheus = await keep(
    startPrometheus({ port: backendPort, config: local('prometheus.yml') }),
  );
  await keep(
    startPromsketch({
      port,
      config: local('promsketch.yml'),
      flags: [`--storage.path=${scratchFolder()}`],
    }),
  );
  const [{ url }] = local('grafana/datasources/promsketch.yml').datasources;
  await backfilled(url);
  await waitFor(
    'a recorded result',
    async () => valuesOf(await query(prometheus.url, 'instance:node_load1:p95_7d')).length > 0,
  );

  const { panels } = JSON.parse(read('compose/grafana/dashboards/promsketch.json'));
  for (const { expr } of panels.flatMap(({ targets }) => targets))
    await waitFor(expr, async () => valuesOf(await query(url, expr)).length > 0);
  const names = read('alerts.yml').match(/promsketch_(?!cluster)\w+/g);
  for (const name of names)
    await waitFor(name, async () => valuesOf(await query(prometheus.url, name)).length > 0);
  await run('promtool', ['check', 'rules', 'deploy/alerts.yml', 'deploy/compose/rules.yml']);
});
