import { z } from 'zod';
import { labelsFrom } from '../base/labels.ts';
import { BACKEND_KINDS } from '../remote/backend/probe.ts';
import { TENANT_NAME } from '../remote/backend/tenancy.ts';
import { HISTOGRAM_SIZES } from '../series/buckets/bucket-sizes.ts';
import { SKETCH_NAMES } from '../sketch/table.ts';
import { CLIENT_KEYS, plainText, TOKEN, tenantName } from './clients.ts';
import { OTLP } from './otlp.ts';
import { SKETCH_SIZES } from './sketch-sizes.ts';
import {
  duration,
  expression,
  fraction,
  httpHeaders,
  httpUrl,
  integer,
  mapping,
  oneOf,
  overrides,
  positiveDuration,
  selector,
  share,
  size,
  timerDuration,
  trueOrFalse,
} from './values.ts';

export const MAX_WORKERS = 64;
const MILLION = 1_000_000;

const seriesEntry = mapping({
  match: selector.optional(),
  window: positiveDuration.prefault('24h'),
  max_bucket_width: positiveDuration.optional(),
  sketches: z.array(oneOf(SKETCH_NAMES)).default(['udd']),
  keep_past_retention: trueOrFalse.optional(),
});

const externalLabels = z
  .record(z.string(), z.string({ error: 'expected text; put a number or a boolean in quotes' }))
  .transform(labelsFrom);

const BACKEND = {
  url: httpUrl.optional(),
  kind: oneOf(['auto', ...BACKEND_KINDS]).default('auto'),
  write_url: httpUrl.optional(),
  headers: httpHeaders.default({}),
  ...CLIENT_KEYS,
  write: mapping({ headers: httpHeaders.default({}), ...CLIENT_KEYS }).optional(),
};

const INGEST = {
  external_labels: externalLabels.optional(),
  replica_label: z.string({ error: 'expected a label name' }).optional(),
};

const CACHE = {
  memory_limit: size.prefault('2GiB'),
  max_error: share.default(0.05),
  max_lag: duration.prefault('30s'),
  reconcile_interval: timerDuration.prefault('1m'),
  reconcile_overlap: duration.prefault('5m'),
  verify_interval: timerDuration.prefault('6h'),
  backfill_share: fraction(0.01, 1).default(0.5),
  audit: mapping({
    share: fraction(0, 1).default(0.01),
    interval: duration.prefault('1m'),
  }).prefault({}),
  learn: trueOrFalse.default(true),
  results: mapping({ enabled: trueOrFalse.default(true) }).prefault({}),
  series: z.array(seriesEntry).default([]),
  queries: z.array(expression).default([]),
  raw_samples: integer(HISTOGRAM_SIZES.rawSamples, MILLION).default(HISTOGRAM_SIZES.rawSamples),
  buckets_per_size: integer(2, 1000).default(HISTOGRAM_SIZES.bucketsPerSize),
  sketch_sizes: SKETCH_SIZES.prefault({}),
};

/** The limits that each tenant has for itself. */
const LIMITS = {
  body_bytes: size.prefault('32MiB'),
  decompressed_bytes: size.prefault('128MiB'),
  pending_write_bytes: size.prefault('256MiB'),
  labels: integer(1, 10_000).default(256),
  label_bytes: size.prefault('64KiB'),
  series: integer(1, 4 * MILLION).default(MILLION),
  selector_series: integer(1, 4 * MILLION).default(250_000),
  learned_selectors: integer(1, 10_000).default(100),
  concurrent_queries: integer(1, 10_000).default(64),
  queued_queries: integer(0, 100_000).default(1024),
  query_series: integer(1, 4 * MILLION).default(500_000),
  query_points: integer(1, 10 * MILLION).default(5 * MILLION),
  query_timeout: timerDuration.prefault('2m'),
  queued_samples: integer(1, 100 * MILLION).default(MILLION),
  backend_samples: integer(1, 1000 * MILLION).default(50 * MILLION),
};

const alerting = mapping({ alertmanagers: z.array(httpUrl).default([]), ...CLIENT_KEYS });

const tenantEntry = mapping({
  backend: overrides(BACKEND),
  ingest: overrides(INGEST),
  cache: overrides(CACHE),
  limits: overrides(LIMITS),
  rule_files: z.array(z.string()).optional(),
  alerting: alerting.optional(),
  workers: integer(1, MAX_WORKERS).optional(),
});

/** Every key of the config file, with its default. */
export const CONFIG_SCHEMA = mapping({
  backend: mapping(BACKEND).prefault({}),
  ingest: mapping(INGEST).prefault({}),
  otlp: OTLP.prefault({}),
  cache: mapping(CACHE).prefault({}),
  limits: mapping({
    ...LIMITS,
    connections: integer(1, MILLION).default(4096),
    query_bytes: size.prefault('256KiB'),
  }).prefault({}),
  storage: mapping({ snapshot_interval: timerDuration.prefault('5m') }).prefault({}),
  access: mapping({ tokens: z.array(TOKEN).default([]) }).prefault({}),
  tenancy: mapping({
    enabled: trueOrFalse.default(false),
    max_tenants: integer(1, 500).default(32),
    tenants: z
      .record(tenantName, tenantEntry.prefault({}), {
        error: ({ code }) =>
          `expected ${code === 'invalid_key' ? TENANT_NAME : 'a mapping of names to settings'}`,
      })
      .default({}),
  }).prefault({}),
  rule_files: z.array(z.string()).default([]),
  rules: mapping({
    evaluation_interval: timerDuration.optional(),
    external_url: httpUrl.optional(),
  }).prefault({}),
  alerting: alerting.prefault({}),
  cluster: mapping({
    self: httpUrl.optional(),
    peers: z.array(httpUrl).default([]),
    srv: plainText.optional(),
    dns_servers: z
      .array(
        plainText.regex(
          /^(?:[\d.]+|\[[\da-f:]+\])(?::\d+)?$/i,
          'expected an address such as 10.0.0.10:53',
        ),
      )
      .optional(),
    forget_after: duration.prefault('5m'),
    replicas: integer(1, 100).optional(),
    ...CLIENT_KEYS,
  }).optional(),
});

/** Settings as the config file gives them. */
export type ConfigInput = z.input<typeof CONFIG_SCHEMA>;
/** Settings that are checked and complete. Durations are in milliseconds, and sizes in bytes. */
export type Config = z.output<typeof CONFIG_SCHEMA>;
