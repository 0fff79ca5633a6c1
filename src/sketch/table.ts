import { ELASTIC } from './elastic.ts';
import { GK } from './gk.ts';
import { KLL } from './kll.ts';
import { QDIGEST } from './qdigest/qdigest.ts';
import { RESIDUAL } from './residual.ts';
import { SAMPLING } from './sampling.ts';
import { bestFor, type Purpose, type Sketch, type SketchDescriptor } from './sketch.ts';
import { SPLINE } from './spline/spline.ts';
import { THETA } from './theta/theta.ts';
import { UDD } from './udd/udd.ts';
import { UNIV } from './univ/univ.ts';

/** Every sketch. The first for each purpose is the default for rules and learned selectors. */
export const SKETCHES = [
  UDD,
  KLL,
  GK,
  SPLINE,
  QDIGEST,
  THETA,
  UNIV,
  ELASTIC,
  RESIDUAL,
  SAMPLING,
] as const;

type Row = (typeof SKETCHES)[number];
export type SketchName = Row['name'];
export type SketchSizes = {
  readonly [One in Row as One['name']]?: Parameters<One['create']>[0];
};

export const SKETCH_NAMES = SKETCHES.map(({ name }) => name);

export function sketchDescriptor(name: SketchName): SketchDescriptor {
  return SKETCHES[SKETCH_NAMES.indexOf(name)];
}

export function defaultSketch(purpose: Purpose): SketchName {
  return (bestFor(purpose, SKETCHES) as Row).name;
}

export function createSketch(name: SketchName, sizes: SketchSizes = {}): Sketch {
  return sketchDescriptor(name).create(sizes[name]);
}
