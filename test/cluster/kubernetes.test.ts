// No Kubernetes is at hand, so the manifests are checked against the API's schemas, and against each other.

import { readFileSync } from 'node:fs';
import { StatefulSet } from 'kubernetes-models/apps/v1';
import { PodDisruptionBudget } from 'kubernetes-models/policy/v1';
import { Service } from 'kubernetes-models/v1';
import { expect, test } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { parseCommand } from '../../src/cli/flags.ts';
import { loadConfig } from '../../src/index.ts';

const MODELS = { StatefulSet, Service, PodDisruptionBudget };
const read = (file) => readFileSync(`deploy/kubernetes/${file}`, 'utf8');
const kustomization = parse(read('kustomization.yaml'));
const manifests = kustomization.resources.flatMap((file) =>
  parseAllDocuments(read(file)).map((document) => document.toJS()),
);
const [set, ...others] = manifests;

test.each(manifests)('the $kind $metadata.name is valid', (manifest) => {
  const Model = MODELS[manifest.kind];
  expect(manifest.apiVersion).toBe(Model.apiVersion);
  new Model(manifest).validate();
  expect(() =>
    new Model({ ...manifest, spec: { ...manifest.spec, selector: 1 } }).validate(),
  ).toThrow();
});

test("each pod's own URL is the one that the SRV records give for it", () => {
  const { namespace } = kustomization;
  const { spec, metadata } = set.spec.template;
  const [{ args, ports, resources }] = spec.containers;
  const headless = others.find((other) => other.spec.clusterIP === 'None');
  const domain = `${headless.metadata.name}.${namespace}.svc.cluster.local`;
  const { flags } = parseCommand(
    args.map((arg) => arg.replace('$(POD)', 'promsketch-0').replace('$(NAMESPACE)', namespace)),
  );
  const { cluster, cache } = loadConfig('deploy/kubernetes/promsketch.yml');
  expect([set.spec.serviceName, cluster.srv]).toEqual([
    headless.metadata.name,
    `_${headless.spec.ports[0].name}._tcp.${domain}`,
  ]);
  expect([flags.clusterSelf.host, flags.port]).toEqual([
    `promsketch-0.${domain}:${headless.spec.ports[0].port}`,
    ports[0].containerPort,
  ]);
  for (const { spec } of others)
    expect(spec.selector.matchLabels ?? spec.selector).toEqual(metadata.labels);
  expect(Number.parseInt(resources.limits.memory, 10)).toBeGreaterThanOrEqual(
    (1.5 * cache.memoryLimit) / 2 ** 20 + 300,
  );
});
