import t from 'tap';

import { assertDelivered } from '#support/client.js';
import { blobOf, documentOf, imageOf, indexOf } from '#support/oci/image-client.js';
import { descriptor, DOCKER_LIST, DOCKER_MANIFEST, OCI_MANIFEST } from '#support/scripted-registry.js';
import { onEachHost } from './support.js';

await onEachHost(
  t,
  'pulling',
  {},
  {
    async 'the root says that this is a registry'(t, host) {
      const response = await host.image().get('/v2/');
      t.match(response, { status: 200, headers: { 'docker-distribution-api-version': 'registry/2.0' } });
    },

    async 'a manifest comes back as it was pushed, by tag and by digest'(t, host) {
      const app = host.image();
      const image = await app.push(imageOf(), 'oci');
      const docker = documentOf(DOCKER_MANIFEST, { config: descriptor(image.config), layers: [] });
      const manifests = {
        oci: image,
        index: indexOf([image]),
        docker,
        list: documentOf(DOCKER_LIST, { manifests: [descriptor(docker)] }),
        untyped: {
          ...imageOf({ config: image.config, layers: [], mediaType: undefined }),
          mediaType: OCI_MANIFEST,
        },
      };
      for (const [tag, manifest] of Object.entries(manifests)) {
        await app.push(manifest, tag);
        const headers = {
          'content-type': manifest.mediaType,
          'content-length': String(manifest.body.length),
          'docker-content-digest': manifest.digest,
        };
        for (const reference of [tag, manifest.digest]) {
          const response = await app.get(`manifests/${reference}`);
          assertDelivered(t, response, manifest.body, `GET ${tag}`);
          t.hasStrict(response.headers, headers);
          t.hasStrict(await app.send('HEAD', `manifests/${reference}`), {
            status: 200,
            headers,
            received: 0,
          });
        }
      }
    },

    async 'a blob comes back whole or in part'(t, host) {
      const app = host.image();
      const blob = blobOf();
      await app.putBlob(blob);
      const path = `blobs/${blob.digest}`;
      const headers = { 'content-length': '300', 'docker-content-digest': blob.digest };

      const response = await app.get(path);
      assertDelivered(t, response, blob.body);
      t.hasStrict(response.headers, headers);
      t.hasStrict(await app.send('HEAD', path), { status: 200, headers, received: 0 });
      assertDelivered(
        t,
        await app.get(path, { range: 'bytes=10-19' }),
        blob.body.subarray(10, 20),
        'a range',
        206,
      );
      t.equal((await app.get(path, { range: 'bytes=300-' })).status, 416);
    },

    async 'what is absent is 404, in an image that exists and in one that does not'(t, host) {
      const known = host.image();
      await known.push(imageOf(), 'v1');
      const { digest } = blobOf();
      for (const app of [known, host.image()]) {
        for (const [path, code] of [
          ['manifests/v2', 'MANIFEST_UNKNOWN'],
          ['manifests/.not-a-tag', 'MANIFEST_UNKNOWN'],
          [`manifests/${digest}`, 'MANIFEST_UNKNOWN'],
          [`blobs/${digest}`, 'BLOB_UNKNOWN'],
        ]) {
          t.equal(await app.outcome('GET', path), `404 ${code}`, path);
          t.equal(await app.outcome('HEAD', path), '404');
        }
      }
      t.equal(await host.image('nowhere/app').outcome('GET', 'manifests/v1'), '404 NAME_UNKNOWN');
    },

    async 'an error has a code, a message and details'(t, host) {
      const response = await host.image('own/absent').get('manifests/v1');
      t.equal(response.headers['content-type'], 'application/json');
      t.match(response.json, {
        errors: [{ code: 'MANIFEST_UNKNOWN', message: /v1/, detail: { name: 'absent' } }],
      });
    },

    async 'malformed names and digests are 400'(t, host) {
      for (const name of ['Upper', '-a', 'a-', 'a..b', 'a___b', 'a%2Fb', 'a'.repeat(256)]) {
        const app = host.image(`own/${name}`);
        t.equal(await app.outcome('GET', 'manifests/v1'), '400 NAME_INVALID', name.slice(0, 10));
        t.equal(await app.outcome('POST', 'blobs/uploads/'), '400 NAME_INVALID');
      }
      for (const digest of ['sha256:abc', `sha256:${'A'.repeat(64)}`, `md5:${'a'.repeat(32)}`]) {
        for (const section of ['manifests', 'blobs'])
          t.equal(await host.image().outcome('GET', `${section}/${digest}`), '400 DIGEST_INVALID');
      }
    },

    async 'names may be deep, long, or made of the words of the API'(t, host) {
      const names = [
        'a',
        'a/v1',
        'a/sha256',
        'a/blobs/uploads',
        'a/manifests/v1',
        'a/tags/list',
        'a__b--c.d',
        'x/'.repeat(40) + 'y',
        'n'.repeat(255),
      ];
      const pushed = await Promise.all(names.map((name) => host.image(`own/${name}`).push(imageOf(), 'v1')));
      for (const [index, name] of names.entries()) {
        const app = host.image(`own/${name}`);
        t.strictSame(
          [await app.faultsIn(pushed[index], 'v1'), await app.tags()],
          [[], ['v1']],
          name.slice(0, 20),
        );
      }
    },

    async 'a tag that has just moved is not taken for unchanged'(t, host) {
      const app = host.image();
      await app.push(imageOf(), 'latest');
      const { headers } = await app.get('manifests/latest');
      t.equal((await app.get('manifests/latest', { 'if-none-match': headers.etag })).status, 304);
      const next = await app.push(imageOf(), 'latest');
      assertDelivered(t, await app.get('manifests/latest', { 'if-none-match': headers.etag }), next.body);
      assertDelivered(
        t,
        await app.get('manifests/latest', { 'if-modified-since': headers['last-modified'] }),
        next.body,
      );
    },
  },
);
