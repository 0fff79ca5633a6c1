/** Well below the 8 MiB by which V8 lets even a small heap grow between major GCs. */
const MAX_DEAD_BYTES = 4 * 2 ** 20;

let deadBytes = 0;

/**
 * Notes buffers that a request no longer needs, and now and then frees them with a minor GC. V8
 * counts their bytes towards a major GC, but not towards a minor one. Writes make few other objects,
 * so major GCs would take nearly half of their time. Only `serve` has `gc`.
 */
export function noteDeadBuffers(bytes: number): void {
  deadBytes += bytes;
  if (deadBytes < MAX_DEAD_BYTES) return;
  deadBytes = 0;
  globalThis.gc?.({ type: 'minor' });
}
