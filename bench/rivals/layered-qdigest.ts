// The layered q-digest (Gupta, Singhal and Wu), with the paper's parameters and its partial merge.
// Each layer is an eager q-digest whose leaves are the places where the layer before it can grow.
// Samples enter the last layer. In the others a node is full or empty, and so needs no counter.
//
// Departures from the paper:
// - The number of layers is a setting, and 1/ε need not be a power of two.
// - Capacities may be fractions, which has the effect of its copy with repeated samples. Samples
//   stay raw until there are 8/ε of them, not 1/ε, and then go straight to layer 0.
// - A leaf's weight stands for its chain of full nodes.
// - Weight moves up in proportion, rounds to the nearest node, and counts at the middle of its
//   range. The paper's one-sided choices have the same bound and a larger error.

export interface LayeredSizes {
  /** Samples are whole numbers from 0 up to, but not including, this. */
  readonly universe: number;
  /** 1/ε, a whole number. Without merges, a rank is off by at most ε of the samples. */
  readonly precision: number;
  /** At least 2. */
  readonly layers: number;
}

/** Its weight is a number of samples from `low` to `high`. */
class Node {
  weight = 0;
  /** The weight of all nodes under this one, as of the last `weigh`. */
  under = 0;

  constructor(
    readonly low: number,
    readonly high: number,
    /** The node with this range in the layer before. Nodes above a layer's leaves have none. */
    readonly twin?: Node,
    /** The children, once they are needed. */
    public made?: readonly Node[],
  ) {}

  get isLeaf(): boolean {
    return this.low === this.high;
  }

  get children(): readonly Node[] {
    const { low, high, twin } = this;
    const middle = Math.floor((low + high) / 2);
    this.made ??= twin?.children.map(twinOf) ?? [new Node(low, middle), new Node(middle + 1, high)];
    return this.made;
  }
}

interface Shape {
  /** 1/ε_i, the number of trees. */
  readonly roots: number;
  readonly height: number;
  /** n_i and α_i, before any doubling. */
  readonly batch: number;
  readonly capacity: number;
}

interface Layer {
  readonly roots: readonly Node[];
  /** The weight that has entered since the layer was made. */
  held: number;
}

export class LayeredQdigest {
  readonly #shapes: readonly Shape[];
  /** A layer is dropped when it is folded into the one before, and made again when needed. */
  readonly #layers: Layer[] = [];
  #raw: number[] = [];
  #count = 0;
  /** It doubles whenever the count reaches layer 0's batch. */
  #scale = 1;
  #peakBits = 0;

  constructor(private readonly sizes: LayeredSizes) {
    this.#shapes = shapesOf(sizes);
  }

  /** The most that the paper's layout has taken, since the layers fill and empty in turn. */
  get bytes(): number {
    return Math.ceil(Math.max(this.#peakBits, this.#bits()) / 8);
  }

  add(value: number): void {
    if (this.#layers.length === 0) this.#raw.push(value);
    else for (let left = 1; left > 0; ) left -= this.#addToLastLayer(value, left);
    if (++this.#count >= this.#batch(0)) this.#gather();
  }

  /** Takes in a digest with the same sizes, which cannot be used afterwards. */
  absorb(other: LayeredQdigest): void {
    this.#count += other.#count;
    this.#raw.push(...other.#raw);
    if (other.#layers.length > 0) {
      for (const digest of [this, other]) digest.#foldAll();
      addWeights(this.#layer(0).roots, other.#layer(0).roots);
    }
    if (this.#layers.length > 0 || this.#count >= this.#batch(0)) this.#gather();
  }

  /** A function from φ to the φ-quantile of the samples so far. */
  quantiles(): (phi: number) => number {
    const points = this.#raw.map((value) => ({ value, weight: 1 }));
    for (const { roots } of this.#layers)
      visit(roots, ({ low, high, weight }) => {
        points.push({ value: Math.floor((low + high) / 2), weight });
      });
    points.sort((a, b) => a.value - b.value);
    for (let i = 1; i < points.length; i++) points[i].weight += points[i - 1].weight;
    const last = points[points.length - 1];
    return (phi) => (points.find(({ weight }) => weight > phi * last.weight) ?? last).value;
  }

  /** Adds as much of the weight as the batch has room for, and returns how much that was. */
  #addToLastLayer(value: number, weight: number): number {
    const last = this.#shapes.length - 1;
    const [layer, capacity] = [this.#layer(last), this.#capacity(last)];
    const added = Math.min(weight, this.#batch(last) - layer.held);
    for (let left = added, node = nodeFor(layer.roots, value); ; ) {
      const taken = node.isLeaf ? left : Math.min(left, capacity - node.weight);
      node.weight += taken;
      left -= taken;
      if (left === 0) break;
      node = nodeFor(node.children, value);
    }
    layer.held += added;
    for (let i = last; i > 0 && this.#layers[i].held >= this.#batch(i); i--) this.#foldLast();
    return added;
  }

  /** Moves everything to layer 0, with capacities that suit the count. */
  #gather(): void {
    this.#foldAll();
    while (this.#count >= this.#batch(0)) this.#scale *= 2;
    const { roots } = this.#layer(0);
    for (const value of this.#raw) {
      let node = nodeFor(roots, value);
      while (!node.isLeaf) node = nodeFor(node.children, value);
      node.weight++;
    }
    this.#raw = [];
    settle(roots, this.#capacity(0));
  }

  #foldAll(): void {
    while (this.#layers.length > 1) this.#foldLast();
  }

  #foldLast(): void {
    this.#peakBits = Math.max(this.#peakBits, this.#bits());
    const { roots, held } = this.#layers.pop() as Layer;
    visit(roots, (node) => {
      let source = node;
      while (!source.twin) source = source.children[0];
      source.twin.weight += node.weight;
    });
    const before = this.#layers.length - 1;
    this.#layers[before].held += held;
    settle(this.#layers[before].roots, this.#capacity(before));
  }

  #layer(i: number): Layer {
    this.#layers[i] ??= { roots: this.#newRoots(i), held: 0 };
    return this.#layers[i];
  }

  #newRoots(i: number): Node[] {
    const { roots, height } = this.#shapes[i];
    const width = 2 ** height;
    if (i === 0)
      return Array.from({ length: roots }, (_, j) => new Node(j * width, (j + 1) * width - 1));
    let nodes = exposed(this.#layer(i - 1).roots).map(twinOf);
    for (let level = 0; level < height; level++) nodes = paired(nodes);
    return nodes;
  }

  #batch(i: number): number {
    return this.#scale * this.#shapes[i].batch;
  }

  #capacity(i: number): number {
    return this.#scale * this.#shapes[i].capacity;
  }

  /** A bit for each root, two for each node in use, and a counter for each that is partly full. */
  #bits(): number {
    let bits = this.#raw.length * Math.ceil(Math.log2(this.sizes.universe));
    for (const [i, { roots }] of this.#layers.entries()) {
      const capacity = this.#capacity(i);
      const counterBits = Math.max(Math.log2(capacity), 0);
      bits += roots.length;
      visit(roots, ({ weight }) => {
        bits += 2 * Math.ceil(weight / capacity) + (weight % capacity > 0 ? counterBits : 0);
      });
    }
    return bits;
  }
}

/** The paper's section 5.6. */
function shapesOf({ universe, precision, layers }: LayeredSizes): Shape[] {
  const shapes: Shape[] = [];
  for (let i = 0, leaves = universe; i < layers; i++) {
    const roots = precision * (i === 0 ? 8 : 2 ** (layers - i + 3));
    const height = Math.max(Math.ceil(Math.log2(leaves / roots)), 1);
    const depth = 2 ** Math.ceil(Math.log2(height + 1));
    const perRoot = i === 0 ? 1 : shapes[i - 1].capacity;
    shapes.push({ roots, height, batch: roots * perRoot, capacity: perRoot / depth });
    leaves = 2 * depth * roots;
  }
  return shapes;
}

/** Pushes weight up until only full nodes have any under them, then makes each full or empty. */
function settle(roots: readonly Node[], capacity: number): void {
  // Starting at a half rounds to the nearest node, whatever the floats' own rounding does.
  let carried = capacity / 2;
  /** `share` of the weight in the node's tree has not been taken by the nodes above. */
  function fill(node: Node, share: number): void {
    const [own, under] = [share * node.weight, share * node.under];
    const weight = Math.max(own, Math.min(own + under, capacity));
    const spare = weight % capacity;
    carried += spare;
    node.weight = weight - spare;
    if (carried >= capacity) {
      node.weight += capacity;
      carried -= capacity;
    }
    if (node.under === 0) return;
    const left = weight < capacity || under === 0 ? 0 : Math.max(own + under - weight, 0) / under;
    for (const child of node.children) fill(child, share * left);
  }
  weigh(roots);
  for (const root of roots) fill(root, 1);
}

function weigh(nodes: readonly Node[]): number {
  let total = 0;
  for (const node of nodes) {
    node.under = node.made ? weigh(node.made) : 0;
    total += node.weight + node.under;
  }
  return total;
}

/** The highest nodes that have room, from left to right. Together they cover the universe. */
function exposed(nodes: readonly Node[], found: Node[] = []): Node[] {
  for (const node of nodes) {
    if (node.weight === 0 || node.isLeaf) found.push(node);
    else exposed(node.children, found);
  }
  return found;
}

function paired(nodes: readonly Node[]): Node[] {
  const parents: Node[] = [];
  for (let i = 0; i < nodes.length; i += 2) {
    const [left, right] = [nodes[i], nodes[i + 1]];
    parents.push(right ? new Node(left.low, right.high, undefined, [left, right]) : left);
  }
  return parents;
}

function twinOf(node: Node): Node {
  return new Node(node.low, node.high, node);
}

function addWeights(to: readonly Node[], from: readonly Node[]): void {
  from.forEach(({ weight, made }, i) => {
    to[i].weight += weight;
    if (weight > 0 && made) addWeights(to[i].children, made);
  });
}

/** Visits the nodes in use. Only those have others in use under them. */
function visit(nodes: readonly Node[], action: (node: Node) => void): void {
  for (const node of nodes) {
    if (node.weight === 0) continue;
    action(node);
    if (node.made) visit(node.made, action);
  }
}

function nodeFor(nodes: readonly Node[], value: number): Node {
  let [low, high] = [0, nodes.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (nodes[middle].high < value) low = middle + 1;
    else high = middle;
  }
  return nodes[low];
}
