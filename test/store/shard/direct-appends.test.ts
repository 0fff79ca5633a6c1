// The fast path must end where a series' samples need checks, though no query closes it.

import { expect, test } from 'vitest';
import { filled, M } from '../../support/filled-cache.ts';
import { countUp } from '../../support/servers.ts';
import { EPOCH, ExactStore, pass, samplesOf } from '../../support/simulation.ts';

const RECORDED = [{ match: 'm', window: 100_000, isRecorded: true }];

async function pushNext(push, options) {
  await pass(100);
  const { samples } = await push([{ labels: M, time: Date.now(), value: 1 }], options);
  return Object.keys(samples).find((outcome) => samples[outcome] > 0);
}

test.each([0, 2])(
  "after %d other pushes and then a rule's, only rules may write a series",
  async (others) => {
    const { push } = await filled({ series: RECORDED });
    for (const _ of countUp(others)) expect(await pushNext(push)).toBe('stored');
    for (const _ of countUp(2)) expect(await pushNext(push, { isRecorded: true })).toBe('stored');
    expect(await pushNext(push)).toBe('standby');
  },
);

test('once a series is scraped more often, its next push is expected sooner', async () => {
  const backend = new ExactStore();
  for (const sample of samplesOf(M, EPOCH - 100_000, EPOCH, () => 1, 10_000)) backend.add(sample);
  const { store, push } = await filled({ backend });
  const { coverage } = store.selectors[0].state;
  expect(await pushNext(push)).toBe('stored');
  await pushNext(push);
  coverage.pushedUntil = -Infinity;
  await pushNext(push);
  expect(coverage.pushedUntil).toBe(Date.now() + 100);
});
