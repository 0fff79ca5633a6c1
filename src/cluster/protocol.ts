// The messages between nodes. A change that an older node cannot read needs a new version.

import { z } from 'zod';
import { ApiError } from '../base/errors.ts';
import { fromJson, toJson } from '../base/json.ts';
import { Dialect } from '../promql/dialect.ts';
import { isTenantName } from '../remote/backend/tenancy.ts';
import { SKETCH_NAMES } from '../sketch/table.ts';
import { PARTIAL_OPERATORS } from '../store/request/window-request.ts';

export const PROTOCOL = '/cluster/v1';
/** For any tenant but the default one. A node without tenancy would ignore the header alone. */
export const TENANT_PROTOCOL = `${PROTOCOL}/tenant` as const;
/** A digest of the sender's members and replicas. A node with another view refuses the request. */
export const VIEW_HEADER = 'x-promsketch-view';
/** In the reply to a forwarded write: how many of its samples were not kept. */
export const DROPPED_HEADER = 'x-promsketch-dropped';
/** Marks a write of recording rules' results, whose age says nothing about a sender's lag. */
export const RECORDED_HEADER = 'x-promsketch-recorded';

const anyNumber = z.custom<number>((value) => typeof value === 'number');
const whole = z.int().min(0);
const matchers = z.array(
  z.object({ name: z.string(), operator: z.enum(['=', '!=', '=~', '!~']), value: z.string() }),
);
const span = z.object({ start: anyNumber, end: anyNumber });
/** The fields are those of SubquerySpec in promql/subquery.ts. */
const subquerySpec = z.object({
  query: z.string(),
  step: whole.min(1),
  selectors: z.array(matchers),
  reach: z.number(),
  outlivesSamples: z.boolean(),
});
const dialect = z
  .object({
    options: z.object({
      version: z.string().optional(),
      victoriaMetrics: z.boolean().optional(),
      lookbackDelta: z.number().optional(),
      evaluationInterval: z.number().nullish(),
      features: z.array(z.string()).optional(),
    }),
  })
  .transform(({ options }) => new Dialect(options));
/** `without` lists the members that are left out, by index. */
const matcherSet = z.object({ matchers, dialect, without: z.array(whole) });
const selection = matcherSet.extend({
  subquerySpec: subquerySpec.optional(),
  mayRead: z.boolean(),
  isExact: z.boolean(),
  ruleTime: z.number().optional(),
});

/** Each operation's request. `hello` asks for a heartbeat. */
export const REQUESTS = {
  answer: selection.extend({
    call: z
      .object({ name: z.string(), scalars: z.array(anyNumber), strings: z.array(z.string()) })
      .optional(),
    wantsTime: z.boolean().optional(),
    reach: z.number(),
    steps: z.object({ first: z.number(), interval: z.number(), count: whole }),
    effort: z.enum(['quick', 'thorough', 'edges']),
    maxError: anyNumber,
    partial: z
      .object({
        operator: z.enum(PARTIAL_OPERATORS),
        grouping: z.object({ labels: z.array(z.string()), without: z.boolean() }).optional(),
        dropsName: z.boolean(),
      })
      .optional(),
    tracking: z
      .object({
        id: z.string().optional(),
        allowances: z.array(z.object({ low: anyNumber, high: anyNumber, ranks: anyNumber })),
      })
      .optional(),
  }),
  samples: z.object({ selection, span }),
  labels: z.object({ span, alternatives: z.array(matcherSet) }),
  rules: z.object({}),
  invalidate: z.object({ selectors: z.array(matchers) }),
  hello: z.object({}),
  tenants: z.object({}),
};

export type Operation = keyof typeof REQUESTS;

export const HEARTBEAT = z.object({
  name: z.string(),
  view: z.string(),
  series: whole,
  bytes: z.number(),
  incarnation: z.string(),
  completeSince: anyNumber,
  initialMembers: z.array(z.string()).optional(),
  departures: z.array(z.tuple([z.string(), z.number()])),
  learned: z.array(
    z.object({
      usedAt: z.number(),
      spec: z.object({
        matchers,
        subquerySpec: subquerySpec.optional(),
        window: z.number().positive(),
        sketches: z.array(z.enum(SKETCH_NAMES)),
      }),
    }),
  ),
});

export type Heartbeat = z.output<typeof HEARTBEAT>;

/** A node's tenants but the default one, each with how much longer the node has a use for it. */
export const TENANT_LIST = z.array(
  z.object({ name: z.string().refine(isTenantName), timeLeft: z.number() }),
);

export type TenantList = z.output<typeof TENANT_LIST>;

/** A JSON head, and binary columns, which would be three times as large in JSON. */
export interface Message<Head = unknown> {
  readonly head: Head;
  readonly flags?: Uint8Array;
  readonly numbers?: Float64Array;
}

/** Layout: JSON length (uint32) | flags length (uint32) | JSON | flags | numbers. */
export function encodeMessage(message: Message): Buffer {
  const { head, flags = new Uint8Array(0), numbers = new Float64Array(0) } = message;
  const [lengths, json] = [Buffer.alloc(8), Buffer.from(toJson(head))];
  lengths.writeUInt32LE(json.length);
  lengths.writeUInt32LE(flags.length, 4);
  const numberBytes = new Uint8Array(numbers.buffer, numbers.byteOffset, numbers.byteLength);
  return Buffer.concat([lengths, json, flags, numberBytes]);
}

/** Throws an ApiError if the bytes are not a message. */
export function decodeMessage<Head>(bytes: Buffer): Required<Message<Head>> {
  try {
    const flagsStart = 8 + bytes.readUInt32LE();
    const numbersStart = flagsStart + bytes.readUInt32LE(4);
    if (numbersStart > bytes.length) throw new RangeError();
    return {
      head: fromJson(bytes.toString('utf8', 8, flagsStart)),
      flags: bytes.subarray(flagsStart, numbersStart),
      numbers: new Float64Array(new Uint8Array(bytes.subarray(numbersStart)).buffer),
    };
  } catch {
    throw new ApiError('bad_data', `the body is not a message of ${PROTOCOL}`);
  }
}
