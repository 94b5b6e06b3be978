import { randomBytes } from 'node:crypto';
import t from 'tap';
import { onEachBackend } from '#support/backends.js';
import { assertDelivered, get, open } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { until } from '#support/scratch.js';
import { startRegistry } from '#support/scripted-registry.js';
import { stallAfter } from '#support/scripted-upstream.js';
import { fileUrl, MiB, namesIn, pullAndSettle, remotesOn, sourceOf } from './support.js';

t.jobs = 2;

await onEachBackend(t, 'kill -9 in the middle of a download', async (t, backend, { s3 }) => {
  const upstream = await startRegistry(t);
  const larder = await startLarder(t, { ...backend, remotes: remotesOn(upstream) });
  const finished = upstream.put('/finished', randomBytes(MiB));
  await pullAndSettle(larder, fileUrl(larder, 'finished'));
  const body = upstream.put('/large', randomBytes(20 * MiB));
  upstream.once('/large', stallAfter(18 * MiB));
  const transfer = await open(fileUrl(larder, 'large'));
  await transfer.waitForBytes(17 * MiB);
  const uploads = async () => ((await s3?.multipartUploads()) ?? []).length;
  if (s3) await until(uploads, { interval: 100 });

  await larder.kill();
  t.notOk((await transfer.finish()).complete, 'its client sees a cut');
  t.equal(namesIn(larder.dataPath, 'spool').length, 1, 'a spool file is left');

  await larder.restart();
  t.strictSame(namesIn(larder.dataPath, 'spool'), [], 'the restart removes it');
  if (s3) {
    await until(() => namesIn(larder.dataPath, 'multipart').length === 0);
    t.equal(await uploads(), 0, 'and aborts the multipart upload');
  }
  const again = await get(fileUrl(larder, 'large'));
  assertDelivered(t, again, body);
  t.equal(sourceOf(again), 'remote', 'the part was not kept');
  const kept = await get(fileUrl(larder, 'finished'));
  assertDelivered(t, kept, finished);
  t.equal(sourceOf(kept), 'cache', 'what was finished was');
});
