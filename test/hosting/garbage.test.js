import t from 'tap';

import { onEachBackend } from '#support/backends.js';
import { request } from '#support/client.js';
import { blobOf, imageOf, indexOf, outcomeOf } from '#support/oci/image-client.js';
import { until } from '#support/scratch.js';
import { blobKey, HOSTED, outlastGrace, startHost, storedKeys } from './support.js';

const NOTHING = { uploads: 0, manifests: 0, links: 0, blobs: 0 };

await onEachBackend(t, 'garbage collection', async (t, backend, parts) => {
  const host = await startHost(t, backend);
  const app = host.image();
  const long = host.image(`own/team/${'long'.repeat(60)}`);
  const shared = blobOf();
  const tagged = await app.push(indexOf([imageOf({ layers: [shared] })]), 'v1');
  const signature = await app.push(imageOf({ subject: tagged }));
  const longImage = await long.push(imageOf(), 'v1');
  const cacheBlob = blobOf();
  await app.putBlob(cacheBlob);
  await app.push({ ...indexOf([cacheBlob]), children: [] }, 'cache');
  const untagged = await app.push(indexOf([imageOf()]));
  await app.push(imageOf({ subject: untagged }));
  const offeredChild = await app.push(imageOf());

  const retired = host.image();
  const deleted = await retired.push(imageOf({ layers: [shared, blobOf()] }), 'v1');
  await retired.send('DELETE', `manifests/${deleted.digest}`);
  const inFlight = imageOf({ layers: [blobOf(), blobOf()] });
  const [offered, mounted] = inFlight.layers;
  await app.putBlob(offered);
  await retired.putBlob(mounted);
  const session = await app.startUpload();
  await app.sendChunk(session, inFlight.config.body, 0);
  await outlastGrace();

  async function assertKept(t) {
    t.strictSame(
      [...(await app.faultsIn(tagged, 'v1')), ...(await app.faultsIn(signature))],
      [],
      'a tagged index and its referrer are whole',
    );
    t.strictSame(await long.faultsIn(longImage, 'v1'), [], 'so is an image with a long name');
    t.equal(await app.outcome('GET', `blobs/${cacheBlob.digest}`), '200', 'and a blob that an index lists');
  }

  await t.test('spares everything within the default grace period', async (t) => {
    const nothing = { removed: NOTHING, bytes: 0, damaged: [] };
    t.strictSame((await host.gc('untagged=true')).json, {
      dry_run: false,
      repositories: { own: nothing, other: nothing },
    });
  });

  await t.test('a dry run counts, and removes nothing', async (t) => {
    const before = await storedKeys(host, parts);
    t.strictSame((await host.collect('dry_run=true')).removed, { ...NOTHING, links: 5, blobs: 4 });
    t.strictSame((await host.collect('dry_run=true&untagged=true')).removed, {
      ...NOTHING,
      manifests: 4,
      links: 11,
      blobs: 10,
    });
    t.strictSame(await storedKeys(host, parts), before);
  });

  await t.test('removes what no manifest needs, but not what a push has just relied on', async (t) => {
    await Promise.all([
      app.send('HEAD', `blobs/${offered.digest}`),
      app.send('POST', `blobs/uploads/?mount=${mounted.digest}&from=${retired.name}`),
    ]);
    const { removed, bytes } = await host.collect();
    t.strictSame(removed, { ...NOTHING, links: 3, blobs: 2 });
    t.ok(bytes >= deleted.config.body.length + 300, 'reports the bytes');
    t.equal(
      outcomeOf(await app.finishUpload(session, inFlight.config.digest)),
      '201',
      'an open session goes on',
    );
    t.equal(outcomeOf(await app.putManifest(inFlight, 'v2')), '201');
    t.strictSame(await app.faultsIn(inFlight, 'v2'), []);

    t.equal(await retired.outcome('DELETE', `blobs/${mounted.digest}`), '202');

    const keys = await storedKeys(host, parts);
    t.strictSame(
      deleted.blobs.map((blob) => keys.includes(blobKey(blob))),
      [false, true, false],
      'the shared layer stays',
    );
    t.strictSame(await app.faultsIn(untagged), [], 'untagged manifests stay');
    await assertKept(t);
  });

  await t.test('removes untagged manifests when asked, but not one that a push has just found', async (t) => {
    await app.send('HEAD', `manifests/${offeredChild.digest}`);
    t.strictSame((await host.collect('untagged=true')).removed, {
      ...NOTHING,
      manifests: 3,
      links: 4,
      blobs: 4,
    });
    t.equal(outcomeOf(await app.putManifest(indexOf([offeredChild]), 'v3')), '201');
    t.equal(await app.outcome('GET', `manifests/${untagged.digest}`), '404 MANIFEST_UNKNOWN');
    t.strictSame(await app.referrers(untagged), []);
    await assertKept(t);
  });
});

await t.test('runs by itself, and refuses a request that it does not understand', async (t) => {
  const host = await startHost(t);
  const app = host.image();
  const kept = await app.push(imageOf(), 'v1');
  const [untagged] = (await app.push(imageOf())).layers;

  for (const query of ['dryrun=true', 'dry_run=', 'dry_run=maybe', 'grace=-1', 'untagged=2'])
    t.equal((await host.gc(query)).status, 400, query);
  t.equal((await host.gc('repository=absent')).status, 404);
  t.equal((await request(`${host.url}/api/v1/admin/gc`)).status, 405);

  host.writeConfig({ remotes: HOSTED, gc: { interval: '200ms', grace: 0, untagged: true } });
  await host.restart();
  await until(async () => (await app.get(`blobs/${untagged.digest}`)).status === 404);
  t.strictSame(await app.faultsIn(kept, 'v1'), []);
});
