// What must be cached for a selector so that it can answer a function.

import { MINUTE } from '../../base/duration.ts';
import type { Span } from '../../base/samples.ts';
import { windowFunction } from '../../series/functions/table.ts';
import { purposeOf } from '../../series/functions/window-function.ts';
import { defaultSketch, type SketchName } from '../../sketch/table.ts';
import type { Selection, WindowRequest } from '../../store/request/window-request.ts';
import type { SelectorSpec } from '../../store/selectors/selector.ts';

export type SelectionWithCall = Selection & Pick<WindowRequest, 'call'>;

/** The smallest selector that could answer a request. */
export function specFor(request: SelectionWithCall, span: Span, now: number): SelectorSpec {
  return {
    matchers: request.matchers,
    subquerySpec: request.subquerySpec,
    window: Math.max(Math.round((now - span.start) / MINUTE), 1) * MINUTE,
    sketches: sketchesFor(request.call?.name),
  };
}

export function sketchesFor(functionName: string | undefined): SketchName[] {
  const purpose = functionName && purposeOf(windowFunction(functionName));
  return purpose ? [defaultSketch(purpose)] : [];
}

export function needsRawSamples(functionName: string | undefined): boolean {
  return functionName !== undefined && windowFunction(functionName).needs === 'samples';
}

/** Widens `a` to the window and the sketches of `b`, which selects the same series. */
export function mergeSpecs(a: SelectorSpec, b: SelectorSpec): SelectorSpec {
  const sketches = [...new Set([...a.sketches, ...b.sketches])];
  return { ...a, window: Math.max(a.window, b.window), sketches };
}
