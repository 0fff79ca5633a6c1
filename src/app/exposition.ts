// The text at /metrics: the services' metrics, and those of the whole process.

import { collectDefaultMetrics, Gauge, Registry } from 'prom-client';
import type { Metrics } from './metrics.ts';

export const CONTENT_TYPE = Registry.PROMETHEUS_CONTENT_TYPE;

/** Node's default collectors cannot be stopped, so all servers in a process share one registry. */
let nodeRegistry: Registry | undefined;

/** The metrics that belong to no tenant. */
export class ProcessMetrics {
  readonly #registry = new Registry();
  readonly lastReloadSuccessful = new Gauge({
    name: 'promsketch_config_last_reload_successful',
    help: 'Whether the last reload worked.',
    registers: [this.#registry],
  });

  constructor() {
    this.lastReloadSuccessful.set(1);
  }

  async text(): Promise<string> {
    if (!nodeRegistry) {
      nodeRegistry = new Registry();
      collectDefaultMetrics({ register: nodeRegistry });
    }
    return `${await this.#registry.metrics()}\n${await nodeRegistry.metrics()}`;
  }
}

/** Joins several sets of metrics. The format allows a name one HELP and one TYPE, before its samples. */
export async function exposition(all: readonly (Metrics | ProcessMetrics)[]): Promise<string> {
  const families = new Map<string, string[]>();
  for (const metrics of all) {
    for (const family of (await metrics.text()).trimEnd().split('\n\n')) {
      const [help, type, ...samples] = family.split('\n');
      families.set(type, (families.get(type) ?? [help, type]).concat(samples));
    }
  }
  return [...families.values()].map((lines) => `${lines.join('\n')}\n`).join('\n');
}
