// Runs the rule files in config/ on data that should and should not fire their alerts.

import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { write } from '../../harness/client.ts';
import { FLOODING_NETWORKS, floodUntil } from '../../harness/flood.ts';
import { waitFor } from '../../harness/processes.ts';
import { seededRandom } from '../../harness/random.ts';
import { DAY, MINUTE } from '../../src/base/duration.ts';
import { labelsRecord } from '../../src/base/labels.ts';
import { configFile } from '../support/files.ts';
import { countUp, evenSeries, serve } from '../support/servers.ts';

const random = seededRandom(1);

/** Builds a series that ends now. `valueAt` gets each sample's age. */
function history(labels, span, interval, valueAt) {
  return evenSeries(
    labels,
    Date.now() - span,
    countUp(span / interval).map((i) => valueAt(span - i * interval)),
    interval,
  );
}

function counter(labels, span, stepAt) {
  let total = 0;
  return history(labels, span, MINUTE, (age) => (total += stepAt(age)));
}

async function summariesOf(name, series) {
  const rules = readFileSync(`config/rules/${name}.yml`, 'utf8').replace(
    /interval: \w+/,
    'interval: 200ms',
  );
  const url = await serve({ rule_files: [configFile(rules)] });
  await write(url, series);
  const written = new Date().toISOString();
  const all = await waitFor('an evaluation', async () => {
    const [group] = (await (await fetch(`${url}/api/v1/rules`)).json()).data.groups;
    return group.lastEvaluation > written && group.rules;
  });
  expect(all.map(({ health }) => health)).toEqual(all.map(() => 'ok'));
  return all.flatMap(({ alerts = [] }) => alerts.map(({ annotations }) => annotations.summary));
}

test('attack-detection finds a flood from many addresses', async () => {
  const flows = (victim, isAttacked) =>
    history({ __name__: 'flow_source_address', victim }, 21 * MINUTE, 50, (age) =>
      Math.floor(random() * (isAttacked && age < 5 * MINUTE ? 2 ** 32 : 100)),
    );
  expect(
    await summariesOf('attack-detection', [flows('calm', false), flows('shop', true)]),
  ).toEqual([expect.stringMatching(/^shop has had packets from 6\.\d+k addresses/)]);
});

test('attack-detection names the networks that a flood is from', async () => {
  const { start, interval, series } = floodUntil(Date.now());
  const [{ labels, values }] = series;
  const flows = evenSeries(labelsRecord(labels), start, values, interval);
  const [flood, ...networks] = await summariesOf('attack-detection', [flows]);
  expect(flood).toMatch(/^shop has had packets from/);
  expect(networks.sort()).toEqual(
    FLOODING_NETWORKS.map((network) => expect.stringContaining(`${network} has sent shop 1.`)),
  );
});

test('scaling finds a request that is far over the use', async () => {
  const series = [
    ['tight', 1.2e9],
    ['roomy', 4e9],
  ].flatMap(([container, request]) => {
    const labels = (__name__) => ({ __name__, namespace: 'n', container });
    return [
      history(labels('container_memory_working_set_bytes'), 7 * DAY, MINUTE, () => 1e9 * random()),
      counter(labels('container_cpu_usage_seconds_total'), 7 * DAY, () => 30),
      history(
        { ...labels('kube_pod_container_resource_requests'), resource: 'memory' },
        5 * MINUTE,
        MINUTE,
        () => request,
      ),
    ];
  });
  expect(await summariesOf('scaling', series)).toEqual([
    expect.stringMatching(/^n\/roomy uses 24\.\d+% of/),
  ]);
});

test('slo tells a spent budget from one that is burning', async () => {
  const errors = {
    fine: () => 0.1,
    spent: () => 0.95,
    burning: (age) => (age < 90 * MINUTE ? 50 : 0),
  };
  const series = Object.entries(errors).flatMap(([job, errorsAt]) => [
    counter({ __name__: 'http_requests_total', job, code: '500' }, 31 * DAY, errorsAt),
    counter(
      { __name__: 'http_requests_total', job, code: '200' },
      31 * DAY,
      (age) => 1000 - errorsAt(age),
    ),
  ]);
  expect(await summariesOf('slo', series)).toEqual([
    expect.stringMatching(/^spent has [45](\.\d+)?% of its error budget left/),
    expect.stringMatching(/^5% of the requests to burning/),
  ]);
});
