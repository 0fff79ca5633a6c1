// The eager q-digest (Gupta, Singhal and Wu): binary trees over aligned ranges of whole numbers.
// A node's weight is a number of samples in its range. Only a full node has children, so the shape
// of a tree takes a few bits for each node.

import { type ByteReader, type ByteWriter, bitLength } from '../../base/bytes.ts';
import type { Ranges } from '../common/ranges.ts';
import type { ValueCounts } from '../common/value-counts.ts';

/** It covers the 2^height numbers from `start` on. */
export interface Node {
  readonly start: number;
  readonly height: number;
  readonly weight: number;
}

export interface Forest {
  /** Each before the nodes under it. None has a weight of 0. */
  readonly nodes: readonly Node[];
  /** The height of the roots, and the weight of a full node, as of the last `pushUp`. */
  readonly height: number;
  readonly capacity: number;
}

export const NO_FOREST: Forest = { nodes: [], height: 0, capacity: 0 };

/** The values are spread over about 2^this trees. More of them would save height, and cost room. */
const ROOT_BITS = 6;
const [FULL, ABSENT, PARTIAL] = [0, 1, 2];

export function leavesOf({ values, counts }: ValueCounts): Forest {
  const nodes = values.map((start, i) => ({ start, height: 0, weight: counts[i] }));
  return { ...NO_FOREST, nodes };
}

/** Adds the weights, node by node. The result must be pushed up before it is written. */
export function addForests(a: Forest, b: Forest): Forest {
  const nodes: Node[] = [];
  for (const node of [...a.nodes, ...b.nodes].sort(
    (x, y) => x.start - y.start || y.height - x.height,
  )) {
    const last = nodes.at(-1);
    if (last?.start === node.start && last.height === node.height)
      nodes[nodes.length - 1] = { ...node, weight: last.weight + node.weight };
    else nodes.push(node);
  }
  return { nodes, height: Math.max(a.height, b.height), capacity: 0 };
}

/** Moves weight towards the roots, until at most about `size` nodes are full. */
export function pushUp(forest: Forest, size: number): Forest {
  const given = forest.nodes;
  if (given.length === 0) return forest;
  const weights = given.map(({ weight }) => weight);
  const capacity = Math.floor(weights.reduce((sum, weight) => sum + weight) / size);
  const spread = given[given.length - 1].start - given[0].start;
  const rootHeight = Math.max(forest.height, bitLength(spread) - ROOT_BITS);
  const nodes: Node[] = [];

  /** Fills a node from `given[from, to)`, which are all that lie in its range. */
  function fill(start: number, height: number, from: number, to: number): void {
    if (from === to) return;
    const hasOwn = given[from].start === start && given[from].height === height;
    const [own, first] = hasOwn ? [weights[from], from + 1] : [0, from];
    let under = 0;
    for (let i = first; i < to; i++) under += weights[i];
    const taken = Math.min(Math.max(capacity - own, 0), under);
    if (own + taken > 0) nodes.push({ start, height, weight: own + taken });
    if (taken === under) return;
    // Taking evenly leaves the nodes below in their true proportions.
    for (let i = first, seen = 0, gone = 0; gone < taken; i++) {
      seen += weights[i];
      const due = Math.round((seen / under) * taken);
      weights[i] -= due - gone;
      gone = due;
    }
    const middle = start + 2 ** (height - 1);
    const split = endOf(given, first, middle);
    fill(start, height - 1, first, split);
    fill(middle, height - 1, split, to);
  }

  for (const { start, from, to } of rootsOf(given, rootHeight)) fill(start, rootHeight, from, to);
  return { nodes, height: rootHeight, capacity };
}

export function rangesOfForest({ nodes }: Forest): Ranges {
  return {
    lows: nodes.map(({ start }) => start),
    highs: nodes.map(({ start, height }) => start + 2 ** height - 1),
    counts: nodes.map(({ weight }) => weight),
  };
}

/**
 * Layout: the height, the capacity, and each root's distance from the last. Then a code for each
 * node, depth first: FULL, ABSENT, or PARTIAL + its weight. A node that is at least full is
 * followed by its two children.
 */
export function writeForest(writer: ByteWriter, forest: Forest): void {
  const { nodes, capacity } = forest;
  const roots = rootsOf(nodes, forest.height);
  writer.varint(forest.height);
  writer.varint(capacity);
  writer.varint(roots.length);
  for (const [i, { start }] of roots.entries())
    writer.varint((start - (roots[i - 1]?.start ?? 0)) / 2 ** forest.height);
  let next = 0;
  function writeNode(start: number, height: number): void {
    if (!(nodes[next]?.start < start + 2 ** height)) {
      writer.golomb(ABSENT, 0);
      return;
    }
    const isOwn = nodes[next].start === start && nodes[next].height === height;
    const weight = isOwn ? nodes[next++].weight : 0;
    writer.golomb(weight === capacity ? FULL : PARTIAL + weight, 0);
    if (weight < capacity || height === 0) return;
    writeNode(start, height - 1);
    writeNode(start + 2 ** (height - 1), height - 1);
  }
  for (const { start } of roots) writeNode(start, forest.height);
  writer.align();
}

export function readForest(reader: ByteReader): Forest {
  const [rootHeight, capacity] = [reader.varint(), reader.varint()];
  const nodes: Node[] = [];
  function readNode(start: number, height: number): void {
    const code = reader.golomb(0);
    if (code === ABSENT) return;
    const weight = code === FULL ? capacity : code - PARTIAL;
    if (weight > 0) nodes.push({ start, height, weight });
    if (weight < capacity || height === 0) return;
    readNode(start, height - 1);
    readNode(start + 2 ** (height - 1), height - 1);
  }
  let start = 0;
  for (const distance of reader.list(() => reader.varint())) {
    start += distance * 2 ** rootHeight;
    readNode(start, rootHeight);
  }
  reader.align();
  return { nodes, height: rootHeight, capacity };
}

/** The trees that have nodes: where each starts, and the index range of its nodes. */
function rootsOf(nodes: readonly Node[], height: number) {
  const roots: { start: number; from: number; to: number }[] = [];
  for (let from = 0; from < nodes.length; from = roots[roots.length - 1].to) {
    const start = nodes[from].start - (nodes[from].start % 2 ** height);
    roots.push({ start, from, to: endOf(nodes, from, start + 2 ** height) });
  }
  return roots;
}

/** The index of the first node from `from` on that starts at `limit` or later. */
function endOf(nodes: readonly Node[], from: number, limit: number): number {
  let end = from;
  while (end < nodes.length && nodes[end].start < limit) end++;
  return end;
}
