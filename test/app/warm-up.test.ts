import { expect, onTestFinished, test, vi } from 'vitest';
import { warmUp } from '../../src/app/warm-up.ts';
import { BackedCache } from '../../src/query/sources/backed-cache.ts';
import { StandaloneCache } from '../../src/query/sources/standalone-cache.ts';

test.each([StandaloneCache, BackedCache])(
  'the warm-up gets answers from a $name, and stops when it is aborted',
  async (Cache) => {
    const stopping = new AbortController();
    const { answer } = Cache.prototype;
    const seriesCounts = [];
    const spy = vi.spyOn(Cache.prototype, 'answer').mockImplementation(async function (...args) {
      stopping.abort();
      const response = await answer.apply(this, args);
      seriesCounts.push(response.columns.length);
      return response;
    });
    onTestFinished(() => spy.mockRestore());
    await warmUp(Cache === BackedCache, stopping.signal);
    // One round: four queries of all series, and twelve of one.
    expect(seriesCounts).toEqual([...Array(4).fill(48), ...Array(12).fill(1)]);
  },
);
