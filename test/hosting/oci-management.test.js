import t from 'tap';

import { imageOf, indexOf } from '#support/oci/image-client.js';
import { onEachHost } from './support.js';

await onEachHost(
  t,
  'deleting',
  {},
  {
    async 'a tag leaves its manifest and the other tags'(t, host) {
      const app = host.image();
      const image = await app.push(imageOf(), 'old');
      await app.putManifest(image, 'new');
      await app.get('manifests/old');

      t.equal(await app.outcome('DELETE', 'manifests/old'), '202');
      t.equal(await app.outcome('GET', 'manifests/old'), '404 MANIFEST_UNKNOWN');
      t.equal(await app.outcome('DELETE', 'manifests/old'), '404 MANIFEST_UNKNOWN');
      t.strictSame(await app.tags(), ['new']);
      t.strictSame(await app.faultsIn(image, 'new'), []);
    },

    async 'a manifest takes its tags along, and no others'(t, host) {
      const app = host.image();
      const image = await app.push(imageOf(), 'a');
      await app.putManifest(image, 'b');
      const kept = await app.push(imageOf(), 'c');
      await app.faultsIn(image, 'a');

      t.equal(await app.outcome('DELETE', `manifests/${image.digest}`), '202');
      for (const reference of [image.digest, 'a', 'b'])
        t.equal(await app.outcome('GET', `manifests/${reference}`), '404 MANIFEST_UNKNOWN');
      t.equal(await app.outcome('DELETE', `manifests/${image.digest}`), '404 MANIFEST_UNKNOWN');
      t.strictSame(await app.tags(), ['c']);
      t.strictSame(await app.faultsIn(kept, 'c'), []);
    },

    async 'the last manifest takes the image out of the lists'(t, host) {
      const app = host.image();
      const image = await app.push(imageOf(), 'v1');
      const isListed = async () => (await app.get('/v2/_catalog')).json.repositories.includes(app.name);
      t.ok(await isListed());
      await app.send('DELETE', `manifests/${image.digest}`);
      t.notOk(await isListed());
      t.equal(await app.outcome('GET', 'tags/list'), '404 NAME_UNKNOWN');
    },

    async "a referrer leaves its subject's list"(t, host) {
      const app = host.image();
      const subject = await app.push(imageOf());
      const [gone, kept] = [await app.push(imageOf({ subject })), await app.push(indexOf([], { subject }))];
      await app.send('DELETE', `manifests/${gone.digest}`);
      t.strictSame(await app.referrers(subject), [kept.digest]);
    },

    async 'through one image never reaches another'(t, host) {
      const [app, neighbour, stranger] = [host.image(), host.image(), host.image()];
      const image = await app.push(imageOf(), 'v1');
      await neighbour.push(image, 'v1');
      await app.faultsIn(image);
      const blob = `blobs/${image.layers[0].digest}`;

      t.equal(await stranger.outcome('DELETE', blob), '404 BLOB_UNKNOWN');
      t.equal(await stranger.outcome('DELETE', `manifests/${image.digest}`), '404 MANIFEST_UNKNOWN');
      t.equal(
        await host.image('nowhere/app').outcome('DELETE', `manifests/${image.digest}`),
        '404 NAME_UNKNOWN',
      );
      t.equal(await app.outcome('DELETE', blob), '202');
      t.equal(await app.outcome('GET', blob), '404 BLOB_UNKNOWN');
      t.equal(await app.outcome('DELETE', blob), '404 BLOB_UNKNOWN');
      t.equal(await app.outcome('DELETE', `manifests/${image.digest}`), '202');
      t.strictSame(await neighbour.faultsIn(image, 'v1'), []);
    },
  },
);
