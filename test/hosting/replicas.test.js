import { randomBytes } from 'node:crypto';
import t from 'tap';

import { assertDelivered } from '#support/client.js';
import { blobOf, imageOf, indexOf, outcomeOf } from '#support/oci/image-client.js';
import { requires } from '#support/requires.js';
import { startS3 } from '#support/s3.js';
import { startS3Proxy } from '#support/s3-proxy.js';
import { until } from '#support/scratch.js';
import { KiB, startHost } from './support.js';

await t.test('two replicas on one bucket', requires('s3'), async (t) => {
  const s3 = await startS3(t);
  const proxy = await startS3Proxy(t, s3);
  const hosts = await Promise.all([s3, proxy].map(({ config }) => startHost(t, { storage: { s3: config } })));
  const clientsFor = (name) => hosts.map((host) => host.image(`own/${name}`));

  await t.test("take turns with one upload's chunks", async (t) => {
    const apps = clientsFor('chunks');
    const blob = blobOf(randomBytes(600 * KiB));
    const location = await apps[0].startUpload();
    for (let turn = 1, start = 0; start < blob.body.length; turn++, start += 100 * KiB) {
      const chunk = blob.body.subarray(start, start + 100 * KiB);
      const [app, idle] = [apps[turn % 2], apps[1 - (turn % 2)]];
      t.equal(outcomeOf(await app.sendChunk(location, chunk, start)), '202');
      t.equal(
        (await idle.get(location)).headers.range,
        `0-${start + chunk.length - 1}`,
        'the other knows at once',
      );
    }
    t.equal(outcomeOf(await apps[1].finishUpload(location, blob.digest)), '201');
    for (const app of apps) assertDelivered(t, await app.get(`blobs/${blob.digest}`), blob.body);
  });

  await t.test('keep the bytes of the chunk that they accepted, when two claim one range', async (t) => {
    const [quick, slow] = clientsFor('rivals');
    const [winner, loser] = [blobOf(), blobOf()];
    const location = await quick.startUpload();
    const gate = proxy.hold(/^PUT .*\/chunks\//);
    const losing = slow.sendChunk(location, loser.body, 0);
    await gate.reached;
    t.equal(outcomeOf(await quick.sendChunk(location, winner.body, 0)), '202');
    gate.open();

    t.equal(outcomeOf(await losing), '416 BLOB_UPLOAD_INVALID');
    t.equal((await losing).headers.range, '0-299', 'the loser learns where to go on');
    t.equal(outcomeOf(await quick.finishUpload(location, winner.digest)), '201');
  });

  await t.test('list all of 50 referrers that arrive at once', async (t) => {
    const apps = clientsFor('signed');
    const subject = await apps[0].push(imageOf());
    const referrers = Array.from({ length: 50 }, (_, n) =>
      imageOf({ subject, config: subject.config, layers: [], annotations: { n: String(n) } }),
    );
    const responses = await Promise.all(referrers.map((referrer, n) => apps[n % 2].putManifest(referrer)));
    t.strictSame(responses.map(outcomeOf), Array(50).fill('201'));
    for (const app of apps)
      t.strictSame(await app.referrers(subject), referrers.map(({ digest }) => digest).sort());
  });

  await t.test('see a moved or deleted tag at once, and a deleted manifest soon', async (t) => {
    const [writer, reader] = clientsFor('moving');
    let image;
    for (const n of ['1', '2', '3']) {
      image = await writer.push(indexOf([], { annotations: { n } }), 'latest');
      assertDelivered(t, await reader.get('manifests/latest'), image.body);
    }
    await writer.send('DELETE', `manifests/${image.digest}`);
    t.equal(await reader.outcome('GET', 'manifests/latest'), '404 MANIFEST_UNKNOWN');
    await until(async () => (await reader.get(`manifests/${image.digest}`)).status === 404);
  });

  await t.test('give a contested file name to one upload', async (t) => {
    const bodies = Array.from({ length: 8 }, (_, n) => `version ${n}`);
    const responses = await Promise.all(
      bodies.map((body, n) => hosts[n % 2].file('PUT', 'files/contested', { body })),
    );
    const statuses = responses.map(({ status }) => status);
    t.strictSame(statuses.toSorted(), [200, ...Array(7).fill(409)]);
    for (const host of hosts)
      assertDelivered(t, await host.file('GET', 'files/contested'), bodies[statuses.indexOf(200)]);
  });
});
