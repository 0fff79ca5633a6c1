import fs, { cpSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { metric, query, write } from '../../harness/client.ts';
import { waitFor } from '../../harness/processes.ts';
import { openDisk } from '../../src/app/disk.ts';
import { Service } from '../../src/app/service.ts';
import { parseConfig } from '../../src/index.ts';
import { WriteBatch } from '../../src/remote/wire/write-batch.ts';
import { scratchFolder } from '../support/files.ts';
import { evenSeries, serveWithLog, valuesOf } from '../support/servers.ts';

/** Makes the next `fdatasync` fail, since no test can make a real disk do that. */
function failNextSync() {
  const spy = vi.spyOn(fs, 'fdatasync');
  spy.mockImplementationOnce((_, done) => done(new Error('EIO: i/o error')));
  syncBuiltinESMExports();
  onTestFinished(() => {
    spy.mockRestore();
    syncBuiltinESMExports();
  });
}

test('a write whose sync fails is not acknowledged, nor is any until there is a new log', async () => {
  const [folder, copy] = [scratchFolder(), scratchFolder()];
  const { url } = await serveWithLog({}, { storagePath: folder });
  const now = Date.now();
  const send = (second) => write(url, [evenSeries({ __name__: 'm' }, now + 1000 * second, [1])]);
  await send(0);
  failNextSync();
  await expect(send(1)).rejects.toThrow(/503.*cannot sync the log in --storage.path: EIO/);
  await waitFor('a new log', () =>
    send(2).then(
      () => true,
      () => false,
    ),
  );
  await send(1);
  await waitFor('the snapshot', () => metric(url, 'promsketch_storage_snapshots_total'));
  cpSync(folder, copy, { recursive: true, filter: (path) => !path.includes('lock-') });

  const again = await serveWithLog({}, { storagePath: copy });
  const reply = await query(again.url, 'count_over_time(m[1m])', { time: now / 1000 + 3 });
  expect([valuesOf(reply), reply.body.warnings]).toEqual([['3'], undefined]);
});

test('once the log is far over its size, a write waits for the snapshot that is under way', async () => {
  const [config, logger] = [parseConfig(), pino({ level: 'silent' })];
  const opened = await openDisk(scratchFolder(), config, logger);
  const service = new Service({ config, logger, opened, workers: 1, ownUrl: () => '' });
  await service.start();
  onTestFinished(() => service.stop());
  const events = [];
  const save = opened.folder.write.bind(opened.folder);
  await new Promise((hasBegun) => {
    vi.spyOn(opened.folder, 'write').mockImplementationOnce(async (...args) => {
      hasBegun();
      await sleep(100);
      events.push('saving');
      return save(...args);
    });
    service.disk.storage.logBytes = 200 * 2 ** 20;
  });
  await service.append(WriteBatch.of([evenSeries({ __name__: 'm' }, Date.now(), [1])]), false);
  expect(events).toEqual(['saving']);
});
