import protobuf from 'protobufjs';
import { METRIC_NAME } from '../../base/labels.ts';
import type { WriteVersion } from './write-batch.ts';

const { root } = protobuf.parse(`
  syntax = "proto3";
  message Metadata1 { int32 type = 1; string family = 2; string help = 4; string unit = 5; }
  message Request1 { repeated Metadata1 metadata = 3; }
  message Metadata2 { int32 type = 1; uint32 help = 3; uint32 unit = 4; }
  message Series2 { repeated uint32 references = 1; Metadata2 metadata = 5; }
  message Request2 { repeated string symbols = 4; repeated Series2 series = 5; }
`);
const REQUESTS = { 1: root.lookupType('Request1'), 2: root.lookupType('Request2') };

const TYPES = 'unknown counter gauge histogram gaugehistogram summary info stateset'.split(' ');
const typeOf = (code: number) => TYPES[code] ?? TYPES[0];
/** The types whose series are named after their family, with a suffix. */
const COMPOUND_TYPE = /histogram|summary/;

export interface MetricMetadata {
  readonly family: string;
  readonly type: string;
  readonly help: string;
  readonly unit: string;
}

interface Request1 {
  readonly metadata: readonly (Omit<MetricMetadata, 'type'> & { type: number })[];
}

interface Request2 {
  readonly symbols: readonly string[];
  readonly series: readonly {
    references: number[];
    metadata: Record<'type' | 'help' | 'unit', number> | null;
  }[];
}

/** The metric metadata in a write. Corrupt metadata is ignored, and never fails the write. */
export function decodeMetadata(message: Buffer, version: WriteVersion): MetricMetadata[] {
  try {
    const request = REQUESTS[version].decode(message) as unknown;
    return version === 1 ? fromVersion1(request as Request1) : fromVersion2(request as Request2);
  } catch {
    return [];
  }
}

/** Adds an entry to a 1.0 request. */
export function writeMetadata(writer: protobuf.Writer, entry: MetricMetadata): void {
  REQUESTS[1].encode({ metadata: [{ ...entry, type: TYPES.indexOf(entry.type) }] }, writer);
}

function fromVersion1({ metadata }: Request1): MetricMetadata[] {
  return metadata.map(({ family, type, help, unit }) => ({
    family,
    type: typeOf(type),
    help,
    unit,
  }));
}

function fromVersion2({ symbols, series }: Request2): MetricMetadata[] {
  return series.flatMap(({ references, metadata }) => {
    const at = references.findIndex((symbol, i) => i % 2 === 0 && symbols[symbol] === METRIC_NAME);
    if (at < 0 || !metadata || metadata.type + metadata.help + metadata.unit === 0) return [];
    const [name, type] = [symbols[references[at + 1]], typeOf(metadata.type)];
    const family = COMPOUND_TYPE.test(type) ? name.replace(/_(?:bucket|sum|count)$/, '') : name;
    return { family, type, help: symbols[metadata.help] ?? '', unit: symbols[metadata.unit] ?? '' };
  });
}
