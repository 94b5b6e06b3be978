import t from 'tap';
import { get, request } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { digestOf, startRegistry } from '#support/scripted-registry.js';
import { startUpstream } from '#support/scripted-upstream.js';

const files = await startUpstream(t);
const registry = await startRegistry(t);
const bystander = await startUpstream(t);
const larder = await startLarder(t, {
  remotes: {
    files: { base_url: `${files.url}/public` },
    root: { base_url: files.url },
    images: { package: 'docker', base_url: registry.url },
  },
});
const FILES = `${larder.url}/api/v1/remote/files`;
const IMAGES = `${larder.url}/v2/images`;

t.beforeEach(() => {
  for (const upstream of [files, registry, bystander]) upstream.take();
});

function assertError(t, response, status, code, message) {
  t.same([response.status, response.json.error?.code], [status, code], message);
  t.same(Object.keys(response.json.error).sort(), ['code', 'details', 'message']);
  t.match(response.headers, { 'content-type': /^application\/json/, 'x-request-id': /\w/ });
}

function assertOciError(t, response, status, code, message) {
  t.same([response.status, response.json.errors?.[0].code], [status, code], message);
  t.match(response.json.errors[0].message, /\w/);
  t.match(response.headers, {
    'content-type': /^application\/json/,
    'x-request-id': /\w/,
    'docker-distribution-api-version': 'registry/2.0',
  });
}

t.test('what does not exist is 404, in the shape of its API', async (t) => {
  for (const path of ['/nowhere', '/api/v1/remote/unknown/a', '/api/v1/remote/constructor/a', '/v2x']) {
    assertError(t, await get(larder.url + path), 404, 'RESOURCE_NOT_FOUND', path);
  }
  assertError(t, await get(`${FILES}/absent`), 404, 'RESOURCE_NOT_FOUND');
  assertOciError(t, await get(`${IMAGES}/team/app/manifests/1`), 404, 'MANIFEST_UNKNOWN');
  assertOciError(t, await get(`${IMAGES}/team/app/blobs/${digestOf('absent')}`), 404, 'BLOB_UNKNOWN');
});

t.test('a remote takes no writes', async (t) => {
  for (const method of ['PUT', 'POST', 'PATCH', 'DELETE']) {
    const file = await request(`${FILES}/tool.tar`, { method });
    assertError(t, file, 405, 'METHOD_NOT_ALLOWED', method);
    t.match(file.headers.allow, /GET/);
    assertOciError(
      t,
      await request(`${IMAGES}/team/app/manifests/1`, { method }),
      405,
      'UNSUPPORTED',
      method,
    );
  }
  assertOciError(
    t,
    await request(`${IMAGES}/team/app/blobs/uploads/`, { method: 'POST' }),
    405,
    'UNSUPPORTED',
  );
  t.same([...files.takeLog(), ...registry.takeLog()], []);
});

t.test('malformed digests and names stop at Larder', async (t) => {
  for (const tail of [
    'blobs/sha256:abc',
    `blobs/sha256:${'G'.repeat(64)}`,
    'blobs/latest',
    'manifests/sha256:',
  ]) {
    assertOciError(t, await get(`${IMAGES}/team/app/${tail}`), 400, 'DIGEST_INVALID', tail);
  }
  for (const name of ['Team/App', 'team/a%20b', 'team/app%3Fx=']) {
    assertOciError(t, await get(`${IMAGES}/${name}/manifests/1`), 400, 'NAME_INVALID', name);
  }
  t.same(registry.takeLog(), []);
});

t.test('a path cannot climb out of base_url', async (t) => {
  files.put('/private', 'not for clients');
  const climbs = [
    '..',
    '%2e%2e',
    '%2E.',
    '%252e%252e',
    '..;x',
    'a/../..',
    'a%2f..%2f..',
    'a%5c..%5c..',
    'a\\..\\..',
  ];

  for (const climb of climbs) {
    assertError(t, await get(`${FILES}/${climb}/private`), 400, 'INVALID_REQUEST', climb);
    const image = await get(`${IMAGES}/team/${climb}/app/manifests/1`);
    t.same([image.status, Object.keys(image.json)], [400, ['errors']], `${climb} in an image name`);
  }
  for (const path of ['/..%2fprivate', '/..']) {
    assertError(t, await get(FILES + path), 400, 'INVALID_REQUEST', path);
  }
  t.same([...files.takeLog(), ...registry.takeLog()], []);
});

t.test('broken escapes and control characters are 400', async (t) => {
  for (const path of ['/%', '/%zz', '/a%00b', '/a%0d%0aX-Injected:%201']) {
    assertError(t, await get(FILES + path), 400, 'INVALID_REQUEST', path);
  }
  t.same(files.takeLog(), []);
});

t.test('nothing in a request chooses the upstream host', async (t) => {
  const { host } = new URL(bystander.url);
  const root = `${larder.url}/api/v1/remote/root`;
  bystander.put('/file', 'not for clients');

  for (const path of [`//${host}/file`, `///${host}/file`, `/http://${host}/file`, `/@${host}/file`]) {
    t.ok([400, 404].includes((await get(root + path)).status), path);
  }
  t.equal((await get(`${root}/file`, { host, 'x-forwarded-host': host })).status, 404);
  t.equal(files.requests.at(-1).headers.host, new URL(files.url).host);
  t.same(bystander.takeLog(), []);
});
