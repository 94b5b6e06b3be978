import { randomBytes } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';

import { blobOf, documentOf, imageOf, indexOf, outcomeOf } from '#support/oci/image-client.js';
import { until } from '#support/scratch.js';
import { DOCKER_MANIFEST, OCI_MANIFEST } from '#support/scripted-registry.js';
import { beginRequest, KiB, MiB, onEachHost, storedKeys } from './support.js';

const LIMIT = 64 * KiB;
const UNKNOWN_LENGTH = { 'transfer-encoding': 'chunked' };

/** Asserts the outcome of `attempt`, and that the store and the spool are afterwards as they were before. */
function refusals(t, host, parts) {
  return async (message, outcome, attempt) => {
    const before = await storedKeys(host, parts);
    t.equal(outcomeOf(await attempt()), outcome, message);
    await until(() => readdirSync(join(host.dataPath, 'spool')).length === 0);
    t.strictSame(await storedKeys(host, parts), before, 'nothing is stored');
  };
}

await onEachHost(
  t,
  'refusing',
  { server: { max_artifact_size: LIMIT } },
  {
    async 'a wrong digest'(t, host, parts) {
      const refuses = refusals(t, host, parts);
      const app = host.image();
      const { body } = blobOf();
      for (const { digest } of [blobOf(), blobOf('other', { algorithm: 'sha512' })]) {
        await refuses('in one POST', '400 DIGEST_INVALID', () =>
          app.send('POST', `blobs/uploads/?digest=${digest}`, { body }),
        );
        await refuses('after chunks', '400 DIGEST_INVALID', async () => {
          const location = await app.startUpload();
          await app.sendChunk(location, body, 0);
          return app.finishUpload(location, digest, { body });
        });
        await refuses('of a manifest', '400 DIGEST_INVALID', () => app.putManifest(indexOf([]), digest));
      }
      await refuses('an unknown algorithm', '400 DIGEST_INVALID', () =>
        app.send('POST', 'blobs/uploads/?digest-algorithm=md5'),
      );
    },

    async 'the digest of a stored blob, with other bytes'(t, host, parts) {
      const [owner, app] = [host.image(), host.image()];
      const image = await owner.push(imageOf());
      const target = `blobs/uploads/?digest=${image.config.digest}`;
      await refusals(t, host, parts)('gives no link to it', '400 DIGEST_INVALID', () =>
        app.send('POST', target, { body: 'other' }),
      );
      t.strictSame(await owner.faultsIn(image), []);
    },

    async 'a bad chunk, after which the upload can go on'(t, host, parts) {
      const refuses = refusals(t, host, parts);
      const app = host.image();
      const blob = blobOf();
      const [first, rest] = [blob.body.subarray(0, 100), blob.body.subarray(100)];
      const location = await app.startUpload();
      const ranged = (range, headers) => ({ body: rest, headers: { 'content-range': range, ...headers } });
      await refuses('not starting at 0', '416 BLOB_UPLOAD_INVALID', () => app.sendChunk(location, rest, 100));
      await app.sendChunk(location, first, 0);

      for (const range of ['0-199', '99-298', '101-300', '299-100', 'soon'])
        await refuses(range, '416 BLOB_UPLOAD_INVALID', () => app.send('PATCH', location, ranged(range)));
      await refuses('in the PUT', '416 BLOB_UPLOAD_INVALID', () =>
        app.finishUpload(location, blob.digest, ranged('101-300')),
      );
      for (const range of ['100-298', '100-300']) {
        for (const headers of [{}, UNKNOWN_LENGTH])
          await refuses(`200 bytes as ${range}`, '400 SIZE_INVALID', () =>
            app.send('PATCH', location, ranged(range, headers)),
          );
      }
      await refuses('a PUT with no digest', '400 DIGEST_INVALID', () => app.send('PUT', location));

      t.hasStrict(
        (await app.sendChunk(location, first, 0)).headers,
        { location, range: '0-99' },
        'a 416 says where to go on',
      );
      t.equal(outcomeOf(await app.finishUpload(location, blob.digest, ranged('100-299'))), '201');
    },

    async 'a manifest that refers to what its image lacks'(t, host, parts) {
      const refuses = refusals(t, host, parts);
      const app = host.image();
      const { config } = await app.push(imageOf());
      const neighbour = await host.image().push(imageOf());
      for (const [what, manifest] of Object.entries({
        'a layer': imageOf({ config }),
        'a config': imageOf({ layers: [] }),
        'a child': indexOf([imageOf()]),
        "another image's layer": imageOf({ config, layers: neighbour.layers }),
        "another image's manifest": indexOf([neighbour]),
      })) {
        await refuses(what, '400 MANIFEST_BLOB_UNKNOWN', () => app.putManifest(manifest, 'v1'));
      }
    },

    async 'an invalid manifest or tag'(t, host, parts) {
      const refuses = refusals(t, host, parts);
      const app = host.image();
      const image = await app.push(imageOf());
      for (const [what, manifest, tag = 'v1'] of [
        ['no JSON', blobOf('{', { mediaType: OCI_MANIFEST })],
        ['no body', blobOf('', { mediaType: OCI_MANIFEST })],
        ['no config', documentOf(OCI_MANIFEST, { layers: [] })],
        ['schema 1', indexOf([], { schemaVersion: 1 })],
        ['two types', { ...image, mediaType: DOCKER_MANIFEST }],
        ['a wrong size', imageOf({ config: { ...image.config, body: 'x' }, layers: [] })],
        ['a tag with a dot in front', image, '.v1'],
        ['a tag of 129 characters', image, 'v'.repeat(129)],
        ['an empty tag', image, ''],
      ]) {
        await refuses(what, '400 MANIFEST_INVALID', () => app.putManifest(manifest, tag));
      }
    },

    async 'an oversized body'(t, host, parts) {
      const refuses = refusals(t, host, parts);
      const app = host.image();
      const { digest, body } = blobOf(randomBytes(LIMIT + 1));
      for (const headers of [{}, UNKNOWN_LENGTH]) {
        await refuses('in one POST', '413 SIZE_INVALID', () =>
          app.send('POST', `blobs/uploads/?digest=${digest}`, { body, headers }),
        );
        for (const method of ['PATCH', 'PUT']) {
          await refuses(`one byte too many in a ${method}`, '413 SIZE_INVALID', async () => {
            const location = await app.startUpload();
            await app.sendChunk(location, body.subarray(0, LIMIT), 0);
            return app.send(method, `${location}?digest=${digest}`, { body: body.subarray(LIMIT), headers });
          });
        }
        await refuses('a manifest', '413 SIZE_INVALID', () =>
          app.send('PUT', 'manifests/v1', { body: Buffer.alloc(4 * MiB + 1, ' '), headers }),
        );
      }
      t.equal(
        (await app.putBlob(blobOf(body.subarray(0, LIMIT)))).status,
        201,
        'the limit itself is allowed',
      );
    },

    async 'a client that asks first is refused before it sends'(t, host) {
      const blob = blobOf();
      const url = `${host.url}/v2/own/app/blobs/uploads/?digest=${blob.digest}`;
      const large = beginRequest('POST', url, { expect: '100-continue', 'content-length': LIMIT + 1 });
      large.outgoing.on('continue', () => t.fail('was told to send'));
      t.equal((await large.answer).status, 413);

      const small = beginRequest('POST', url, { expect: '100-continue', 'content-length': blob.body.length });
      small.outgoing.on('continue', () => small.outgoing.end(blob.body));
      t.equal((await small.answer).status, 201);
    },

    async 'a method that the path does not take'(t, host) {
      const app = host.image();
      for (const [method, path] of [
        ['POST', 'manifests/v1'],
        ['PUT', `blobs/${blobOf().digest}`],
        ['DELETE', 'tags/list'],
        ['GET', 'blobs/uploads/'],
        ['PUT', '/v2/_catalog'],
      ]) {
        const response = await app.send(method, path);
        t.equal(outcomeOf(response), '405 UNSUPPORTED', `${method} ${path}`);
        t.match(response.headers.allow, /GET|POST/);
      }
    },
  },
);
