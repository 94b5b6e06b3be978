import t from 'tap';
import { assertDelivered, assertFailedVisibly, get, head } from '#support/client.js';
import { until } from '#support/scratch.js';
import {
  descriptor,
  digestOf,
  DOCKER_LIST,
  DOCKER_MANIFEST,
  OCI_INDEX,
  OCI_MANIFEST,
  startRegistry,
} from '#support/scripted-registry.js';
import { corrupt, hang, remoteCases, respond, withHeaders } from '#support/scripted-upstream.js';

const { test, run } = remoteCases(t, { start: startRegistry, package: 'docker' });
const alwaysRevalidate = { cache: { index_ttl: 0 } };
const TAG = '/team/app/manifests/1.0';
const ANY_MANIFEST_GET = /^GET .*\/manifests\//;

test('a pull by HEAD, then digest, then tag costs one upstream GET', async (t, { url, upstream }) => {
  const image = upstream.putImage('team/app', '1.0');
  const announced = await head(url + TAG);
  const byDigest = await get(url + image.path);
  const byTag = await get(url + TAG);

  for (const response of [announced, byDigest, byTag, await head(url + image.path)]) {
    t.equal(response.status, 200);
    t.has(response.headers, {
      'docker-content-digest': image.digest,
      'docker-distribution-api-version': 'registry/2.0',
      'content-type': OCI_MANIFEST,
      'content-length': String(image.body.length),
    });
  }
  assertDelivered(t, byDigest, image.body);
  assertDelivered(t, byTag, image.body);
  t.same(upstream.takeLog(), [`HEAD /v2${TAG} 200`, `GET /v2${image.path} 200`]);
});

test("the upstream is offered every manifest type, not the client's choice", async (t, { url, upstream }) => {
  upstream.putImage('team/app', '1.0');
  await get(url + TAG, { accept: DOCKER_MANIFEST });

  t.equal(upstream.requests.length, 2);
  for (const { headers } of upstream.requests) {
    t.same(headers.accept.split(/,\s*/).sort(), [DOCKER_LIST, DOCKER_MANIFEST, OCI_INDEX, OCI_MANIFEST]);
  }
});

test('an unmoved tag is revalidated by HEAD alone', alwaysRevalidate, async (t, { url, upstream }) => {
  const image = upstream.putImage('team/app', '1.0');
  await get(url + TAG);
  upstream.take();

  assertDelivered(t, await get(url + TAG), image.body);
  assertDelivered(t, await get(url + image.path), image.body, 'and a digest is never revalidated');
  t.same(
    upstream.take().map(({ method, url }) => `${method} ${url}`),
    [`HEAD /v2${TAG}`],
  );
});

test('a moved tag is followed after index_ttl', { cache: { index_ttl: 2 } }, async (t, { url, upstream }) => {
  const before = upstream.putImage('team/app', '1.0');
  await get(url + TAG);
  const after = upstream.putImage('team/app', '1.0');
  upstream.take();

  assertDelivered(t, await get(url + TAG), before.body);
  await until(async () => (await get(url + TAG)).body.equals(after.body));
  assertDelivered(t, await get(url + before.path), before.body, 'the old digest stays');
  t.same(upstream.takeLog(), [`HEAD /v2${TAG} 200`, `GET /v2${after.path} 200`]);
});

test('a second tag of a known digest needs no GET', async (t, { url, upstream }) => {
  const image = upstream.putImage('team/app', '1.0');
  upstream.put('/v2/team/app/manifests/latest', image.body, {
    headers: { 'content-type': OCI_MANIFEST, 'docker-content-digest': image.digest },
  });
  await get(url + TAG);
  upstream.take();

  assertDelivered(t, await get(`${url}/team/app/manifests/latest`), image.body);
  t.same(upstream.takeLog(), ['HEAD /v2/team/app/manifests/latest 200']);
});

test('concurrent pulls of a cold tag share one lookup', async (t, { url, upstream }) => {
  const image = upstream.putImage('team/app', '1.0');
  const responses = await Promise.all(Array.from({ length: 8 }, () => get(url + TAG)));

  for (const response of responses) assertDelivered(t, response, image.body);
  t.same(upstream.takeLog(), [`HEAD /v2${TAG} 200`, `GET /v2${image.path} 200`]);
});

test('a digest that the upstream does not state is computed', async (t, { url, upstream }) => {
  const image = upstream.putImage('team/app', '1.0');
  upstream.on(`/v2${TAG}`, withHeaders({ 'docker-content-digest': null, etag: null }));

  t.equal((await head(url + TAG)).headers['docker-content-digest'], image.digest);
  assertDelivered(t, await get(url + image.path), image.body);
  t.same(upstream.takeLog(), [`HEAD /v2${TAG} 200`, `GET /v2${TAG} 200`]);
});

test('a digest that cannot be fetched is not announced', async (t, { url, upstream }) => {
  upstream.putImage('team/app', '1.0');
  upstream.on(ANY_MANIFEST_GET, respond(500));
  const response = await head(url + TAG);

  t.equal(response.status, 502);
  t.equal(response.headers['docker-content-digest'], undefined);
});

test(
  'with the quota spent, a moved tag keeps its old digest',
  alwaysRevalidate,
  async (t, { url, upstream }) => {
    const before = upstream.putImage('team/app', '1.0');
    await head(url + TAG);
    upstream.putImage('team/app', '1.0');
    upstream.on(ANY_MANIFEST_GET, respond(429, { 'retry-after': '600' }));

    t.equal((await head(url + TAG)).headers['docker-content-digest'], before.digest);
    assertDelivered(t, await get(url + before.path), before.body);
  },
);

test('a spent manifest quota does not hold blobs back', async (t, { url, upstream }) => {
  const image = upstream.putImage('team/app', '1.0');
  upstream.on(ANY_MANIFEST_GET, respond(429, { 'retry-after': '600' }));
  const limited = await get(url + image.path);

  t.same([limited.status, limited.json.errors[0].code], [429, 'TOOMANYREQUESTS']);
  t.match(limited.headers['retry-after'], /^\d+$/);
  t.equal((await get(url + image.path)).status, 429);
  assertDelivered(t, await get(url + image.layer.path), image.layer.body);
  t.same(upstream.takeLog(), [`GET /v2${image.path} 429`, `GET /v2${image.layer.path} 200`]);
});

test(
  'a tag that only had a HEAD can be pulled in an outage',
  alwaysRevalidate,
  async (t, { url, upstream }) => {
    const image = upstream.putImage('team/app', '1.0');
    await head(url + TAG);
    await upstream.stop();

    t.equal((await head(url + TAG)).headers['docker-content-digest'], image.digest);
    assertDelivered(t, await get(url + image.path), image.body);
    t.equal((await get(`${url}/team/app/manifests/2.0`)).status, 502, 'an unknown tag is not called missing');
  },
);

test(
  'a tag is served stale while its new manifest does not come',
  alwaysRevalidate,
  async (t, { url, upstream }) => {
    const before = upstream.putImage('team/app', '1.0');
    await get(url + TAG);
    upstream.putImage('team/app', '1.0');
    upstream.on(ANY_MANIFEST_GET, hang());
    const started = performance.now();

    assertDelivered(t, await get(url + TAG), before.body);
    t.ok(performance.now() - started < 6000, 'well before the 30 s timeout');
  },
);

test('a deleted tag is gone', alwaysRevalidate, async (t, { url, upstream }) => {
  upstream.putImage('team/app', '1.0');
  await get(url + TAG);
  upstream.remove(`/v2${TAG}`);
  const response = await get(url + TAG);

  t.same([response.status, response.json.errors[0].code], [404, 'MANIFEST_UNKNOWN']);
});

test('a missing tag is remembered', async (t, { url, upstream }) => {
  t.equal((await head(url + TAG)).status, 404);
  upstream.take();

  t.equal((await get(url + TAG)).status, 404);
  t.same(upstream.takeLog(), []);
});

for (const mediaType of [OCI_INDEX, DOCKER_LIST]) {
  test(`${mediaType} passes unchanged, and its children wait`, async (t, { url, upstream }) => {
    const children = [upstream.putImage('team/app'), upstream.putImage('team/app')];
    const document = { schemaVersion: 2, mediaType, manifests: children.map(descriptor) };
    const index = upstream.putManifest('team/app', document, { tag: '1.0' });

    for (const state of ['cold', 'cached']) {
      const response = await get(url + TAG);
      assertDelivered(t, response, index.body, state);
      t.equal(response.headers['content-type'], mediaType);
    }
    assertDelivered(t, await get(url + children[1].path), children[1].body);
    t.same(upstream.takeLog(), [
      `HEAD /v2${TAG} 200`,
      `GET /v2${index.path} 200`,
      `GET /v2${children[1].path} 200`,
    ]);
  });
}

for (const [name, options, expected] of [
  ['without mediaType keeps the upstream type', { mediaType: null, contentType: OCI_MANIFEST }, OCI_MANIFEST],
  [
    'served as text gets its mediaType',
    { mediaType: DOCKER_MANIFEST, contentType: 'text/plain' },
    DOCKER_MANIFEST,
  ],
]) {
  test(`a manifest ${name}`, async (t, { url, upstream }) => {
    const image = upstream.putImage('team/app', '1.0', options);

    for (const path of [image.path, TAG, image.path]) {
      const response = await get(url + path);
      assertDelivered(t, response, image.body);
      t.equal(response.headers['content-type'], expected);
    }
  });
}

test('a manifest may have a sha512 digest', async (t, { url, upstream }) => {
  const image = upstream.putImage('team/app', '1.0', { algorithm: 'sha512' });

  for (const path of [TAG, image.path]) {
    const response = await get(url + path);
    assertDelivered(t, response, image.body);
    t.equal(response.headers['docker-content-digest'], digestOf(image.body, 'sha512'));
  }
  t.same(upstream.takeLog(), [`HEAD /v2${TAG} 200`, `GET /v2${image.path} 200`]);
});

test('a manifest that does not match its digest is refused', async (t, { url, upstream }) => {
  const image = upstream.putImage('team/app', '1.0');
  const recover = upstream.on(ANY_MANIFEST_GET, corrupt());

  assertFailedVisibly(t, await get(url + image.path));
  assertFailedVisibly(t, await get(url + TAG));
  recover();
  assertDelivered(t, await get(url + TAG), image.body);
});

test('names may contain the words of the API', async (t, { url, upstream }) => {
  const image = upstream.putImage('blobs/manifests/tags', 'list');

  assertDelivered(t, await get(`${url}/blobs/manifests/tags/manifests/list`), image.body);
  assertDelivered(t, await get(url + image.layer.path), image.layer.body);
});

await run();
