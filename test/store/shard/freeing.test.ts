import { expect, test } from 'vitest';
import { HOUR } from '../../../src/base/duration.ts';
import { Shard } from '../../../src/store/shard/shard.ts';
import { invoke } from '../../../src/store/threads/link.ts';
import { Shards } from '../../../src/store/threads/shards.ts';
import { countUp } from '../../support/servers.ts';
import { EPOCH, senderTo, storeOf, wantedOf } from '../../support/simulation.ts';

/** A store with 20 series in one shard that the test can look into. */
async function filledStore(isBacked) {
  const shards = [];
  const startShards = (options) => {
    const shard = new Shard(options);
    shards.push(shard);
    const call = (method, ...args) => invoke(shard, method, args);
    return new Shards([{ usage: new Map(), call }]);
  };
  const { store } = storeOf({
    series: [{ window: HOUR }],
    isBacked,
    now: () => EPOCH,
    startShards,
  });
  const labelsOf = (id) => ({ __name__: 'm', id: `${id}` });
  await senderTo(store)(countUp(20).map((id) => ({ labels: labelsOf(id), time: EPOCH, value: 1 })));
  const [shard] = shards;
  const all = [...shard.allSeries()];
  const { kernels } = all[0].histogram.memory.arena;
  return { store, shard, all, usedBytes: () => kernels.usedBytes() };
}

const REMOVALS = {
  'their expiry': (store) => store.shards.all('sweep', EPOCH + 2 * HOUR, new Map()),
  'a lack of memory': (store) => store.shards.all('releaseIdlest', Infinity),
  'a reload without their selector': (store) => store.setWanted(wantedOf([])),
};

test.each(Object.keys(REMOVALS).flatMap((cause) => [false, true].map((is) => [cause, is])))(
  'series that go for %s are freed once earlier calls have ended (with a backend: %s)',
  async (cause, isBacked) => {
    const { store, shard, all, usedBytes } = await filledStore(isBacked);
    const before = usedBytes();
    const resumes = [];
    const paused = () => new Promise((resolve) => resumes.push(resolve));
    const earlier = shard.calls.run(paused);
    await REMOVALS[cause](store);
    const later = shard.calls.run(paused);
    expect([[...shard.allSeries()], usedBytes()]).toEqual([[], before]);
    expect(all.map(({ histogram }) => histogram.head.length)).toEqual(all.map(() => +!isBacked));

    resumes[0]();
    await earlier;
    await store.shards.all('expirable');
    expect(usedBytes()).toBe(0);
    resumes[1]();
    await later;
  },
);

test('series that a reload moves to another selector are not freed', async () => {
  const { store, all, usedBytes } = await filledStore(false);
  const before = usedBytes();
  store.setWanted(wantedOf([{ match: 'm', window: 2 * HOUR }]));
  await store.shards.all('expirable');
  expect([usedBytes(), all[0].histogram.head.length]).toEqual([before, 1]);
});
