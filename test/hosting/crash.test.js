import { randomBytes } from 'node:crypto';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';

import { onEachBackend } from '#support/backends.js';
import { assertDelivered } from '#support/client.js';
import { blobOf, imageOf, outcomeOf, UnexpectedStatus } from '#support/oci/image-client.js';
import { until } from '#support/scratch.js';
import { beginRequest, KiB, MiB, startHost } from './support.js';

const PUSHERS = 4;
const MAX_PUSHES_EACH = 200;

await onEachBackend(t, 'kill -9', async (t, backend) => {
  const host = await startHost(t, backend);
  const spool = join(host.dataPath, 'spool');

  await t.test('in the middle of a chunk and of a file', async (t) => {
    const app = host.image();
    const blob = blobOf(randomBytes(3 * MiB));
    const location = await app.startUpload();
    await app.sendChunk(location, blob.body.subarray(0, MiB), 0);
    for (const [method, path] of [
      ['PATCH', location],
      ['PUT', '/api/v1/local/files/half'],
    ])
      beginRequest(method, host.url + path, { 'content-length': 2 * MiB }).outgoing.write(
        blob.body.subarray(MiB, 2 * MiB),
      );
    await until(
      () =>
        readdirSync(spool).filter(
          (name) => statSync(join(spool, name), { throwIfNoEntry: false })?.size === MiB,
        ).length === 2,
    );
    await host.kill();
    await host.restart();

    await until(() => readdirSync(spool).length === 0);
    t.equal((await host.file('GET', 'files/half')).status, 404, 'half a file is no file');
    t.equal(
      (await app.get(location)).headers.range,
      `0-${MiB - 1}`,
      'the session has the acknowledged chunk',
    );
    t.equal(outcomeOf(await app.sendChunk(location, blob.body.subarray(MiB), MiB)), '202');
    t.equal(outcomeOf(await app.finishUpload(location, blob.digest)), '201');
    assertDelivered(t, await app.get(`blobs/${blob.digest}`), blob.body);
  });

  await t.test('while several clients push', async (t) => {
    const pushes = [];
    const acknowledged = () => pushes.filter(({ isAcknowledged }) => isAcknowledged);
    async function pushUntilCut(app) {
      for (let count = 0; count < MAX_PUSHES_EACH; count++) {
        const push = { app, tag: `v${count}`, image: imageOf({ layers: [blobOf(randomBytes(100 * KiB))] }) };
        pushes.push(push);
        await app.push(push.image, push.tag);
        push.isAcknowledged = true;
      }
    }

    for (const more of [1, 3, 6]) {
      const goal = acknowledged().length + more;
      const pushers = Promise.allSettled(Array.from({ length: PUSHERS }, () => pushUntilCut(host.image())));
      await until(() => acknowledged().length >= goal, { interval: 5 });
      await host.kill();
      const answered = (await pushers).filter(
        ({ reason }) => reason instanceof UnexpectedStatus && reason.status,
      );
      t.strictSame(answered, [], 'only the kill stopped the clients');
      await host.restart();
    }

    const faultsIn = async (some) =>
      (await Promise.all(some.map(({ app, image, tag }) => app.faultsIn(image, tag)))).flat();
    t.strictSame(
      await faultsIn(acknowledged()),
      [],
      `all ${acknowledged().length} acknowledged images pull whole`,
    );
    const interrupted = pushes.filter(({ isAcknowledged }) => !isAcknowledged);
    t.equal(interrupted.length, 3 * PUSHERS);
    const visible = [];
    for (const push of interrupted)
      if ((await push.app.get(`manifests/${push.tag}`)).status !== 404) visible.push(push);
    t.strictSame(await faultsIn(visible), [], 'an interrupted one is whole or absent');
    await Promise.all(interrupted.map(({ app, image, tag }) => app.push(image, tag)));
    t.strictSame(await faultsIn(interrupted), [], 'and can be pushed again');
  });
});
