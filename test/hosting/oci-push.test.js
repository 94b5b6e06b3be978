import { randomBytes } from 'node:crypto';
import t from 'tap';

import { assertDelivered } from '#support/client.js';
import { blobOf, imageOf, indexOf, outcomeOf } from '#support/oci/image-client.js';
import { blobKey, MiB, onEachHost, storedKeys } from './support.js';

async function assertCreated(t, app, response, { digest, body }, message) {
  t.hasStrict(response, { status: 201, headers: { 'docker-content-digest': digest } }, message);
  assertDelivered(t, await app.get(response.headers.location), body, 'its location delivers it');
}

const WAYS_TO_UPLOAD = {
  'one POST': (app, { digest, body }) => app.send('POST', `blobs/uploads/?digest=${digest}`, { body }),
  'POST and PUT': async (app, { digest, body }) =>
    app.finishUpload(await app.startUpload(), digest, { body }),
  async 'a stream of unknown length'(app, { digest, body }) {
    const { headers } = await app.send('PATCH', await app.startUpload(), {
      body,
      headers: { 'transfer-encoding': 'chunked' },
    });
    return app.finishUpload(headers.location, encodeURIComponent(digest));
  },
};

await onEachHost(
  t,
  'pushing',
  {},
  {
    async 'each way to upload takes either algorithm, and an empty blob'(t, host) {
      for (const [way, upload] of Object.entries(WAYS_TO_UPLOAD)) {
        for (const blob of [blobOf(), blobOf(randomBytes(99), { algorithm: 'sha512' }), blobOf('')]) {
          const app = host.image();
          await assertCreated(t, app, await upload(app, blob), blob, `${way}, ${blob.body.length} bytes`);
        }
      }
    },

    async 'each session has a UUID of its own'(t, host) {
      const app = host.image();
      const [first, second] = [
        await app.send('POST', 'blobs/uploads/'),
        await app.send('POST', 'blobs/uploads'),
      ];
      t.match(first, {
        status: 202,
        headers: { range: '0-0', 'docker-upload-uuid': /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/ },
      });
      t.equal(first.headers.location, `/v2/${app.name}/blobs/uploads/${first.headers['docker-upload-uuid']}`);
      t.equal(second.status, 202);
      t.not(second.headers.location, first.headers.location);
      t.equal(
        await host.image().outcome('GET', `blobs/uploads/${first.headers['docker-upload-uuid']}`),
        '404 BLOB_UPLOAD_UNKNOWN',
        'another image cannot use it',
      );
    },

    async 'chunks report their progress, and the last may come with the PUT'(t, host, parts) {
      for (const isLastInPut of [false, true]) {
        const app = host.image();
        const blob = blobOf();
        const location = await app.startUpload();
        for (const start of isLastInPut ? [0, 100] : [0, 100, 200]) {
          const headers = { location, range: `0-${start + 99}` };
          t.hasStrict(await app.sendChunk(location, blob.body.subarray(start, start + 100), start), {
            status: 202,
            headers,
          });
          t.hasStrict(await app.get(location), { status: 204, headers });
        }
        t.equal(await app.outcome('HEAD', `blobs/${blob.digest}`), '404', 'there is no blob before the PUT');
        const last = isLastInPut
          ? { body: blob.body.subarray(200), headers: { 'content-range': '200-299' } }
          : {};
        await assertCreated(t, app, await app.finishUpload(location, blob.digest, last), blob);
        t.equal(await app.outcome('GET', location), '404 BLOB_UPLOAD_UNKNOWN');
        t.strictSame(await storedKeys(host, parts, `own/uploads/${location.split('/').at(-1)}`), []);
      }
    },

    async 'a blob larger than one S3 part'(t, host) {
      const app = host.image();
      const blob = blobOf(randomBytes(17 * MiB));
      await assertCreated(t, app, await WAYS_TO_UPLOAD['a stream of unknown length'](app, blob), blob);
    },

    async 'a cancelled upload is gone'(t, host, parts) {
      const app = host.image();
      const blob = blobOf();
      const location = await app.startUpload();
      await app.sendChunk(location, blob.body, 0);
      t.equal(await app.outcome('DELETE', location), '204');
      for (const method of ['GET', 'PATCH', 'PUT', 'DELETE'])
        t.equal(
          await app.outcome(method, `${location}?digest=${blob.digest}`),
          '404 BLOB_UPLOAD_UNKNOWN',
          method,
        );
      t.strictSame(await storedKeys(host, parts, `own/uploads/${location.split('/').at(-1)}`), []);
    },

    async 'a blob is stored once, and reaches other images only by a mount'(t, host, parts) {
      const source = host.image();
      const blob = blobOf();
      await source.putBlob(blob);
      for (const [app, from] of [
        [host.image(), `&from=${source.name}`],
        [host.image(), ''],
        [host.image('other/app'), `&from=${encodeURIComponent(source.name)}`],
      ]) {
        t.equal(await app.outcome('GET', `blobs/${blob.digest}`), '404 BLOB_UNKNOWN');
        await assertCreated(
          t,
          app,
          await app.send('POST', `blobs/uploads/?mount=${blob.digest}${from}`),
          blob,
          `${app.name}${from}`,
        );
      }
      await host.image().putBlob(blob);
      const copies = (await storedKeys(host, parts, 'own/blobs/')).filter((key) =>
        key.includes(blob.digest.slice(7)),
      );
      t.strictSame(copies, [blobKey(blob)]);
    },

    async 'a mount that cannot be done opens a session'(t, host) {
      const blob = blobOf();
      await host.image().putBlob(blob);
      const app = host.image();
      const sources = ['own/has-none', 'nowhere/app', 'files/app', 'own/../x'];
      for (const query of [
        ...sources.map((from) => `mount=${blob.digest}&from=${from}`),
        `mount=${blobOf().digest}`,
        'mount=nonsense',
      ]) {
        const response = await app.send('POST', `blobs/uploads/?${query}`);
        t.match(response, { status: 202, headers: { location: /\/blobs\/uploads\/./ } }, query.slice(-20));
      }
      t.equal(await app.outcome('HEAD', `blobs/${blob.digest}`), '404');
    },

    async 'a manifest is taken by tag or by digest'(t, host) {
      const app = host.image();
      const { config } = await app.push(imageOf());
      const variant = (note, options) => imageOf({ config, layers: [], annotations: { note }, ...options });
      for (const [manifest, reference] of [
        [variant('tag'), '_Odd.tag-'.padEnd(128, 'x')],
        [variant('digest')],
        [variant('sha512', { algorithm: 'sha512' })],
        [variant('unknown fields', { future: { a: [1] } })],
        [indexOf([])],
      ]) {
        const response = await app.putManifest(manifest, reference);
        await assertCreated(t, app, response, manifest);
        t.equal(response.headers['oci-subject'], undefined);
      }
    },

    async 'parameters of the Content-Type are dropped'(t, host) {
      const app = host.image();
      const image = imageOf();
      await app.push({ ...image, mediaType: `${image.mediaType}; charset=utf-8` }, 'v1');
      t.equal((await app.get('manifests/v1')).headers['content-type'], image.mediaType);
    },

    async 'one push can set several tags'(t, host) {
      const app = host.image();
      const image = await app.push(imageOf());
      t.equal((await app.putManifest(image, `${image.digest}?tag=1&tag=1.2`)).headers['oci-tag'], '1, 1.2');
      t.strictSame(await app.tags(), ['1', '1.2']);
    },

    async 'a manifest of exactly 4 MiB'(t, host) {
      const app = host.image();
      const { length } = indexOf([], { annotations: { pad: '' } }).body;
      const largest = indexOf([], { annotations: { pad: 'x'.repeat(4 * MiB - length) } });
      await assertCreated(t, app, await app.putManifest(largest), largest);
    },

    async 'a subject need not exist, and is confirmed in a header'(t, host) {
      const app = host.image();
      const subject = imageOf();
      const { config } = await app.push(imageOf());
      for (const referrer of [imageOf({ config, layers: [], subject }), indexOf([], { subject })])
        t.hasStrict(await app.putManifest(referrer), {
          status: 201,
          headers: { 'oci-subject': subject.digest },
        });
    },

    async 'a layer that may not be redistributed need not be pushed'(t, host) {
      const app = host.image();
      const mediaType = 'application/vnd.oci.image.layer.nondistributable.v1.tar';
      const image = imageOf({ layers: [blobOf('elsewhere', { mediaType })] });
      await app.putBlob(image.config);
      t.equal(outcomeOf(await app.putManifest(image)), '201');
      const withoutConfig = imageOf({ config: blobOf('absent', { mediaType }), layers: [] });
      t.equal(
        outcomeOf(await app.putManifest(withoutConfig)),
        '400 MANIFEST_BLOB_UNKNOWN',
        'but a config must be',
      );
    },

    async "an index may list blobs, as BuildKit's cache does"(t, host) {
      const app = host.image();
      const blobs = [blobOf(), blobOf('{}', { mediaType: 'application/vnd.buildkit.cacheconfig.v0' })];
      t.equal(outcomeOf(await app.putManifest(indexOf(blobs), 'cache')), '400 MANIFEST_BLOB_UNKNOWN');
      for (const blob of blobs) await app.putBlob(blob);
      t.equal(outcomeOf(await app.putManifest(indexOf(blobs), 'cache')), '201');
    },
  },
);
