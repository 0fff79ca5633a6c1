import { Kernel } from './kernel.ts';
import { CHUNK_CUT_OFF } from './layout.ts';
import { errorFor } from './wire-error.ts';
import type { SampleColumns } from './write-batch.ts';

let reused: Kernel | undefined;

export function sampleCountOf(chunks: readonly Uint8Array[]): number {
  return chunks.reduce((sum, chunk) => sum + ((chunk[0] << 8) | chunk[1]), 0);
}

/**
 * Decodes Prometheus's XOR chunks. The result is valid only until the next call. Throws a WireError
 * if a chunk is cut off.
 */
export function decodeXorChunks(chunks: readonly Uint8Array[]): SampleColumns {
  const kernel = reused ?? new Kernel();
  try {
    kernel.top = 0;
    const samples = kernel.placeSamples(sampleCountOf(chunks));
    for (const chunk of chunks) {
      if (chunk.length < 2) throw errorFor(CHUNK_CUT_OFF, 0);
      kernel.exports.decodeXorChunk(kernel.add(chunk), chunk.length);
    }
    return samples();
  } finally {
    reused = kernel.isReusable ? kernel : undefined;
  }
}
