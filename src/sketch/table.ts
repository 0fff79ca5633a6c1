import { KLL } from './kll.ts';
import { SAMPLING } from './sampling.ts';
import type { Family, Sketch, SketchDescriptor } from './sketch.ts';
import { THETA } from './theta/theta.ts';
import { UDD } from './udd/udd.ts';
import { UNIV } from './univ/univ.ts';

/** Every sketch. The first of each family is the default for rules and learned selectors. */
export const SKETCHES = [UDD, KLL, THETA, UNIV, SAMPLING] as const;

type Row = (typeof SKETCHES)[number];
export type SketchName = Row['name'];
export type SketchSizes = {
  readonly [One in Row as One['name']]?: Parameters<One['create']>[0];
};

export const SKETCH_NAMES = SKETCHES.map(({ name }) => name);

export function sketchDescriptor(name: SketchName): SketchDescriptor {
  return SKETCHES[SKETCH_NAMES.indexOf(name)];
}

/** The names of a family's sketches, the default first. */
export function sketchNamesOf(family: Family): SketchName[] {
  return SKETCH_NAMES.filter((name) => sketchDescriptor(name).family === family);
}

export function createSketch(name: SketchName, sizes: SketchSizes = {}): Sketch {
  return sketchDescriptor(name).create(sizes[name]);
}
